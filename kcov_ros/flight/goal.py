"""What the phases of one mission share: the operator's wishes, and what is left to measure."""

import math
from dataclasses import dataclass, field

from kcov_ros.errors import KcovError
from kcov_ros.flight.course import Course, Defer
from kcov_ros.flight.hover import Dwell, Miss
from kcov_ros.flight.itinerary import Itinerary
from kcov_ros.flight.situation import Situation
from kcov_ros.settings.executor import ExecutorSettings
from kcov_ros.types.plan import Stop


class Tally:
    """The waypoints that this sortie sets out for, and those that it has given up."""

    def __init__(self) -> None:
        self.sortie: list[Stop] = []
        self.last_dwell_s = -math.inf  # when it ended
        self.is_recorded = True  # whether the journal has caught up with that dwell
        self._missed: set[Stop] = set()

    def update(self, now: Situation) -> None:
        self.is_recorded = now.progress.decided_s >= self.last_dwell_s or bool(now.progress.problem)

    def choose_sortie(self, course: Course, now: Situation) -> list[Stop]:
        self.sortie = course.next_hovers(_measured(course, now), now.progress.missed)
        return self.sortie

    def add(self, event: Dwell | Miss) -> None:
        if isinstance(event, Dwell):
            self.last_dwell_s, self.is_recorded = event.to_s, False
        else:
            self._missed.add(event.stop)

    def tried(self, course: Course, now: Situation) -> set[Stop]:
        """The waypoints that were measured or missed."""
        return {*_measured(course, now), *self._missed, *now.progress.missed}


class FollowOnWait:
    """The wait in the air for another plan, after the last waypoint. It happens once."""

    def __init__(self, duration_s: float) -> None:
        self._duration_s, self._until_s, self._is_spent = duration_s, -math.inf, False

    def begin(self, now_s: float) -> None:
        if not self._is_spent:
            self._until_s, self._is_spent = now_s + self._duration_s, True

    def allow_again(self) -> None:
        self._is_spent = False

    def end(self) -> None:
        self._until_s = -math.inf

    def is_on(self, now_s: float) -> bool:
        return now_s < self._until_s


@dataclass
class Goal:
    """One request to fly a sortie, and all that is known of it so far."""

    course: Course
    settings: ExecutorSettings
    defer: Defer

    # The operator's wishes. Other threads set these, and the next step acts on them.
    next_course: Course
    wait: FollowOnWait
    paused: bool = False
    cancelled: bool = False

    # What has happened.
    tally: Tally = field(default_factory=Tally)
    itinerary: Itinerary | None = None  # once the vehicle was told to climb
    airborne: bool = False  # whether it was ever seen in the air
    battery_low: bool = False
    trouble: KcovError | None = None  # why the sortie is being cut short
    message: str = ""

    @property
    def may_have_flown(self) -> bool:
        """Whether the vehicle left the ground, or was told to and may have done so unseen."""
        return self.airborne or self.itinerary is not None


def _measured(course: Course, now: Situation) -> set[Stop]:
    return course.counted(now.progress.measured, now.progress.listened_s)
