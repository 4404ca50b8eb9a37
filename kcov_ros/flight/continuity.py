"""Decides whether a journal's hovers count towards a plan. In doubt, the operator chooses."""

import math
import time
from pathlib import Path

from kcov_ros.errors import BadInputError
from kcov_ros.flight.course import Course
from kcov_ros.flight.journal import JournalContents
from kcov_ros.flight.search import STALE_S
from kcov_ros.settings.motion import Motion

_RESTART = "set `restart` in the goal (kcov send start --restart) to measure everything again"
_CARRY_ON = "call change_plan (kcov send change-plan) to count what it holds"


def age_s(path: Path, contents: JournalContents, stamp_s: float | None) -> float:
    """Time since a journal's last flight, by its file and by the clock of its stamps."""
    if contents.is_empty:
        return 0.0
    by_stamps_s = 0.0 if stamp_s is None or contents.at_s is None else stamp_s - contents.at_s
    return max(by_stamps_s, time.time() - path.stat().st_mtime if path.exists() else 0.0)


def bears_on(contents: JournalContents, course: Course) -> bool:
    """Whether the journal is of this plan, or has hovers that the plan flies or relies on."""
    known = course.plan_id in contents.plans or course.plan.route_id in contents.plans
    return known or not course.inherited.union(course.hovers).isdisjoint(contents.measured)


def refuse_other_kind(path: Path, contents: JournalContents, rehearsal: bool) -> None:
    """Refuse to mix a rehearsal and a real search in one journal. Nothing overrides this."""
    if not contents.is_empty and contents.rehearsal not in (None, rehearsal):
        was, now = ("a real search", "a rehearsal")[:: 1 if rehearsal else -1]
        raise BadInputError(
            f"The journal {path} is of {was}, and this is {now}. Name another `journal`, or "
            f"{_RESTART}."
        )


def refuse_doubt(path: Path, contents: JournalContents, course: Course, idle_s: float) -> None:
    if contents.is_empty:
        return
    if contents.vehicle != course.vehicle:
        raise BadInputError(
            f"The journal {path} is that of vehicle {contents.vehicle}. Give each vehicle its own."
        )
    if not bears_on(contents, course):
        raise BadInputError(
            f"The journal {path} is of another plan, {contents.plans[-1]}. Publish that "
            "plan to resume it, call change_plan to carry the journal on with this one, or set "
            "`restart` in the goal to put it aside."
        )
    if idle_s > STALE_S:
        doubt = f"was last flown {idle_s / 3600:.0f} hours ago, and may be of an earlier search"
    else:
        doubt = _unrecorded(contents, course)
    if doubt:
        raise BadInputError(f"The journal {path} {doubt}. Either {_CARRY_ON}, or {_RESTART}.")


def _unrecorded(contents: JournalContents, course: Course) -> str:
    """Why a journal from release 0.1 cannot be trusted for this plan, or "".

    That release recorded neither dwells nor whether a flight was a rehearsal.
    """
    unknown = [stop for stop in course.hovers if math.isnan(contents.listened_s.get(stop, 0.0))]
    if unknown and len(unknown) == len(course.hovers):
        return "has every waypoint, but does not say whether they were a rehearsal"
    asks_more = any(course.dwell_s(stop) > Motion.dwell_s for stop in unknown)
    if asks_more and not course.plan.keeps_route_id:
        return "does not say for how long its waypoints were listened to"
    return ""
