"""The compiled state and moves of a row-weighting local search.

A search keeps one waypoint fewer than its best cover, so some targets are short of their demand. It
raises the weight of each for as long as it is short, until some move covers it.
"""

from typing import NamedTuple

import numpy as np

from kcov_ros.compiled import kernel
from kcov_ros.coverage.instance import Flags, Incidence, Indices, Instance, Ints

N_CHOSEN, N_SHORT, N_BEST, STEP, RANDOM = range(5)


class Walk(NamedTuple):
    counts: Indices  # at the indices named above
    chosen: Flags
    members: Ints  # the chosen candidates, in no order
    best: Ints  # the latest of the smallest covers met
    depth: Ints
    holders: Ints  # from row_start[target] on, the chosen candidates that hear it
    short: Ints  # the targets below their demand, in no order
    short_at: Ints  # where a target is in `short`
    weight: Indices
    gain: Indices  # the weight of a candidate's short targets
    loss: Indices  # the weight of a chosen candidate's targets that have nothing to spare
    flipped_at: Indices  # the step at which a candidate last changed


def begin(instance: Instance, cover: Indices, rng: np.random.Generator) -> Walk:
    matrix, n_rows, n_columns = instance.incidence, instance.n_targets, instance.n_candidates
    walk = Walk(
        counts=np.array([0, 0, len(cover), 1, rng.integers(1, 2**62)], np.int64),
        chosen=np.zeros(n_columns, np.bool_),
        members=np.zeros(n_columns, np.int32),
        best=np.asarray(cover, np.int32).copy(),
        depth=np.zeros(n_rows, np.int32),
        holders=np.empty(len(matrix.row_columns), np.int32),
        short=np.zeros(n_rows, np.int32),
        short_at=np.zeros(n_rows, np.int32),
        weight=np.zeros(n_rows, np.int64),
        gain=np.zeros(n_columns, np.int64),
        loss=np.zeros(n_columns, np.int64),
        flipped_at=-rng.permutation(n_columns) - 100,
    )
    _fill(matrix, walk)
    return walk


def best_cover(walk: Walk) -> Indices:
    return np.sort(walk.best[: walk.counts[N_BEST]]).astype(np.int64)


@kernel
def _fill(matrix: Incidence, walk: Walk) -> None:
    for column in walk.best:
        walk.chosen[column] = True
        walk.members[walk.counts[N_CHOSEN]] = column
        walk.counts[N_CHOSEN] += 1
        for i in range(matrix.column_start[column], matrix.column_start[column + 1]):
            row = matrix.column_rows[i]
            walk.holders[matrix.row_start[row] + walk.depth[row]] = column
            walk.depth[row] += 1
    for row in range(len(walk.depth)):
        walk.weight[row] = 1
        if walk.depth[row] == matrix.demand[row]:
            for j in range(matrix.row_start[row], matrix.row_start[row] + walk.depth[row]):
                walk.loss[walk.holders[j]] += 1


@kernel
def random_short(walk: Walk, first: int) -> np.int64:
    """A random one of the short targets, from this place in their list on."""
    state = walk.counts[RANDOM] * 6364136223846793005 + 1442695040888963407
    walk.counts[RANDOM] = state
    place = (state >> 32 & 0xFFFFFFFF) * (walk.counts[N_SHORT] - first) >> 32
    return np.int64(walk.short[first + place])


@kernel
def add(matrix: Incidence, walk: Walk, column: int) -> None:
    walk.chosen[column], walk.flipped_at[column] = True, walk.counts[STEP]
    walk.members[walk.counts[N_CHOSEN]] = column
    walk.counts[N_CHOSEN] += 1
    loss = 0
    for i in range(matrix.column_start[column], matrix.column_start[column + 1]):
        row = matrix.column_rows[i]
        first, depth, weight = matrix.row_start[row], walk.depth[row], walk.weight[row]
        walk.holders[first + depth] = column
        walk.depth[row] = depth + 1
        if depth < matrix.demand[row]:
            loss += weight
            if depth + 1 == matrix.demand[row]:
                for j in range(np.uint32(first), np.uint32(matrix.row_start[row + 1])):
                    walk.gain[np.uint32(matrix.row_columns[j])] -= weight
                walk.counts[N_SHORT] -= 1
                last = walk.short[walk.counts[N_SHORT]]
                walk.short[walk.short_at[row]], walk.short_at[last] = last, walk.short_at[row]
        elif depth == matrix.demand[row]:
            for k in range(first, first + depth):
                walk.loss[walk.holders[k]] -= weight
    walk.loss[column] = loss


