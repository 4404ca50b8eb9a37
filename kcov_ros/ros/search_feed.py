"""Keeps the planner's or the localizer's copy of the search whole, through restarts and outages."""

import contextlib
import time
from collections.abc import Callable, Iterator

from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from kcov_ros import msg
from kcov_ros.errors import KcovError
from kcov_ros.flight.search_copy import SearchCopy
from kcov_ros.ros.rf_convert import measurement_from_msg
from kcov_ros.ros.search_topic import Executors, folder_of, search_from_msg
from kcov_ros.ros.waiting import Waits
from kcov_ros.settings.search import SearchSettings
from kcov_ros.types.measurement import Measurement
from kcov_ros.types.plan import Plan

_TICK_S = 0.25
_CATCH_UP_S = 5.0
_REPEAT_WARNING_S = 60.0


class SearchFeed:
    """Keeps a `SearchCopy` up to date from the executors, over ROS.

    The callbacks are the copy's. The first may be called before this constructor returns.
    """

    def __init__(
        self,
        node: Node,
        settings: SearchSettings,
        on_row: Callable[[Measurement], None],
        on_plan: Callable[[Plan], None],
        on_reset: Callable[[], None],
    ) -> None:
        self._node, self._executors, self._waits = node, Executors(node), Waits(node)
        self.copy = SearchCopy(folder_of(node, settings.search_folder), on_row, on_plan, on_reset)
        with self._warning():
            # Left in the usual folder, a rehearsal's phones must not pass for real ones.
            self.copy.reload(rehearsals=bool(settings.search_folder))
        node.create_timer(_TICK_S, self._tick, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def hear(self, message: msg.RfMeasurement) -> None:
        self.copy.hear(measurement_from_msg(message))

    async def caught_up(self) -> None:
        """Wait, a few seconds at most, until the copy has all that the executors announced."""
        announced, until_s = self._announced(), time.monotonic() + _CATCH_UP_S

        def has_all() -> bool:
            copy = self.copy
            is_whole = all(copy.journal_bytes(s.vehicle) >= s.journal_bytes for s in announced)
            return (is_whole and not copy.missing_plans()) or time.monotonic() > until_s

        self._tick()
        await self._waits.until(has_all)

    def _announced(self) -> list[msg.SearchStatus]:
        """The statuses of the latest search."""
        statuses = [status for status in self._executors.statuses.values() if not status.stale]
        latest = max(statuses, key=lambda status: status.opened_s, default=None)
        return [status for status in statuses if latest and status.id == latest.id]

    def _tick(self) -> None:
        with self._warning():
            for status in self._announced():
                self.copy.follow(search_from_msg(status))
                self._catch_up(status)
            self.copy.deliver()
        self._waits.poll()

    def _catch_up(self, status: msg.SearchStatus) -> None:
        copy, search = self.copy, self.copy.search
        offset = copy.journal_bytes(status.vehicle)
        plan_id = next((each for each in copy.missing_plans() if each in status.plans), "")

        def keep(data: bytes, _size: int = 0) -> None:
            if copy.search != search or not data:  # it was asked of a search that is over
                return
            with self._warning():
                if plan_id:
                    copy.add_plan(plan_id, data)
                else:
                    copy.add_journal(status.vehicle, offset, data)
                self._catch_up(status)

        if plan_id:
            self._executors.read_whole(status, plan_id, keep)
        elif offset < status.journal_bytes:
            self._executors.read(status, status.journal_id, offset, keep)

    @contextlib.contextmanager
    def _warning(self) -> Iterator[None]:
        """Log a failure of the copy and go on: the node still works on what it hears live."""
        try:
            yield
        except (KcovError, OSError) as error:
            self._node.get_logger().error(
                f"Stored measurements may be missing from the results. {error}",
                throttle_duration_sec=_REPEAT_WARNING_S,
            )
