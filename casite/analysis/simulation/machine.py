"""The compiled loop: draw an event, change the counts, and look up what depends on them.

Rates and observed quantities that depend on the same counts form a *group*. Each group has a cache,
whose entries hold a key, the time spent there, the quantities, and the rates. So formulas run only
for counts not met lately, and time averages are added up only when an entry is given up.

A key is Σ salt·count modulo 2⁶⁴, with random odd salts, and its last bits choose the entry.
Two sets of counts that share an entry have the same key with a chance below 10⁻¹⁴.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from casite.analysis.simulation.program import execute
from casite.core.arrays import Floats, Ints
from casite.core.kernels import inner_kernel, kernel, unsigned

# The first counts: always 1, whether a spark is under way, and the open channels of pool 0.
ONE, INSIDE, N_OPEN = range(3)
# Where a path stands between calls. A DUE of -1 means that the next event has no time yet.
NOW, DUE, DRAWN, SAMPLED, HAPPENED = range(5)
ARRIVED, OUT_OF_DRAWS, BAD_RATE = range(3)

# The columns of `events`. MANY and ARRIVALS are the counts of the source and target states. The
# rate is at OFFSET in an entry of GROUP, followed by other channels' if it is PER_CHANNEL. The
# channel gains ACTIVATES active subunits. Where channels are listed, the last four are not 0: the
# subunits that open a channel, and where three lists begin in `lists`.
MANY, ARRIVALS, GROUP, OFFSET, PER_CHANNEL, ACTIVATES = range(6)
OPENS_WITH, SOURCES, TARGETS, ACTIVE = range(6, 10)
# The columns of `groups` and `outcomes`. Up to FLOWS each is where rows of that table begin, and
# they end where the next group's or outcome's begin. An outcome changes the first REACH rates.
INPUTS, CODE, OUTPUTS, MEANS, START, WIDTH, MASK = range(7)
CHANGES, FIELDS, TOUCHED, FLOWS, REACH = range(5)
# An entry begins with its key and its time.
HEADER = 2


class Tables(NamedTuple):
    """Event e has outcome 3e + 1 + (the channels that it opens). The last outcome is a start."""

    events: Ints
    outcomes: Ints
    changes: Ints  # rows of (count, amount, the largest that the count may be)
    fields: Ints  # rows of (register, channels, start in `weights`, count for its key, amount)
    touched: Ints  # groups
    flows: Ints  # rows of (observable, count of open channels, its value or -1, the phase excluded)
    groups: Ints  # the last gives the samples
    inputs: Ints  # counts
    code: Ints
    outputs: Ints  # rows of (register, size)
    means: Ints  # observables
    plain: Ints  # for each count, the observable that is its mean, or else a spare last one
    weights: Floats
    salts: Ints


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
def _settle(groups: Ints, means: Ints, g: int, cache: Floats, entry: int, sums: Floats) -> None:
    """Add the time spent in an entry to the integrals of its quantities."""
    stay, first = cache[entry + 1], groups[g, MEANS]
    if stay > 0:
        cache[entry + 1] = 0.0
        for k in range(groups[g + 1, MEANS] - first):
            sums[unsigned(means[unsigned(first + k)])] += stay * cache[unsigned(entry + HEADER + k)]


@kernel
def advance(
    tables: Tables,
    memory: Memory,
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
    """
    events, outcomes, changes, fields, touched, flows, groups, inputs, code = tables[:9]
    outputs, means, plain, weights, salts = tables[9:]
    place, counts, lists, registers, cache, keys, entries, since, changed, tails = memory
    u = unsigned
    now, due, drawn, sampled = place[NOW], place[DUE], int(place[DRAWN]), int(place[SAMPLED])
    o, happened, last = len(outcomes) - 2, 0, len(groups) - 2
    while True:
        for i in range(u(outcomes[u(o), TOUCHED]), u(outcomes[u(o + 1), TOUCHED])):
            g, key = touched[i], 1
            cache[u(entries[u(g)] + 1)] += now - since[u(g)]
            for k in range(u(groups[u(g), INPUTS]), u(groups[u(g + 1), INPUTS])):
                key += counts[u(inputs[k])] * salts[u(inputs[k])]
            number = key & groups[u(g), MASK]
            entry = groups[u(g), START] + number * groups[u(g), WIDTH]
            entries[u(g)], since[u(g)] = entry, now
            if keys[u(entry)] != key:
                keys[u(entry)], at = key, u(entry + HEADER)
                _settle(groups, means, g, cache, entry, sums)
                execute(code, groups[g, CODE], groups[g + 1, CODE], counts, registers)
                for k in range(u(groups[g, OUTPUTS]), u(groups[g + 1, OUTPUTS])):
                    start, size = u(outputs[k, 0]), u(outputs[k, 1])
                    cache[at] = registers[start]
                    for j in range(u(1), size):
                        cache[at + j] = registers[start + j]
                    at += size

        reach = outcomes[u(o), REACH]
        total = tails[u(reach)]
        for e in range(reach - 1, -1, -1):
            many = counts[u(events[u(e), MANY])]
            at = u(entries[u(events[u(e), GROUP])] + events[u(e), OFFSET])
            if events[u(e), PER_CHANNEL]:
                rate, start = 0.0, u(events[u(e), SOURCES])
                for j in range(u(many)):
                    rate += cache[at + u(lists[start + j])]
            else:
                rate = many * cache[at] if many else 0.0
            total += rate
            tails[u(e)] = total
        if not total >= 0 or drawn == draws.shape[1]:
            status = OUT_OF_DRAWS if total >= 0 else BAD_RATE
            break
        if due < 0:
            due = now + draws[0, u(drawn)] / total if total > 0 else np.inf
        while sampled < len(times) and times[u(sampled)] <= stop and times[u(sampled)] < due:
            execute(code, groups[last, CODE], groups[last + 1, CODE], counts, registers)
            for row in range(len(samples)):
                samples[row, sampled] = registers[outputs[groups[last, OUTPUTS] + row, 0]]
            sampled += 1
        if due > stop:
            now, status = stop, ARRIVED
            break

        target = (1 - draws[1, u(drawn)]) * total
        now, due, drawn, e = due, -1.0, drawn + 1, 0
        while e < len(events) - 1 and tails[u(e + 1)] >= target:
            e += 1
        # Letting a forbidden event pass without effect is the same as giving it no rate.
        o, allowed = 3 * e + 1, True
        for k in range(u(outcomes[u(o), CHANGES]), u(outcomes[u(o + 1), CHANGES])):
            count = counts[u(changes[k, 0])] + changes[k, 1]
            allowed &= (count >= 0) & (count <= changes[k, 2])
        if not allowed:
            o = len(outcomes) - 3
            continue
        opening, channel = events[u(e), ACTIVATES], 0
        if events[u(e), OPENS_WITH]:
            # What is left of the uniform number chooses among the subunits that can move.
            target -= tails[u(e + 1)]
            at = u(entries[u(events[u(e), GROUP])] + events[u(e), OFFSET])
            mover = events[u(e), SOURCES]
            end = mover + counts[u(events[u(e), MANY])] - 1
            if events[u(e), PER_CHANNEL]:
                while mover < end and target > cache[at + u(lists[u(mover)])]:
                    target -= cache[at + u(lists[u(mover)])]
                    mover += 1
            else:
                mover = min(mover + int(target / cache[at]), end)
            channel = lists[u(mover)]
            lists[u(mover)] = lists[u(end)]
            lists[u(events[u(e), TARGETS] + counts[u(events[u(e), ARRIVALS])])] = channel
            at, needed = u(events[u(e), ACTIVE] + channel), events[u(e), OPENS_WITH]
            active = lists[at]
            lists[at] = active + opening
            opening = int(active + opening >= needed) - int(active >= needed)
        o, happened = o + opening, happened + 1
        for k in range(u(outcomes[u(o), FLOWS]), u(outcomes[u(o + 1), FLOWS])):
            begins = (flows[k, 2] < 0) | (flows[k, 2] == counts[u(flows[k, 1])])
            sums[u(flows[k, 0])] += begins & (flows[k, 3] != counts[INSIDE])
        for k in range(u(outcomes[u(o), CHANGES]), u(outcomes[u(o + 1), CHANGES])):
            i = u(changes[k, 0])
            sums[u(plain[i])] += counts[i] * (now - changed[i])
            counts[i], changed[i] = counts[i] + changes[k, 1], now
        for k in range(u(outcomes[u(o), FIELDS]), u(outcomes[u(o + 1), FIELDS])):
            at, size, amount = u(fields[k, 0]), u(fields[k, 1]), fields[k, 4]
            start = u(fields[k, 2] + channel * fields[k, 1])
            counts[u(fields[k, 3])] += amount * salts[u(len(counts) + channel)]
            for j in range(size):
                registers[at + j] += amount * weights[start + j]
        if opening:
            counts[INSIDE] = counts[N_OPEN] >= (1 if counts[INSIDE] else threshold)

    for c in range(len(counts) if status == ARRIVED else 0):
        sums[plain[c]] += counts[c] * (now - changed[c])
        changed[c] = now
    for g in range(last if status == ARRIVED else 0):
        cache[entries[g] + 1] += now - since[g]
        since[g] = now
        for entry in range(groups[g, START], groups[g + 1, START], groups[g, WIDTH]):
            if cache[entry + 1] > 0:
                _settle(groups, means, g, cache, entry, sums)
    place[NOW], place[DUE], place[DRAWN], place[SAMPLED] = now, due, drawn, sampled
    place[HAPPENED] += happened
    return status