@kernel
def remove(matrix: Incidence, walk: Walk, column: int) -> None:
    walk.chosen[column], walk.flipped_at[column] = False, walk.counts[STEP]
    walk.counts[N_CHOSEN] -= 1
    for i in range(walk.counts[N_CHOSEN]):
        if walk.members[i] == column:
            walk.members[i] = walk.members[walk.counts[N_CHOSEN]]
    for i in range(matrix.column_start[column], matrix.column_start[column + 1]):
        row = matrix.column_rows[i]
        first, depth, weight = matrix.row_start[row], walk.depth[row] - 1, walk.weight[row]
        walk.depth[row] = depth
        regained = weight if depth == matrix.demand[row] else 0
        last = walk.holders[first + depth]
        for k in range(first, first + depth):
            holder = last if walk.holders[k] == column else walk.holders[k]
            walk.holders[k] = holder
            walk.loss[holder] += regained
        if depth + 1 == matrix.demand[row]:
            for j in range(np.uint32(first), np.uint32(matrix.row_start[row + 1])):
                walk.gain[np.uint32(matrix.row_columns[j])] += weight
            walk.short[walk.counts[N_SHORT]], walk.short_at[row] = row, walk.counts[N_SHORT]
            walk.counts[N_SHORT] += 1


@kernel
def keep_if_cover(walk: Walk) -> None:
    if walk.counts[N_SHORT] == 0:
        walk.counts[N_BEST] = walk.counts[N_CHOSEN]
        for i in range(walk.counts[N_CHOSEN]):
            walk.best[i] = walk.members[i]


@kernel
def end_step(matrix: Incidence, walk: Walk) -> None:
    """Keep the choice if it is a cover. If not, raise the weight of one short target."""
    walk.counts[STEP] += 1
    keep_if_cover(walk)
    if walk.counts[N_SHORT] == 0:
        return
    row = random_short(walk, np.intp(0))
    walk.weight[row] += 1
    first = matrix.row_start[row]
    for j in range(np.uint32(first), np.uint32(matrix.row_start[row + 1])):
        walk.gain[np.uint32(matrix.row_columns[j])] += 1
    for k in range(first, first + walk.depth[row]):
        walk.loss[walk.holders[k]] += 1


@kernel
def cheapest(walk: Walk, before_step: int) -> int:
    """The chosen candidate whose removal loses least, preferring those added before a step."""
    best, best_key = -1, (True, 0, 0)
    for i in range(walk.counts[N_CHOSEN]):
        column = walk.members[i]
        if best >= 0 and not best_key[0] and walk.loss[column] > best_key[1]:
            continue
        key = (walk.flipped_at[column] >= before_step, walk.loss[column], walk.flipped_at[column])
        if best < 0 or key < best_key:
            best, best_key = column, key
    return best


@kernel
def richest(matrix: Incidence, walk: Walk, row: int, before_step: int) -> int:
    """The target's unchosen candidate that gains most, or -1 if all are chosen.

    Those removed before `before_step` are preferred. The one unchanged for longest wins a tie.
    """
    best, best_gain, best_at = -1, -2, 0
    for i in range(matrix.row_start[row], matrix.row_start[row + 1]):
        column = matrix.row_columns[i]
        if walk.gain[column] < best_gain or walk.chosen[column]:
            continue
        at = walk.flipped_at[column]
        gain = walk.gain[column] if at < before_step else -1
        if gain > best_gain or (gain == best_gain and at < best_at):
            best, best_gain, best_at = column, gain, at
    return best
