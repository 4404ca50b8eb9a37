"""The airborne part of a mission: from stop to stop, and down to where PX4 lands."""

import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future

from kcov_ros.flight.course import OVERHEAD_M, Course, Defer, Route
from kcov_ros.flight.guidance import Guidance
from kcov_ros.flight.hover import Dwell, Hover, Miss
from kcov_ros.flight.link import Fix, Setpoint
from kcov_ros.flight.projection import ZERO, Vector, above, across_m, added, apart_m, moved, scaled
from kcov_ros.routing import timing
from kcov_ros.settings.executor import ExecutorSettings
from kcov_ros.settings.motion import Motion
from kcov_ros.types.plan import Stop

_HANDOVER_M = 5.0  # below this PX4's land mode flies, since only it detects touchdown
_LEASH_M = 8.0
_CORNER_M, _CORNER_S = 1.5, 3.0
_REJOIN_M_S = 1.5
_ROUTING_S = 60.0
_LEAST_TOLERANCE_M = 0.5


class Itinerary:
    """Flies one route after another: moves the setpoint from stop to stop, and hovers.

    The setpoint stays on legs that are known to be safe, and never far ahead of the vehicle. A new
    route is asked for only at rest, so it starts exactly where the old one stopped.
    """

    def __init__(
        self, course: Course, settings: ExecutorSettings, defer: Defer, here: Stop, landing: Stop
    ) -> None:
        self.course = course
        self.lost_way = ""  # why a route could not be found
        self.lagging_s = 0.0
        self._settings, self._defer, self._landing = settings, defer, landing
        self._leg = Guidance(here, here, course.settings)
        self._ahead: deque[tuple[Stop, float]] = deque()
        self._hovers: deque[Stop] = deque()
        self._home_s = self._waited_s = 0.0
        self._hover: Hover | None = None
        self._wanted: Callable[[Stop], Route] | None = None
        self._routing: Future[Route] | None = None
        self._shift_m = ZERO

    @property
    def next_hover(self) -> Stop | None:
        return self._hovers[0] if self._hovers else None

    @property
    def listening_from_s(self) -> float | None:
        return self._hover.listening_from_s if self._hover else None

    @property
    def activity(self) -> str:
        if self._hover:
            return "settling" if self.listening_from_s is None else "measuring"
        if not self._hovers:
            return "landing" if self._descending else "returning"
        climbing = not self._leg.arrived and across_m(self._leg.end, self._landing) <= OVERHEAD_M
        return "takeoff" if climbing or self._leg.end.alt_m == 0 else "transit"

    @property
    def finished(self) -> bool:
        return self._descending and self._leg.arrived

    @property
    def committed_s(self) -> float:
        """Time to finish the present leg, listen there if it is a waypoint, and get home."""
        measures = self._leg.end == self.next_hover and self.listening_from_s is None
        hover_s = self.course.hover_s(self._leg.end) if measures else 0.0
        return self._leg.remaining_s + hover_s + self._home_s

    def follow(self, route: Route) -> None:
        self._leg = Guidance(self._leg.point, self._leg.point, self.course.settings)
        self._hovers = deque(stop for stop in route.stops if stop.is_hover)
        top = route.stops[-1] if route.stops else self._leg.point
        descent = [above(self._landing, min(_HANDOVER_M, top.alt_m))]
        if across_m(top, self._landing) > OVERHEAD_M:
            descent.insert(0, above(self._landing, top.alt_m))
        self._ahead = deque(zip(route.stops, route.home_s, strict=True))
        for stop in descent:
            self._ahead.append((stop, timing.landing_s(stop.alt_m, self.course.settings)))

    def head_for(self, course: Course, hovers: list[Stop]) -> None:
        if hovers:
            self._redirect(lambda here: course.onward(here, hovers, from_ground=False))
        else:
            self._redirect(self._way_home)
        if course is not self.course and not course.allows(course.pad, self._landing):
            self._landing = course.pad
        self.course, self._hovers = course, deque(hovers)

    def head_home(self) -> None:
        """Drop the remaining hovers and fly home. With none left, it is on its way already."""
        if self._hovers:
            self.head_for(self.course, [])

    def absorb(self, jump_m: Vector) -> None:
        """Handle an estimator reset: rejoin the leg slowly, and restart any measurement."""
        self._shift_m = added(self._shift_m, jump_m)
        self._hover = None
        if math.hypot(*jump_m) > _CORNER_M:  # the old estimate of the take-off point is void
            self._landing = self.course.pad

    def advance(
        self, now_s: float, step_s: float, here: Stop, fix: Fix, *, hold: bool
    ) -> Dwell | Miss | None:
        lagging = apart_m(here, moved(self._leg.point, self._shift_m)) > _LEASH_M
        self.lagging_s = self.lagging_s + step_s if lagging else 0.0
        redirected = self._wanted is not None
        self._leg.advance(step_s, brake=hold or lagging or redirected)
        self._rejoin(step_s)
        self._waited_s = self._waited_s + step_s if self._leg.at_rest else 0.0
        if redirected:
            self._find_route()
        elif hold:
            self._hover = None
        elif self._leg.arrived and self._leg.end == self.next_hover:
            return self._measure(now_s, here, fix)
        elif self._leg.arrived and self._ahead and self._may_turn(here):
            end, self._home_s = self._ahead.popleft()
            self._leg = Guidance(self._leg.point, end, self.course.settings)
        return None

    def setpoint(self, ground_amsl_m: float) -> Setpoint:
        point = moved(self._leg.point, self._shift_m)
        velocity_m_s, acceleration_m_s2 = self._leg.velocity_m_s, self._leg.acceleration_m_s2
        amsl_m = ground_amsl_m + point.alt_m
        return Setpoint(point.lat, point.lon, amsl_m, velocity_m_s, acceleration_m_s2)

    @property
    def _descending(self) -> bool:
        return not (self._ahead or self._hovers or self._wanted)

    def _may_turn(self, here: Stop) -> bool:
        """Whether the vehicle has reached the corner, or has had time to, so will not cut it."""
        return apart_m(here, self._leg.point) < _CORNER_M or self._waited_s > _CORNER_S

    def _measure(self, now_s: float, here: Stop, fix: Fix) -> Dwell | Miss | None:
        if self._hover is None:
            plan = self.course.settings
            margin_m = max(plan.margin_m, _LEAST_TOLERANCE_M)
            tolerance_m = min(self._settings.hover_tolerance_m, margin_m)
            patience_s = self._settings.settle_timeout_s
            motion = Motion(settle_s=plan.settle_s, dwell_s=self.course.dwell_s(self._leg.end))
            self._hover = Hover(self._leg.end, motion, tolerance_m, patience_s, now_s)
        event = None if any(self._shift_m) else self._hover.update(now_s, here, fix.velocity_m_s)
        if event:
            self._hover = None
            self._hovers.popleft()
        return event

    def _rejoin(self, step_s: float) -> None:
        if shift_m := math.hypot(*self._shift_m):
            self._shift_m = scaled(self._shift_m, max(0.0, 1 - _REJOIN_M_S * step_s / shift_m))
            if not self.course.allows(moved(self._leg.point, self._shift_m)):
                self._shift_m = ZERO

    def _redirect(self, wanted: Callable[[Stop], Route]) -> None:
        self._wanted, self._routing, self._hover = wanted, None, None

    def _way_home(self, here: Stop) -> Route:
        over_landing = across_m(here, self._landing) <= OVERHEAD_M
        return Route((), (), 0.0) if over_landing else self.course.home(here)

    def _find_route(self) -> None:
        if not self._leg.at_rest or (wanted := self._wanted) is None:
            return
        if self._routing is None:
            point, self._waited_s = self._leg.point, 0.0
            self._routing = self._defer(lambda: wanted(point))
        if not self._routing.done() and self._waited_s < _ROUTING_S:
            return
        error = self._routing.exception() if self._routing.done() else "it took too long."
        if error:  # the rest of the old route is the one way that is known to be safe
            self.lost_way = f"No new route was found, so the old one was flown home: {error}"
            self._hovers.clear()
        else:
            self.follow(self._routing.result())
        self._wanted = self._routing = None
