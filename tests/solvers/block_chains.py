"""Block chains for tests, and plain NumPy answers for them in extended precision."""

from itertools import product

import numpy as np

from casite.matrix.blocks import BlockChain


def chebyshev(count, low, high):
    """Rising Chebyshev points, their barycentric weights, and the differentiation matrix."""
    points = low + (high - low) * (1 - np.cos(np.pi * np.arange(count) / (count - 1))) / 2
    signs = (-1.0) ** np.arange(count) * np.r_[0.5, np.ones(count - 2), 0.5]
    derivative = signs / signs[:, None] / (points[:, None] - points + np.eye(count))
    return points, signs, derivative - np.diag(derivative.sum(axis=1))


def cluster(channels, count, moves, drift, low=0.02, jump=0.0):
    """Channels whose state 1 is open, on a level c in [low, 1] with dc/dt = drift(open, c).

    `moves` are (from, to, rate(open, c)). The first of them lowers c by `jump`·(c − low).
    """
    points, signs, derivative = chebyshev(count, low, 1.0)
    states = 1 + max(max(move[:2]) for move in moves)
    rest = (r for r in product(range(channels + 1), repeat=states - 1) if sum(r) <= channels)
    number = {(channels - sum(r), *r): line for line, r in enumerate(rest)}
    opened = range(channels + 1)
    table = [rate(n, points) + 0 * points for n in opened for *_, rate in moves]
    links, starts = [], [0]
    for counts in number:
        for move, (left, entered, _) in enumerate(moves):
            if counts[left]:
                after = list(counts)
                after[left] -= 1
                after[entered] += 1
                row = counts[1] * len(moves) + move
                links.append((number[tuple(after)], bool(jump and not move), row, counts[left]))
        starts.append(len(links))
    target, transfer, row, weight = np.array(links, np.int32).T.copy()
    lowered = signs / ((points - jump * (points - low))[:, None] - points + 1e-200)
    return BlockChain(
        points=points,
        blocks=np.array([drift(n, points)[:, None] * derivative for n in opened]),
        kind=np.array([counts[1] for counts in number], np.int32),
        transfers=np.array([np.eye(count), lowered / lowered.sum(axis=1, keepdims=True)]),
        table=np.array(table),
        starts=np.array(starts),
        target=target,
        transfer=transfer,
        row=row,
        weight=weight.astype(float),
    )


def release(channels, count, states=2, speed=1.0, rest=0.02, gain=3.0, slow=0.05, jump=0.0):
    """Channels that open each other and drain their store, which moves at this `speed`."""

    def calcium(n, c):
        return rest + gain * c * n / channels

    def opening(n, c):
        return calcium(n, c) ** 2

    def closing(n, c):
        return 1.0

    def blocking(n, c):
        return slow * calcium(n, c)

    def recovering(n, c):
        return slow / 5

    moves = [(0, 1, opening), (1, 0, closing)]
    if states > 2:
        moves += [(1, 2, blocking), (2, 1, recovering)]
    if states > 3:
        moves += [(3, 2, opening), (2, 3, closing), (0, 3, blocking), (3, 0, recovering)]
    return cluster(
        channels, count, moves, lambda n, c: speed * (1 - c - 4 * c * n / channels), 0.2, jump
    )


def generator(chain):
    """L as a dense matrix in extended precision, with rows that sum to 0."""
    size = chain.length
    matrix = np.zeros((chain.lines, size, chain.lines, size), np.longdouble)
    for line in range(chain.lines):
        matrix[line, :, line] += chain.blocks[chain.kind[line]]
        for k in range(chain.starts[line], chain.starts[line + 1]):
            rates = chain.weight[k] * chain.table[chain.row[k]]
            matrix[line, :, chain.target[k]] += rates[:, None] * chain.transfers[chain.transfer[k]]
    matrix = matrix.reshape(chain.size, chain.size)
    np.fill_diagonal(matrix, 0)
    return matrix - np.diag(matrix.sum(axis=1))


def solved(matrix, right):
    """x with matrix·x = right, by Gaussian elimination in the precision of the matrix."""
    rows = np.column_stack([matrix, right])
    for k in range(len(rows)):
        best = k + np.argmax(np.abs(rows[k:, k]))
        rows[[k, best]] = rows[[best, k]]
        below = k + 1 + np.flatnonzero(rows[k + 1 :, k])
        rows[below, k:] -= np.outer(rows[below, k] / rows[k, k], rows[k, k:])
    x = rows[:, -1].copy()
    for k in reversed(range(len(x))):
        x[k] = (x[k] - rows[k, k + 1 : -1] @ x[k + 1 :]) / rows[k, k]
    return x


def weights_of(chain):
    """The left null vector. The first equation gives way to the sum, so rare lines keep theirs."""
    matrix = generator(chain).T.copy()
    matrix[0] = 0
    matrix[0, : chain.length] = 1
    x = solved(matrix, np.eye(chain.size)[0])
    return (x / x.sum()).astype(float)
