"""The `localizer` node: measurements in, places and emitters out, while the vehicle flies."""

import sys
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from kcov_ros import msg
from kcov_ros.errors import KcovError
from kcov_ros.formats.emitters import check_suffix, write_emitters
from kcov_ros.geo.frame import LocalFrame
from kcov_ros.nodes import parameters
from kcov_ros.nodes.convert import plan_from_msg
from kcov_ros.nodes.rf_convert import estimates_to_msg, places_to_msg
from kcov_ros.nodes.rf_markers import emitter_markers
from kcov_ros.nodes.runtime import LATCHED, MAP_FRAME, run_node, subscribe_to_any
from kcov_ros.nodes.search_feed import SearchFeed
from kcov_ros.planning.plan import Plan, corners_of
from kcov_ros.progress import Monitor
from kcov_ros.rf.estimate import Estimate
from kcov_ros.rf.evidence import Evidence
from kcov_ros.rf.likely_place import LikelyPlace
from kcov_ros.rf.localize import localize
from kcov_ros.rf.measurement import Measurement
from kcov_ros.rf.search_log import SearchLog
from kcov_ros.rf.where_to_look import likely_places
from kcov_ros.settings.localize import LocalizerSettings

# Between two rankings it rests this many times as long as one took, to leave the CPU to the flight.
_RESTS, _LONGEST_REST_S = 3, 15.0


class Localizer(Node):
    """Estimates on a second thread, so that no measurement waits or is lost meanwhile."""

    def __init__(self) -> None:
        super().__init__("localizer")
        parameters.declare(self, LocalizerSettings, read_only=True)
        self._settings = settings = parameters.read(self, LocalizerSettings)
        if settings.emitters_file:
            check_suffix(Path(settings.emitters_file))
        self._evidence = Evidence(settings.max_emitters)
        self._log = SearchLog()
        self._plan: Plan | None = None
        self._has_news = self._is_unranked = False
        self._rank_at_s = 0.0
        self._ranked: list[LikelyPlace] = []
        self._estimates: list[Estimate] = []
        self._closing = threading.Event()
        self._thread = ThreadPoolExecutor(1)
        self._update: Future | None = None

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
        self._thread.shutdown()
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
            self._plan, self._has_news = plan, True
        self._log.add_plan(plan)

    def _collect(self, row: Measurement) -> None:
        self._evidence.add(row)
        self._log.add(row)
        self._has_news = True

    def _forget(self) -> None:
        self._evidence, self._has_news = Evidence(self._settings.max_emitters), True
        self._log = self._log.without_rows()

    def _tick(self) -> None:
        if self._update and self._update.done():
            if error := self._update.exception():
                self.get_logger().error(f"The update failed: {error}")
            self._update = None
        if self._update is not None:
            return
        evidence = self._evidence.copy() if self._has_news else None
        self._is_unranked |= self._has_news
        ranks = self._is_unranked and time.monotonic() >= self._rank_at_s
        self._has_news, self._is_unranked = False, self._is_unranked and not ranks
        if evidence or ranks:
            log = self._log.copy()
            self._update = self._thread.submit(self._publish, evidence, log, ranks, self._plan)

    def _publish(
        self, evidence: Evidence | None, log: SearchLog, ranks: bool, plan: Plan | None
    ) -> None:
        monitor = Monitor(is_cancelled=self._closing.is_set)
        try:
            if plan and ranks:
                self._rank(log, plan, monitor)
        finally:  # a fault in one result must not hold back the other
            if evidence:
                self._estimates = localize(evidence, self._settings, plan, monitor)
                self._emitters.publish(estimates_to_msg(self._estimates, self._header()))
        fleeting = log.fleeting()
        if plan:  # without one the frame `map` has no place on Earth
            lasting = [each for each in self._estimates if each.id not in fleeting]
            frame = LocalFrame(plan.origin)
            self._markers.publish(emitter_markers(lasting, frame, self._header(), self._ranked))
        if file := self._settings.emitters_file:
            write_emitters(self._estimates, Path(file), places=self._ranked, fleeting=fleeting)

    def _rank(self, log: SearchLog, plan: Plan, monitor: Monitor) -> None:
        began_s = time.monotonic()
        self._ranked = likely_places(log, self._settings, plan, monitor=monitor)
        self._places.publish(places_to_msg(self._ranked, self._header()))
        now_s = time.monotonic()
        self._rank_at_s = now_s + min(_RESTS * (now_s - began_s), _LONGEST_REST_S)

    def _header(self) -> Header:
        return Header(stamp=self.get_clock().now().to_msg(), frame_id=MAP_FRAME)


def _site_of(plan: Plan) -> tuple[object, ...]:
    """The same whether the plan came in a message or from a file."""
    priorities = {(target.name, target.priority) for target in plan.site.targets}
    return plan.origin, corners_of(plan.site.targets), priorities


def main() -> int:
    return run_node(Localizer)


if __name__ == "__main__":
    sys.exit(main())
