"""A network's continuous domain as the tables that `panels` and `drift` read."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from casite.analysis.simulation.interpreter import ABS, LOAD, MAX, MIN, MULTIPLY
from casite.analysis.simulation.panels import FIRST_MEAN, SERIES, TERMS, Course
from casite.analysis.simulation.program import Program, Register
from casite.model.network.parts import Network

# The cache has about 2²¹ numbers (16 MB): some thousands of panels.
_CACHE_BITS = 21


def course_of(
    network: Network,
    program: Program,
    names: dict[str, Register],
    rates: Sequence[Register],
    means: Mapping[int, Register],
) -> Course:
    """`rates` has each event's register, and `means` those of the observables that drift."""
    ((domain, drift),) = network.drifts.items()
    free, speed = names[drift.free], program.compile(drift.speed, names)
    net = program.apply(MULTIPLY, speed, program.compile(drift.capacity, names))
    zero = program.constant(0).start

    varies, kinks = {free.start}, list[tuple[int, int]]()
    code = program.code([net, *rates, *means.values()])
    for operation, result, a, b, c, size in code:
        if operation != LOAD and varies & {a, b, c}:
            varies.add(result)
            if operation in (MIN, MAX, ABS):
                room = range(size if size > 0 else max(rate.size for rate in rates))
                kinks += [(a + j, zero if operation == ABS else b + j) for j in room]
    stages = [
        [row for row in code if row[1] not in varies],
        [row for row in program.code([net]) if row[1] in varies],
        [row for row in code if row[1] in varies],
    ]

    integrands = FIRST_MEAN + len(means)
    width = SERIES + integrands * TERMS
    cache = np.zeros((2 ** max(_CACHE_BITS + 1 - width.bit_length(), 0), width))
    return Course(
        free=free.start,
        speed=speed.start,
        net=net.start,
        moves=min(free.inputs),
        bulk=program.compile(f"{domain}.bulk", names).start,
        code=np.array([row for stage in stages for row in stage], np.int64),
        stages=np.cumsum([len(stage) for stage in stages], dtype=np.int64),
        rates=np.array([rate.start for rate in rates], np.int64),
        means=np.array([(k, each.start) for k, each in means.items()], np.int64).reshape(-1, 2),
        kinks=np.array(kinks, np.int64).reshape(-1, 2),
        salts=np.random.default_rng(1).integers(-(2**63), 2**63, 3) | 1,
        last_event=np.array([0.0, program.values[free.start]]),
        cache=cache,
        keys=cache.view(np.int64),
        values=np.zeros((integrands, TERMS)),
        basis=np.zeros(TERMS),
    )
