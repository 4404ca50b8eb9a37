"""Where the receiver listened and for how long, rebuilt from the rows and the plans.

A silent hover leaves one row and a silent leg none. So the rows say which hovers were flown, and
the plans say for how long and by what route. A hover that is in no plan is timed by the rows of
the hovers before and after it.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from kcov_ros.geo.frame import Floats, LocalFrame
from kcov_ros.rf.place_grid import by_cell
from kcov_ros.rf.search_log import BURST_S, HoverVisit, ReceiverFix, SearchLog
from kcov_ros.routing.timing import leg_s
from kcov_ros.settings.motion import Motion
from kcov_ros.types.measurement import SAME_HOVER_M
from kcov_ros.types.plan import Plan, Sortie, Stop

_SPOT_M = 30.0  # about as far as one shadow reaches
_STEP_M = 8.0
_MAX_STEPS = 500  # of one leg
_FASTEST_M_S = 40.0
_LONGEST_UNSEEN_S = 150.0  # of a hover in no plan, before its first row and after its last
_LEAST_DWELL_S = 0.1
_AT_WAYPOINT_M = 5.0

# A start and an end as (east, north, up), and the seconds from one to the other.
_Leg = tuple[Floats, Floats, float]


@dataclass(frozen=True)
class Listened:
    """Where the receiver listened, as rows of (east, north, up), and for how long at each."""

    spots_m: Floats
    seconds: Floats
    is_hover: np.ndarray

    @classmethod
    def of(cls, log: SearchLog, frame: LocalFrame) -> "Listened":
        visits = sorted(log.hovers, key=lambda visit: visit.first_s)
        if all(visit.waypoint is None for visit in visits):
            visits = _with_waypoints_heard_at(visits, log, frame)
        hovers_m = in_frame([visit.position for visit in visits], frame)
        dwells_s, legs = np.full(len(visits), np.nan), list[_Leg]()
        for plan, sortie, by_stop in _matched(log.plans, visits, hovers_m, frame):
            share, motion = _share_of_dwells(plan, by_stop, visits), plan.motion
            for stop, indices in by_stop.items():
                dwells_s[indices] = share * plan.dwell_s(stop) + motion.settle_s
            went_on = log.latest_s > max(visits[each[-1]].last_s for each in by_stop.values())
            legs += _planned_legs(sortie, by_stop, went_on, motion, frame)
        unplanned = np.isnan(dwells_s)
        if unplanned.any():
            motion = log.plans[0].motion if log.plans else Motion()
            dwells_s[unplanned], between = _timed_by_rows(visits, hovers_m, unplanned, motion)
            legs += between
        return _gathered(hovers_m, dwells_s, legs)

    def holding(self, heard_m: Floats, least_s: Floats) -> tuple["Listened", np.ndarray]:
        """A copy with a spot for each place in `heard_m`, and the index of each one's spot.

        A vehicle also hears off its route, as on the way home from a flight cut short.
        """
        apart_m, spot = np.full(len(heard_m), np.inf), np.zeros(len(heard_m), int)
        if len(self.spots_m):
            apart_m, spot = KDTree(self.spots_m).query(heard_m)
        astray = apart_m > _SPOT_M
        added_m, _, added = by_cell(heard_m[astray], np.ones(astray.sum()), _SPOT_M)
        spot[astray] = len(self.spots_m) + added
        seconds = np.append(self.seconds, np.full(len(added_m), BURST_S))
        np.maximum.at(seconds, spot, least_s)
        is_hover = np.append(self.is_hover, np.zeros(len(added_m), bool))
        return Listened(np.vstack([self.spots_m, added_m]), seconds, is_hover), spot


def in_frame(places: Sequence[ReceiverFix] | Sequence[Stop], frame: LocalFrame) -> Floats:
    return np.column_stack([frame.points_to_enu(places), [each.alt_m for each in places]])


def _with_waypoints_heard_at(
    visits: list[HoverVisit], log: SearchLog, frame: LocalFrame
) -> list[HoverVisit]:
    """The visits, plus each waypoint near which a packet was heard: for unnumbered logs."""
    heard, stops = log.bursts(), [stop for plan in log.plans for stop in plan.waypoints]
    if not heard or not stops:
        return visits
    rows = [*visits, *(HoverVisit(b.position, None, b.first_s, b.last_s) for b in heard)]
    tree = KDTree(in_frame([row.position for row in rows], frame))
    near = tree.query_ball_point(in_frame(stops, frame), _AT_WAYPOINT_M)
    found = {min(indices) for indices in near if indices} | set(range(len(visits)))
    return sorted((rows[index] for index in found), key=lambda visit: visit.first_s)


def _matched(
    plans: Sequence[Plan], visits: Sequence[HoverVisit], hovers_m: Floats, frame: LocalFrame
) -> Iterator[tuple[Plan, Sortie, dict[Stop, list[int]]]]:
    """Each sortie that was begun, with the visits to its stops in the order of the plan.

    Another tool may number its hovers otherwise, so the place decides and the number breaks ties.
    Of two plans with the same hover, the later one was flown.
    """
    sorties = [(plan, sortie) for plan in plans for sortie in plan.sorties]
    stops = [(n, s) for n, (_, sortie) in enumerate(sorties) for s in sortie.stops if s.is_hover]
    if not stops:
        return
    stops_m = in_frame([stop for _, stop in stops], frame)
    visits_of: dict[int, list[int]] = defaultdict(list)
    for index, near in enumerate(KDTree(stops_m).query_ball_point(hovers_m, SAME_HOVER_M)):
        number = visits[index].waypoint
        ranked = [
            (stops[n][1].waypoint != number, np.linalg.norm(stops_m[n] - hovers_m[index]), -n)
            for n in near
        ]
        # Rows without numbers may be a log of the whole track, with many near one waypoint.
        if ranked and (number is not None or -min(ranked)[2] not in visits_of):
            visits_of[-min(ranked)[2]].append(index)
    for n, own in itertools.groupby(sorted(visits_of), lambda n: stops[n][0]):
        plan, sortie = sorties[n]
        yield plan, sortie, {stops[each][1]: visits_of[each] for each in own}


def _share_of_dwells(
    plan: Plan, by_stop: dict[Stop, list[int]], visits: Sequence[HoverVisit]
) -> float:
    """The share of the planned dwells that the rows' times leave room for, at most 1."""
    flown = sorted(by_stop, key=lambda stop: visits[by_stop[stop][0]].first_s)
    if len(flown) < 3:
        return 1.0
    room_s = visits[by_stop[flown[-1]][0]].first_s - visits[by_stop[flown[0]][0]].last_s
    return float(np.clip(room_s / sum(map(plan.dwell_s, flown[1:-1])), 0.01, 1))


