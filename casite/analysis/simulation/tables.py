"""The layout of the tables that `events` writes and the compiled loop reads.

A *count* is any whole number that describes the state: subunits in a gating state, open channels,
or ions. A *field* holds a weighted sum over the channels for each channel, such as the calcium
that it senses. A *group* is the rates and observed quantities that depend on the same counts. An
*outcome* is an event together with its effect on the open channels: one fewer, none, or one more.
"""

from __future__ import annotations

from typing import NamedTuple

from casite.core.arrays import Floats, Ints

# The columns of `events`.
MOVERS = 0  # the count of the subunits that can make this move; for an ion, a count that is 1
ARRIVALS = 1  # the count of those in the state that they move to
GROUP, OFFSET = 2, 3  # the rate of one mover is at OFFSET in a cache entry of GROUP
PER_CHANNEL = 4  # whether each channel has a rate of its own, in a row from there
ACTIVATES = 5  # the active subunits that the channel gains: -1, 0 or 1
# The rest are 0 unless channels are listed one by one.
OPENS_WITH = 6  # the active subunits that open a channel
SOURCES, TARGETS = 7, 8  # where `lists` has the channel of each subunit in the two states
ACTIVE = 9  # where `lists` has the active subunits of each channel

# The columns of `groups`. The first four say where the group's rows begin in the table of that
# name; they end where the next group's begin. Its cache begins at START, and has MASK + 1 entries
# of WIDTH numbers.
INPUTS, CODE, OUTPUTS, MEANS, START, WIDTH, MASK = range(7)
# An entry begins with its key and the time spent in it.
HEADER = 2

# The columns of `outcomes`. The first four again say where rows begin. The outcome can change the
# rates of the first REACH events only.
CHANGES, FIELDS, TOUCHED, FLOWS, REACH = range(5)
# The columns of `changes`: a count gains an amount, but must stay between 0 and the largest.
COUNT, AMOUNT, LARGEST = range(3)
# The columns of `fields`: the registers gain FACTOR times the moving channel's row of `weights`,
# which is padded to CHANNELS numbers, and the count FIELD_KEY stands for the field in keys.
REGISTER, CHANNELS, WEIGHTS, FIELD_KEY, FACTOR = range(5)
# The columns of `flows`: the observable gains 1 if the count OPEN is at OPEN_BEFORE (-1 for any
# value), unless the count that tells of a spark is at EXCLUDED.
OBSERVABLE, OPEN, OPEN_BEFORE, EXCLUDED = range(4)


class Tables(NamedTuple):
    """Event e has the outcome 3e + 1 + (the channels that it opens).

    Three more outcomes follow: one that changes nothing, the start of a path, and an end mark.
    """

    events: Ints
    outcomes: Ints
    changes: Ints
    fields: Ints
    touched: Ints  # the groups that an outcome sends to another entry
    flows: Ints
    groups: Ints  # the last two are the group that gives the samples, and an end mark
    inputs: Ints  # the counts that a group depends on
    code: Ints  # see `interpreter`
    outputs: Ints  # rows of (register, size), which are copied into an entry
    means: Ints  # the observables that a group's first outputs belong to
    count_means: Ints  # for each count, the observable that is its mean, or else a spare last one
    weights: Floats
    salts: Ints  # a random odd number for each count, and then for each channel
