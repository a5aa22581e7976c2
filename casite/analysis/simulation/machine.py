"""The compiled loop: draw an event, change the counts, and look up what depends on them.

Rates and observed quantities that depend on the same counts form a *group*. Each group has a cache,
whose entries hold a key, the time spent there, the quantities, and the rates. So formulas run only
for counts not met lately, and time averages are added up only when an entry is given up.

A key is Σ salt·count modulo 2⁶⁴, with random odd salts, and its last bits choose the entry.
Two sets of counts that share an entry have the same key with a chance below 10⁻¹⁴.

`tables` explains the words and the columns. The loop is one function, since a call for each step
would cost a good part of an event.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from casite.analysis.simulation.drift import travel
from casite.analysis.simulation.interpreter import LANES, execute
from casite.analysis.simulation.panels import Course, Setting, key_of
from casite.analysis.simulation.tables import (
    ACTIVATES,
    ACTIVE,
    AMOUNT,
    ARRIVALS,
    CHANGES,
    CHANNELS,
    CODE,
    COUNT,
    EXCLUDED,
    FACTOR,
    FIELD_KEY,
    FIELDS,
    FLOWS,
    GROUP,
    HEADER,
    INPUTS,
    LARGEST,
    MASK,
    MEANS,
    MOVERS,
    OBSERVABLE,
    OFFSET,
    OPEN,
    OPEN_BEFORE,
    OPENS_WITH,
    OUTPUTS,
    PER_CHANNEL,
    REACH,
    REGISTER,
    SOURCES,
    START,
    TARGETS,
    TOUCHED,
    WEIGHTS,
    WIDTH,
    Tables,
)
from casite.core import simd
from casite.core.arrays import Floats, Ints
from casite.core.kernels import inner_kernel, kernel, unsigned

# The first counts: always 1, whether a spark is under way, and the open channels of pool 0.
ONE, INSIDE, N_OPEN = range(3)
# Where a path stands between calls: the time, that of the next event (-1 if it has none yet), and
# how many draws, samples and events lie behind it.
NOW, DUE, DRAWN, SAMPLED, HAPPENED = range(5)
# Why `advance` returned.
ARRIVED, OUT_OF_DRAWS, BAD_RATE = range(3)
# Channels' rates are added up, and searched, this many at a time.
_BLOCK = 4


class Memory(NamedTuple):
    """All that changes along a path."""

    place: Floats
    counts: Ints
    lists: Ints  # the channel of each subunit in each state, and each channel's active subunits
    registers: Floats
    cache: Floats
    keys: Ints  # the cache, read as integers
    entries: Ints  # each group's present entry
    since: Floats  # when it came there
    changed: Floats  # when each count last changed
    tails: Floats  # the total rate of each event and those after it


@inner_kernel
def _settle(groups: Ints, means: Ints, group: int, cache: Floats, entry: int, sums: Floats) -> None:
    """Add the time spent in an entry to the integrals of its quantities."""
    stay, first = cache[entry + 1], groups[group, MEANS]
    if stay > 0:
        cache[entry + 1] = 0.0
        for k in range(groups[group + 1, MEANS] - first):
            sums[unsigned(means[unsigned(first + k)])] += stay * cache[unsigned(entry + HEADER + k)]


@inner_kernel
def _block_rate(cache: Floats, at: int, lists: Ints, mover: int) -> float:
    """The total rate of a block of listed channels, from the row of rates that begins `at`."""
    u = unsigned
    low = cache[at + u(lists[u(mover)])] + cache[at + u(lists[u(mover + 1)])]
    return low + (cache[at + u(lists[u(mover + 2)])] + cache[at + u(lists[u(mover + 3)])])


@kernel
def advance(
    tables: Tables,
    memory: Memory,
    course: Course | None,
    draws: Floats,
    stop: float,
    threshold: int,
    sums: Floats,
    times: Floats,
    samples: Floats,
) -> int:
    """Follow the path to the time `stop`, adding to `sums` and filling the `samples` passed.

    Each event uses a column of `draws`: an exponential number and a uniform one. Its time is kept
    across calls, so that stopping does not alter the path. `sums` is complete only on arrival.

    `course` is that of a continuous domain. Where it is None, Numba compiles none of its branches.
    """
    events, outcomes, changes, fields, touched, flows, groups, inputs, code = tables[:9]
    outputs, means, count_means, weights, salts = tables[9:]
    place, counts, lists, registers, cache, keys, entries, since, changed, tails = memory
    u = unsigned  # an index that needs no test for a negative value
    now, due, drawn, sampled = place[NOW], place[DUE], int(place[DRAWN]), int(place[SAMPLED])
    no_change, sampler = len(outcomes) - 3, len(groups) - 2
    outcome, happened = no_change + 1, 0  # the start, which touches every group
    setting_key, reached = 0, 0.0
    while True:
        # With a continuous domain, find the next event's time first. The rates that choose the
        # event are those at the concentration reached by then.
        if course is not None:
            setting = Setting(events, counts, lists, registers)
            if due < 0:  # a new wait begins here
                course.last_event[0], course.last_event[1] = now, registers[course.free]
            if drawn < draws.shape[1]:
                setting_key = key_of(course, tables, counts, lists)
                hazard = draws[0, u(drawn)]
                due, reached = travel(course, setting, setting_key, hazard, now, stop, sums)
                registers[course.free] = reached
                counts[course.moves] += 1
                if np.isnan(due):
                    status = BAD_RATE
                    break

        # Move each group that the last outcome touched to the entry for the present counts.
        for i in range(u(outcomes[u(outcome), TOUCHED]), u(outcomes[u(outcome + 1), TOUCHED])):
            group, key = touched[i], 1
            cache[u(entries[u(group)] + 1)] += now - since[u(group)]
            for k in range(u(groups[u(group), INPUTS]), u(groups[u(group + 1), INPUTS])):
                key += counts[u(inputs[k])] * salts[u(inputs[k])]
            number = key & groups[u(group), MASK]
            entry = groups[u(group), START] + number * groups[u(group), WIDTH]
            entries[u(group)], since[u(group)] = entry, now
            if keys[u(entry)] != key:  # the entry is another's: close it, and run the formulas
                keys[u(entry)], at = key, u(entry + HEADER)
                _settle(groups, means, group, cache, entry, sums)
                begin, end = groups[u(group), CODE], groups[u(group + 1), CODE]
                execute(code, begin, end, counts, lists, registers)
                for k in range(u(groups[group, OUTPUTS]), u(groups[group + 1, OUTPUTS])):
                    start, size = u(outputs[k, 0]), u(outputs[k, 1])
                    if size == 1:
                        cache[at] = registers[start]
                    else:
                        for j in range(u(0), size, u(LANES)):
                            simd.store(cache, at + j, simd.load(registers, start + j, LANES))
                    at += size

        # Add up the rates that may have changed, onto the total of those that have not.
        reach = outcomes[u(outcome), REACH]
        total = tails[u(reach)]
        for event in range(reach - 1, -1, -1):
            movers = counts[u(events[u(event), MOVERS])]
            at = u(entries[u(events[u(event), GROUP])] + events[u(event), OFFSET])
            if events[u(event), PER_CHANNEL]:
                mover, rate = events[u(event), SOURCES], 0.0
                end = mover + movers
                while mover + _BLOCK <= end:
                    rate += _block_rate(cache, at, lists, mover)
                    mover += _BLOCK
                while mover < end:
                    rate += cache[at + u(lists[u(mover)])]
                    mover += 1
            else:
                rate = movers * cache[at] if movers else 0.0
            total += rate
            tails[u(event)] = total
        if not total >= 0 or drawn == draws.shape[1]:
            status = OUT_OF_DRAWS if total >= 0 else BAD_RATE
            break

        # Time the next event, and take the samples that come before it.
        if due < 0:
            due = now + draws[0, u(drawn)] / total if total > 0 else np.inf
        while sampled < len(times) and times[u(sampled)] <= stop and times[u(sampled)] < due:
            if course is not None:
                time, hazard = times[u(sampled)], draws[0, u(drawn)]
                _, then = travel(course, setting, setting_key, hazard, np.inf, time, sums)
                registers[course.free] = then
            begin, end = groups[sampler, CODE], groups[sampler + 1, CODE]
            execute(code, begin, end, counts, lists, registers)
            for row in range(len(samples)):
                samples[row, sampled] = registers[outputs[groups[sampler, OUTPUTS] + row, 0]]
            sampled += 1
        if course is not None:
            registers[course.free] = reached
        if due > stop:
            now, status = stop, ARRIVED
            break

        # Choose the event in proportion to its rate.
        target = (1 - draws[1, u(drawn)]) * total
        now, due, drawn, event = due, -1.0, drawn + 1, 0
        while event < len(events) - 1 and tails[u(event + 1)] >= target:
            event += 1
        # Letting a forbidden event pass without effect is the same as giving it no rate.
        outcome, allowed = 3 * event + 1, True
        if course is not None:
            allowed = total > 0  # beside a kink, a series may give a trace of hazard to no rate
        for k in range(u(outcomes[u(outcome), CHANGES]), u(outcomes[u(outcome + 1), CHANGES])):
            count = counts[u(changes[k, COUNT])] + changes[k, AMOUNT]
            allowed &= (count >= 0) & (count <= changes[k, LARGEST])
        if not allowed:
            outcome = no_change
            continue

        # Where channels are listed, move one subunit, and see whether its channel opens or closes.
        opening, channel = events[u(event), ACTIVATES], 0
        if events[u(event), OPENS_WITH]:
            # What is left of the uniform number chooses among the subunits that can move.
            target -= tails[u(event + 1)]
            at = u(entries[u(events[u(event), GROUP])] + events[u(event), OFFSET])
            mover = events[u(event), SOURCES]
            end = mover + counts[u(events[u(event), MOVERS])] - 1
            if events[u(event), PER_CHANNEL]:
                while mover + _BLOCK <= end:
                    rate = _block_rate(cache, at, lists, mover)
                    if target <= rate:
                        break
                    target, mover = target - rate, mover + _BLOCK
                while mover < end and target > cache[at + u(lists[u(mover)])]:
                    target -= cache[at + u(lists[u(mover)])]
                    mover += 1
            else:
                mover = min(mover + int(target / cache[at]), end)
            channel = lists[u(mover)]
            lists[u(mover)] = lists[u(end)]
            lists[u(events[u(event), TARGETS] + counts[u(events[u(event), ARRIVALS])])] = channel
            at, needed = u(events[u(event), ACTIVE] + channel), events[u(event), OPENS_WITH]
            active = lists[at]
            lists[at] = active + opening
            opening = int(active + opening >= needed) - int(active >= needed)
        outcome, happened = outcome + opening, happened + 1

        # Count the flows, then change the counts and the fields.
        for k in range(u(outcomes[u(outcome), FLOWS]), u(outcomes[u(outcome + 1), FLOWS])):
            begins = (flows[k, OPEN_BEFORE] < 0) | (
                flows[k, OPEN_BEFORE] == counts[u(flows[k, OPEN])]
            )
            sums[u(flows[k, OBSERVABLE])] += begins & (flows[k, EXCLUDED] != counts[INSIDE])
        for k in range(u(outcomes[u(outcome), CHANGES]), u(outcomes[u(outcome + 1), CHANGES])):
            i = u(changes[k, COUNT])
            sums[u(count_means[i])] += counts[i] * (now - changed[i])
            counts[i], changed[i] = counts[i] + changes[k, AMOUNT], now
        for k in range(u(outcomes[u(outcome), FIELDS]), u(outcomes[u(outcome + 1), FIELDS])):
            at, size, amount = u(fields[k, REGISTER]), u(fields[k, CHANNELS]), fields[k, FACTOR]
            start = u(fields[k, WEIGHTS] + channel * fields[k, CHANNELS])
            counts[u(fields[k, FIELD_KEY])] += amount * salts[u(len(counts) + channel)]
            factor = simd.splat(float(amount), LANES)
            for j in range(u(0), size, u(LANES)):
                row, field = (
                    simd.load(weights, start + j, LANES),
                    simd.load(registers, at + j, LANES),
                )
                simd.store(registers, at + j, simd.multiply_add(factor, row, field))
        if opening:  # a spark begins at the threshold, and lasts while any channel is open
            counts[INSIDE] = counts[N_OPEN] >= (1 if counts[INSIDE] else threshold)

    # On arrival, bring every integral up to the present.
    for c in range(len(counts) if status == ARRIVED else 0):
        sums[count_means[c]] += counts[c] * (now - changed[c])
        changed[c] = now
    for group in range(sampler if status == ARRIVED else 0):
        cache[entries[group] + 1] += now - since[group]
        since[group] = now
        for entry in range(groups[group, START], groups[group + 1, START], groups[group, WIDTH]):
            if cache[entry + 1] > 0:
                _settle(groups, means, group, cache, entry, sums)
    place[NOW], place[DUE], place[DRAWN], place[SAMPLED] = now, due, drawn, sampled
    place[HAPPENED] += happened
    return status
