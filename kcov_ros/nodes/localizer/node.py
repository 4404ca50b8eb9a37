"""The `localizer` node: measurements in, places and emitters out, while the vehicle flies."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from pathlib import Path

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from kcov_ros import msg
from kcov_ros.errors import KcovError
from kcov_ros.formats.emitters import check_suffix, write_emitters
from kcov_ros.geo.frame import LocalFrame
from kcov_ros.nodes.localizer.markers import emitter_markers
from kcov_ros.progress import Monitor
from kcov_ros.rf.evidence import Evidence
from kcov_ros.rf.localize import localize
from kcov_ros.rf.search_log import SearchLog
from kcov_ros.rf.where_to_look import likely_places
from kcov_ros.ros import parameters
from kcov_ros.ros.convert import plan_from_msg
from kcov_ros.ros.rf_convert import estimates_to_msg, places_to_msg
from kcov_ros.ros.runtime import LATCHED, MAP_FRAME, run_node, subscribe_to_any
from kcov_ros.ros.search_feed import SearchFeed
from kcov_ros.settings.localize import LocalizerSettings
from kcov_ros.types.estimate import Estimate
from kcov_ros.types.likely_place import LikelyPlace
from kcov_ros.types.measurement import Measurement
from kcov_ros.types.plan import Plan, corners_of

# Between two rankings it rests this many times as long as one took, to leave the CPU to the flight.
_RESTS, _LONGEST_REST_S = 3, 15.0


class _Updater:
    """Works out one result on a thread of its own, whenever there is news."""

    def __init__(self, rests: float = 0.0) -> None:
        self.has_news = False
        self.thread = ThreadPoolExecutor(1)
        self._rests, self._due_s = rests, 0.0
        self._update: Future | None = None

    def take_error(self) -> BaseException | None:
        if not (self._update and self._update.done()):
            return None
        error, self._update = self._update.exception(), None
        return error

    def is_due(self) -> bool:
        return self.has_news and self._update is None and time.monotonic() >= self._due_s

    def start(self, work: Callable[[], None]) -> None:
        self.has_news, self._update = False, self.thread.submit(self._timed, work)

    def _timed(self, work: Callable[[], None]) -> None:
        began_s = time.monotonic()
        work()
        now_s = time.monotonic()
        self._due_s = now_s + min(self._rests * (now_s - began_s), _LONGEST_REST_S)


class Localizer(Node):
    """The localizer. It locates and ranks on two threads, so neither delays measurements."""

    def __init__(self) -> None:
        super().__init__("localizer")
        parameters.declare(self, LocalizerSettings, read_only=True)
        self._settings = settings = parameters.read(self, LocalizerSettings)
        if settings.emitters_file:
            check_suffix(Path(settings.emitters_file))
        self._evidence = Evidence(settings.max_emitters)
        self._log = SearchLog()
        self._plan: Plan | None = None
        self._fleeting: frozenset[str] = frozenset()
        self._ranked: list[LikelyPlace] = []
        self._estimates: list[Estimate] = []
        self._closing = threading.Event()
        self._monitor = Monitor(is_cancelled=self._closing.is_set)
        self._updaters = self._locating, self._ranking = _Updater(), _Updater(_RESTS)
        self._showing = threading.Lock()

        self._emitters = self.create_publisher(msg.EmitterEstimates, "emitters", LATCHED)
        self._markers = self.create_publisher(MarkerArray, "emitter_markers", LATCHED)
        self._places = self.create_publisher(msg.SearchPlaces, "places", LATCHED)
        self._emitters.publish(estimates_to_msg([], self._header()))
        self._places.publish(places_to_msg([], self._header()))
        self._feed = SearchFeed(self, settings, self._collect, self._use_plan, self._forget)
        subscribe_to_any(self, msg.CoveragePlan, "plan", self._adopt)
        others = filter(None, map(str.strip, settings.measurement_topics.split(",")))
        for topic in {self.resolve_topic_name(name) for name in ("rf_measurements", *others)}:
            self.create_subscription(msg.RfMeasurement, topic, self._feed.hear, 10_000)
        self.create_timer(
            settings.update_s, self._tick, clock=Clock(clock_type=ClockType.STEADY_TIME)
        )

    def destroy_node(self) -> None:
        self._closing.set()
        for updater in self._updaters:
            updater.thread.shutdown()
        super().destroy_node()

    def _adopt(self, message: msg.CoveragePlan) -> None:
        try:
            plan = plan_from_msg(message)
        except KcovError as error:
            self.get_logger().warning(f"Ignored a plan: {error}")
            return
        self._use_plan(plan)

    def _use_plan(self, plan: Plan) -> None:
        # A replan or a closer look of the same site knows less of the ground than the sweep.
        known = self._plan
        if not known or _site_of(known) != _site_of(plan):
            self._plan = plan
            self._note_news()
        self._log.add_plan(plan)

    def _collect(self, row: Measurement) -> None:
        self._evidence.add(row)
        self._log.add(row)
        self._note_news()

    def _forget(self) -> None:
        self._evidence, self._log = Evidence(self._settings.max_emitters), self._log.without_rows()
        self._note_news()

    def _note_news(self) -> None:
        self._locating.has_news = self._ranking.has_news = True

    def _tick(self) -> None:
        for error in filter(None, map(_Updater.take_error, self._updaters)):
            self.get_logger().error(f"The update failed: {error}")
        if self._locating.is_due():
            self._fleeting = self._log.fleeting()
            self._locating.start(partial(self._locate, self._evidence.copy(), self._plan))
        if self._plan and self._ranking.is_due():
            self._ranking.start(partial(self._rank, self._log.copy(), self._plan))

    def _locate(self, evidence: Evidence, plan: Plan | None) -> None:
        self._estimates = localize(evidence, self._settings, plan, self._monitor)
        self._emitters.publish(estimates_to_msg(self._estimates, self._header()))
        self._show(plan)

    def _rank(self, log: SearchLog, plan: Plan) -> None:
        self._ranked = likely_places(log, self._settings, plan, monitor=self._monitor)
        self._places.publish(places_to_msg(self._ranked, self._header()))
        self._show(plan)

    def _show(self, plan: Plan | None) -> None:
        """Publish the markers and write the emitters file, which both hold both results."""
        with self._showing:
            estimates, places, fleeting = self._estimates, self._ranked, self._fleeting
            if plan:  # without one the frame `map` has no place on Earth
                lasting = [each for each in estimates if each.id not in fleeting]
                frame = LocalFrame(plan.origin)
                self._markers.publish(emitter_markers(lasting, frame, self._header(), places))
            if file := self._settings.emitters_file:
                write_emitters(estimates, Path(file), places=places, fleeting=fleeting)

    def _header(self) -> Header:
        return Header(stamp=self.get_clock().now().to_msg(), frame_id=MAP_FRAME)


def _site_of(plan: Plan) -> tuple[object, ...]:
    """A key for the plan's site that is equal whether it came in a message or from a file."""
    priorities = {(target.name, target.priority) for target in plan.site.targets}
    radio = plan.settings.get("signal", "beacon"), plan.settings.get("range_m")
    return plan.origin, corners_of(plan.site.targets), priorities, radio


def main() -> int:
    return run_node(Localizer)
