"""Follows the search over ROS: its plans, what was flown and heard, and where to look."""

import itertools
import math
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from kcov_ros import msg
from kcov_ros.client.shared_station import SharedStation
from kcov_ros.formats.track import TrackPoint
from kcov_ros.report.run import Run
from kcov_ros.rf.search_log import SearchLog
from kcov_ros.ros.convert import plan_from_msg, stop_from_msg
from kcov_ros.ros.rf_convert import estimates_from_msg, places_from_msg
from kcov_ros.ros.runtime import LATCHED
from kcov_ros.ros.search_feed import SearchFeed
from kcov_ros.ros.timed_subscription import MessageTimes, TimedSubscription
from kcov_ros.settings.search import SearchSettings
from kcov_ros.station.vehicles import ANSWER_S
from kcov_ros.types.estimate import Estimate
from kcov_ros.types.likely_place import LikelyPlace
from kcov_ros.types.measurement import Measurement
from kcov_ros.types.plan import Plan, Stop

_LOOK_S = 0.5
_PLANS_KEPT = 32


@dataclass(frozen=True)
class LiveRun(Run):
    """A run in progress. The executors say what is measured, as plans may reuse numbers."""

    measured: set[int] | None = None
    heard_once: frozenset[str] = frozenset()

    @property
    def measured_waypoints(self) -> set[int] | None:
        return self.measured

    @property
    def fleeting(self) -> frozenset[str]:
        return self.heard_once


@dataclass
class HeardRows:
    """The rows of one search, and for each emitter its packets and the time of its last."""

    rows: list[Measurement] = field(default_factory=list)
    log: SearchLog = field(default_factory=SearchLog)
    packets: Counter[str] = field(default_factory=Counter)
    last_s: dict[str, float] = field(default_factory=dict)

    def add(self, row: Measurement) -> None:
        self.rows.append(row)
        self.log.add(row)
        if row.emitter:
            self.packets[row.emitter] += 1
            self.last_s[row.emitter] = max(row.time_s, self.last_s.get(row.emitter, -math.inf))