def _planned_legs(
    sortie: Sortie, by_stop: dict[Stop, list[int]], went_on: bool, motion: Motion, frame: LocalFrame
) -> Iterator[_Leg]:
    """The legs between two hovers that were both flown, from the pad, and back if it went on."""
    route_m = in_frame(sortie.stops, frame)
    times = [len(by_stop.get(stop, ())) if stop.is_hover else -1 for stop in sortie.stops]
    on_pad_m = route_m[-1] * (1, 1, 0)
    took_off = np.linalg.norm(route_m[0, :2] - on_pad_m[:2]) < 1
    route_m = np.vstack([on_pad_m if took_off else route_m[0], route_m, on_pad_m])
    times = [max(times), *times, max(times) * went_on]
    steps_m = np.diff(route_m, axis=0)
    seconds = leg_s(np.hypot(*steps_m[:, :2].T), steps_m[:, 2], motion)
    for start, end in itertools.pairwise(n for n, count in enumerate(times) if count >= 0):
        if flown := min(times[start], times[end]):
            yield from ((route_m[n], route_m[n + 1], flown * seconds[n]) for n in range(start, end))


def _timed_by_rows(
    visits: Sequence[HoverVisit], hovers_m: Floats, unplanned: np.ndarray, motion: Motion
) -> tuple[Floats, list[_Leg]]:
    """The dwells of the hovers that are in no plan, and straight legs that lead to them."""
    first_s, last_s = np.array([(visit.first_s, visit.last_s) for visit in visits]).T
    steps_m, gaps_s = np.diff(hovers_m, axis=0), first_s[1:] - last_s[:-1]
    legs_s = leg_s(np.hypot(*steps_m[:, :2].T), steps_m[:, 2], motion)
    spare_s = np.clip((gaps_s - legs_s) / 2, 0, _LONGEST_UNSEEN_S)
    # The first and the last hover have a neighbour on one side, which stands for both.
    spare_s = np.pad(spare_s, 1, "edge") if len(spare_s) else np.full(2, motion.dwell_s / 2)
    seen_s = (last_s - first_s)[unplanned]
    dwells_s = seen_s + (spare_s[:-1] + spare_s[1:])[unplanned]
    # A gap longer than the others may be a change of battery.
    dwells_s = np.maximum(np.minimum(dwells_s, np.median(dwells_s)), seen_s)
    is_flown = unplanned[1:] & (gaps_s < legs_s + 4 * _LONGEST_UNSEEN_S)
    is_flown &= np.linalg.norm(steps_m, axis=1) < _FASTEST_M_S * gaps_s
    legs = [
        (hovers_m[n], hovers_m[n + 1], min(legs_s[n], gaps_s[n])) for n in np.flatnonzero(is_flown)
    ]
    return np.maximum(dwells_s, _LEAST_DWELL_S), legs


def _gathered(hovers_m: Floats, dwells_s: Floats, legs: Sequence[_Leg]) -> Listened:
    """A spot for each hover, with the transit close by, and one for each stretch of the rest."""
    if not len(hovers_m):
        return Listened(hovers_m, dwells_s, np.zeros(0, bool))
    hovers_m, dwells_s, _ = by_cell(hovers_m, dwells_s, SAME_HOVER_M)
    points, spells = [np.zeros((0, 3))], [np.zeros(0)]
    for start_m, end_m, seconds in legs:
        steps = min(1 + int(np.linalg.norm(end_m - start_m) / _STEP_M), _MAX_STEPS)
        points.append(start_m + (np.arange(steps)[:, None] + 0.5) / steps * (end_m - start_m))
        spells.append(np.full(steps, max(seconds, 1e-6) / steps))
    points_m, spells_s = np.vstack(points), np.concatenate(spells)
    apart_m, hover = KDTree(hovers_m).query(points_m)
    near = apart_m < _SPOT_M / 2
    dwells_s = dwells_s + np.bincount(hover[near], spells_s[near], len(hovers_m))
    passed_m, passed_s, _ = by_cell(points_m[~near], spells_s[~near], _SPOT_M)
    is_hover = np.arange(len(hovers_m) + len(passed_m)) < len(hovers_m)
    return Listened(np.vstack([hovers_m, passed_m]), np.append(dwells_s, passed_s), is_hover)
