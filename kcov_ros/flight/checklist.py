"""Every check before arming, run without arming, for `kcov send check`."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

from kcov_ros.errors import KcovError
from kcov_ros.flight import preflight, px4_parameters
from kcov_ros.flight.course import Course
from kcov_ros.flight.link import Link
from kcov_ros.flight.logbook import Logbook
from kcov_ros.flight.situation import MissionProgress, Situation
from kcov_ros.settings.executor import ExecutorSettings

PASSED, WARNING, FAILED, SKIPPED = "ok", "warning", "failed", "skipped"


@dataclass(frozen=True)
class Finding:
    """One check's result. FAILED would refuse a goal; a WARNING is the operator's to weigh."""

    name: str
    verdict: str
    message: str = ""


@dataclass(frozen=True)
class Checklist:
    """Runs all pre-arm checks, which may take seconds. `others` are the other vehicles heard."""

    settings: ExecutorSettings
    link: Link
    logbook: Logbook
    rehearsal: bool
    others: Collection[int]

    def run(self, offered: Callable[[], Course], now: Situation) -> list[Finding]:
        course, progress, found = self._plan_and_search(offered)
        now = replace(now, progress=replace(progress, problem=now.progress.problem))
        faults = preflight.faults(now, course, self.settings)
        if faults["link"]:
            faults["link"] = f"{faults['link']} {self.link.explain_silence()}"
        for name, fault in faults.items():
            verdict = SKIPPED if fault is None else FAILED if fault else PASSED
            found.append(Finding(name, verdict, fault or ""))
        if course is None:
            return [*found, Finding("route", SKIPPED), Finding("px4_parameters", SKIPPED)]
        found.append(self._route(course, now, from_here=faults["place"] == ""))
        if not faults["link"]:
            return found + self._parameters(course)
        return [*found, Finding("px4_parameters", SKIPPED)]

    def _plan_and_search(
        self, offered: Callable[[], Course]
    ) -> tuple[Course | None, MissionProgress, list[Finding]]:
        try:
            course = offered()
        except KcovError as error:
            return (
                None,
                MissionProgress(),
                [Finding("plan", FAILED, str(error)), Finding("search", SKIPPED)],
            )
        found = [Finding("plan", PASSED, f"{course.plan_id}, {len(course.hovers)} waypoints.")]
        try:
            course, progress = self.logbook.examine(course, self.rehearsal)
        except KcovError as error:
            return course, MissionProgress(), [*found, Finding("search", FAILED, str(error))]
        done = course.counted(progress.measured, progress.listened_s).intersection(course.hovers)
        kind = "A rehearsal" if self.rehearsal else "A real search"
        found.append(Finding("search", PASSED, f"{kind}, with {len(done)} of them measured."))
        alone = course.settings.vehicles == 1
        if alone and (foreign := course.inherited - progress.measured):
            message = f"The plan relies on {len(foreign)} hovers that this search has not measured."
            found.append(Finding("search", WARNING, message))
        if not alone and not self.others:
            message = (
                "No other vehicle has announced this search yet. Vehicles must hear each other "
                "at the first start, or each names a phone in its own way."
            )
            found.append(Finding("search", WARNING, message))
        return course, progress, found

    def _route(self, course: Course, now: Situation, *, from_here: bool) -> Finding:
        """Check the route and the battery, from the pad unless the vehicle can start from here."""
        progress = now.progress
        measured = course.counted(progress.measured, progress.listened_s)
        if not (hovers := course.next_hovers(measured, progress.missed)):
            return Finding("route", WARNING, "No waypoint is left, so a goal would not take off.")
        here = now.here if from_here and now.here else replace(course.pad, alt_m=0.0)
        try:
            route = course.onward(here, hovers, from_ground=not (from_here and now.telemetry.armed))
            preflight.cleared(now, course, self.settings, route)
        except KcovError as error:
            return Finding("route", FAILED, str(error))
        return Finding("route", PASSED, f"{len(hovers)} waypoints in {route.duration_s:.0f} s.")

    def _parameters(self, course: Course) -> list[Finding]:
        values = self.link.parameters(px4_parameters.NAMES)
        if values is None:
            message = "They cannot be read over DDS. Check those of docs/flying.md by hand."
            return [Finding("px4_parameters", SKIPPED, message)]
        unsafe = px4_parameters.unsafe(values, course.plan)
        return [Finding("px4_parameters", WARNING, each) for each in unsafe] or [
            Finding("px4_parameters", PASSED)
        ]