class SearchWatch:
    """The search's live state. Read it holding `station.turn`.

    `changes` counts the changes to each part, by its name.
    """

    def __init__(self, station: SharedStation, settings: SearchSettings) -> None:
        self.changes = Counter[str]()
        self.heard = HeardRows()
        self.emitters: list[Estimate] | None = None
        self.places: Sequence[LikelyPlace] = ()
        self.unranked_since_s: float | None = None  # when a row came that `places` does not weigh
        self.tracks: list[list[TrackPoint]] = []  # each without a gap
        self.has_gaps = False  # whether a vehicle flew unheard
        self.statuses: dict[str, msg.MissionStatus] = {}  # by namespace
        self.newest: Plan | None = None
        self.plans: dict[str, Plan] = {}
        self._station = station
        self._is_published = False
        self._growing: dict[str, tuple[float, list[TrackPoint]]] = {}
        self._followed: set[str] = set()
        self._feed: SearchFeed | None = None
        with station.turn:
            self._feed = SearchFeed(station.node, settings, self._collect, self._keep, self._forget)
            self._listen(msg.CoveragePlan, "plan", lambda plan: self.adopt(plan_from_msg(plan)))
            self._listen(msg.EmitterEstimates, "emitters", self._hear_emitters)
            self._listen(msg.SearchPlaces, "places", self._hear_places)
            station.node.create_timer(_LOOK_S, self._look)

    @property
    def is_rehearsal(self) -> bool:
        return bool(self._feed and self._feed.copy.search and self._feed.copy.search.rehearsal)

    def adopt(self, plan: Plan) -> None:
        """Take a published plan as the newest, which the executors would fly next."""
        self._is_published = False
        self._keep(plan)
        self._is_published = True

    def sweep_and_looks(self) -> list[Plan]:
        """The newest plan. If it is a closer look, the sweep and the looks before it come first."""
        if self.newest is None or not self.newest.summary.get("look"):
            return [*filter(None, [self.newest])]
        search = self._feed and self._feed.copy.search
        flown = [self.plans[each] for each in search.plans if each in self.plans] if search else []
        earlier = [plan for plan in flown or self.plans.values() if plan.id != self.newest.id]
        sweeps = [index for index, plan in enumerate(earlier) if not plan.summary.get("look")]
        return [*earlier[sweeps[-1] if sweeps else 0 :], self.newest]

    def outdated(self) -> list[Plan]:
        """The plans that are being flown, though there is a newer one."""
        flown = {status.plan_id for status in self.statuses.values() if status.armed}
        newest_id = self.newest and self.newest.id
        return [plan for plan in self.plans.values() if plan.id in flown and plan.id != newest_id]

    def measured(self) -> set[Stop]:
        """The hovers measured, by the executors or, for those not heard, the stored search."""
        statuses = self.statuses.values()
        stops = {stop_from_msg(stop) for status in statuses for stop in status.measured}
        if self._feed and (search := self._feed.copy.search) and not search.is_stale:
            stops.update(self._feed.copy.listened_s([status.vehicle for status in statuses]))
        return stops

    def run(self) -> LiveRun | None:
        """A snapshot for the map and the report, which can be used without the lock."""
        if not (plans := self.sweep_and_looks()):
            return None
        done = self.measured()
        numbers = {stop.waypoint for plan in plans for stop in plan.waypoints if stop in done}
        return LiveRun(
            plans[0],
            closer_look=next(iter(plans[1:]), None),
            later_looks=plans[2:],
            track=list(itertools.chain(*self.tracks)),
            measurements=list(self.heard.rows) or None,
            emitters=self.emitters if self.heard.rows else None,
            places=self.places if self.heard.rows else (),
            measured=numbers if done or self.heard.rows else None,
            heard_once=self.heard.log.fleeting(),
        )

    def _listen(self, kind: type, topic: str, callback: Callable[[Any], None]) -> None:
        self._station.node.create_subscription(
            kind, self._station.full_name(topic), callback, LATCHED
        )

    def _look(self) -> None:
        assert self._feed is not None
        node, executors = self._station.node, self._station.executor_namespaces()
        for namespace in {self._station.full_name("")[:-1], *executors} - self._followed:
            self._followed.add(namespace)
            rows, statuses = f"{namespace}/rf_measurements", f"{namespace}/mission_status"
            node.create_subscription(msg.RfMeasurement, rows, self._feed.hear, 1000)
            TimedSubscription(node, msg.MissionStatus, statuses, self._follower(namespace), 100)

    def _follower(self, namespace: str) -> Callable[[msg.MissionStatus, MessageTimes], None]:
        def follow(status: msg.MissionStatus, times: MessageTimes) -> None:
            before, self.statuses[namespace] = self.statuses.get(namespace), status
            if before is None or before.measured != status.measured:
                self.changes["measured"] += 1
            if before is None or (before.plan_id, before.armed) != (status.plan_id, status.armed):
                self.changes["flown"] += 1
            if status.armed and status.position:
                has_armed = before is not None and not before.armed
                self._extend_track(namespace, status, times.received_ns / 1e9, has_armed)

        return follow

    def _extend_track(
        self, namespace: str, status: msg.MissionStatus, received_s: float, has_armed: bool
    ) -> None:
        """By the time of arrival, since a status may wait here for slow work."""
        heard_s, track = self._growing.get(namespace, (-math.inf, []))
        if received_s - heard_s > ANSWER_S:
            self.tracks.append(track := [])
            self.has_gaps |= not has_armed
        here, stamp = status.position[0], status.header.stamp
        time_s = stamp.sec + stamp.nanosec / 1e9
        track.append(TrackPoint(time_s, here.latitude, here.longitude, here.alt_m, status.vehicle))
        self._growing[namespace] = received_s, track
        self.changes["track"] += 1

    def _keep(self, plan: Plan) -> None:
        """Remember a plan. A stored one is the newest only until one is published."""
        kept = [each for each in self.plans.items() if each[0] != plan.id]
        self.plans = dict([*kept[-_PLANS_KEPT:], (plan.id, plan)])
        if not self._is_published:
            self.newest = plan
        self.changes["plan"] += 1

    def _collect(self, row: Measurement) -> None:
        self.changes["measured"] += not self.heard.rows
        self.heard.add(row)
        self.unranked_since_s = self.unranked_since_s or time.monotonic()

    def _forget(self) -> None:
        self.heard, self.tracks, self._growing = HeardRows(), [], {}
        self.has_gaps = False
        self.changes.update(("track", "measured"))

    def _hear_emitters(self, message: msg.EmitterEstimates) -> None:
        self.emitters = estimates_from_msg(message)
        self.changes["emitters"] += 1

    def _hear_places(self, message: msg.SearchPlaces) -> None:
        self.places, self.unranked_since_s = places_from_msg(message), None
        self.changes["places"] += 1
