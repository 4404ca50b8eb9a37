"""Sends the operator's planning goals, and follows any goal that the planner has."""

import contextlib
import math
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any

from kcov_ros.client.shared_station import SharedStation
from kcov_ros.errors import CancelledError, CannotBeMetError, KcovError
from kcov_ros.geo.site import Site
from kcov_ros.progress import Progress
from kcov_ros.settings.base import Value
from kcov_ros.types.plan import Plan

_FEEDBACK_KEEPS_S = 1.5


class PlanningGoals:
    """Runs planning goals on a thread of their own, so that closing a page ends none."""

    def __init__(self, station: SharedStation) -> None:
        self._station = station
        self._sending = threading.Lock()
        self._is_cancelled = False
        self._progress, self._progress_s = Progress(), -math.inf
        self._error = ""
        with station.turn:
            station.follow_planning(self._hear)

    def state(self) -> dict[str, Any]:
        is_fresh = time.monotonic() - self._progress_s < _FEEDBACK_KEEPS_S
        return {
            "has_planner": self._station.has_planner(),
            "is_busy": self._sending.locked() or is_fresh,
            "progress": asdict(self._progress),
            "error": self._error,
        }

    def begin(
        self,
        site: Site | None,
        settings: Mapping[str, Value],
        kind: str,
        on_plan: Callable[[Plan], None],
    ) -> None:
        """Send a plan, replan or refine goal. `on_plan` is called holding `station.turn`."""
        if not self._station.has_planner():
            raise CannotBeMetError("No planner is running. Start one, or check ROS_DOMAIN_ID.")
        if not self._sending.acquire(blocking=False):
            raise CannotBeMetError("A plan is being made. Wait for it, or cancel it.")
        self._error, self._is_cancelled = "", False
        self._progress = Progress(stage="sending the site")
        arguments = site, settings, kind, on_plan
        threading.Thread(target=self._send, args=arguments, name="plan", daemon=True).start()

    def cancel(self) -> None:
        self._is_cancelled = True
        with self._station.turn, contextlib.suppress(KcovError):
            self._station.cancel_planning()

    def _send(
        self,
        site: Site | None,
        settings: Mapping[str, Value],
        kind: str,
        on_plan: Callable[[Plan], None],
    ) -> None:
        station, follows = self._station, {"replan": kind == "replan", "refine": kind == "refine"}
        try:
            with station.turn:
                if site:  # the planner fills what a goal leaves empty from the last messages
                    station.publish_site(site)
                if self._is_cancelled:
                    raise CancelledError("Cancelled. The last good plan stands.")
                plan = station.plan(site, settings, on_progress=self._insist_on_cancel, **follows)
                on_plan(plan)
        except KcovError as error:
            self._error = str(error)
        finally:
            self._progress_s = -math.inf
            self._sending.release()

    def _insist_on_cancel(self, _: Progress) -> None:
        """Repeat a cancel, which may have reached the planner before the goal did."""
        if self._is_cancelled:
            self._is_cancelled = False
            threading.Thread(target=self.cancel, daemon=True).start()

    def _hear(self, progress: Progress) -> None:
        self._progress, self._progress_s = progress, time.monotonic()
