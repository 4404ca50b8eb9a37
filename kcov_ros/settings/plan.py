"""Settings of a plan: what it must achieve, and with which vehicles."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from kcov_ros.errors import BadInputError
from kcov_ros.settings.base import setting
from kcov_ros.settings.ceiling import CeilingSettings
from kcov_ros.settings.motion import Motion
from kcov_ros.settings.signal import SIGNALS, SignalSettings
from kcov_ros.settings.solver import LAYOUTS, SolverSettings

SHORTEST_LIMIT_S = 5.0  # a time limit under this is overrun before the plan is made any coarser
PICKED_BY_SIGNAL = ("range_m", "listen_s", "max_hdop")


@dataclass(frozen=True, kw_only=True)
class PlanSettings(CeilingSettings, SignalSettings, Motion, SolverSettings):
    """Settings of a plan. `signal` sets those in PICKED_BY_SIGNAL that are not given."""

    range_m: float = setting(
        150.0, "Slant range at which a phone is heard.", flag="--range", within=(1, 20_000)
    )
    altitude_m: float = setting(
        80.0, "Hover height above the ground.", flag="--altitude", within=(1, 5000)
    )
    k: int = setting(3, "Waypoints that must hear each place.", flag="--k", within=(1, 1000))
    listen_s: float = setting(
        0.0,
        "Least time for which each place is within range, transit included; dwells grow to fit.",
        flag="--listen",
        within=(0, 3600),
    )
    spacing_m: float = setting(
        0.0,
        "Spacing of the candidate lattice; 0 is a quarter of the ground radius.",
        flag="--spacing",
        within=(0, 20_000),
    )
    margin_m: float = setting(
        2.0, "Taken off the ground radius for hover error.", flag="--margin", within=(0, 1000)
    )
    coverage: str = setting(
        "area",
        "Cover every point of the targets, or only their lattice points as the paper does.",
        flag="--coverage",
        choices=("area", "lattice"),
    )
    allow_partial: bool = setting(
        False,
        "Plan even if some places cannot be heard k times; they are marked as uncovered.",
        flag="--allow-partial",
    )
    max_waypoints: int = setting(
        0,
        "Cover as much as this many waypoints can, weighted by priority; 0 is no budget.",
        flag="--max-waypoints",
        within=(0, 1_000_000),
    )
    max_hdop: float = setting(
        0.0,
        "Add waypoints until the HDOP over the targets is at most this; 0 only reports it.",
        flag="--max-hdop",
        within=(0, 1000),
    )
    clearance_m: float = setting(
        5.0, "Distance kept from no-fly zones.", flag="--clearance", within=(0, 5000)
    )
    vehicles: int = setting(1, "Vehicles that fly at once.", flag="--vehicles", within=(1, 16))
    separation_m: float = setting(
        10.0,
        "Least distance between vehicles. Each flies at a height of its own.",
        flag="--separation",
        within=(2, 200),
    )
    endurance_s: float = setting(
        0.0,
        "Flight time of one battery, reserve included; 0 is no limit.",
        flag="--endurance",
        within=(0, 86_400),
    )
    reserve_fraction: float = setting(
        0.2, "Share of the endurance left unused.", flag="--reserve", within=(0, 0.9)
    )
    shorten: bool = setting(
        True, "Exchange waypoints for others that shorten the route.", flag="--shorten"
    )
    slide: bool = setting(
        True,
        "When shortening under the area rule, let waypoints leave the lattice, and remove those "
        "that this frees.",
        flag="--slide",
    )
    tour: str = setting(
        "best",
        "How waypoints are ordered. lin-kernighan is python-tsp's, which knows no time limit.",
        choices=("best", "lin-kernighan"),
    )
    terrain: str = setting(
        "", "A GeoTIFF of ground heights; without one the ground is flat.", flag="--terrain"
    )
    terrain_unit: str = setting(
        "",
        "Unit of the terrain file's heights, where the file leaves it in doubt.",
        flag="--terrain-unit",
        choices=("", "m", "ft", "us-ft"),
    )
    ground_clearance_m: float = setting(
        30.0,
        "Least height of a leg over terrain, and of the lowest of several vehicles.",
        flag="--ground-clearance",
        within=(1, 5000),
    )

    def __new__(cls, **given: Any) -> Any:
        # Only here can a value that was given be told from the same value by default.
        settings = super().__new__(cls)
        vars(settings)["_given"] = frozenset(given)
        return settings

    def __post_init__(self) -> None:
        super().__post_init__()
        given, signal = vars(self).pop("_given"), SIGNALS[self.signal]
        can_spread = self.k >= 3 and not self.max_waypoints and self.solver not in LAYOUTS
        picks = signal.reach_m, signal.listen_s, signal.max_hdop * can_spread
        for name, value in zip(PICKED_BY_SIGNAL, picks, strict=True):
            if name not in given:
                object.__setattr__(self, name, value)
        if self.altitude_m >= self.range_m == signal.reach_m and self.signal != "beacon":
            raise BadInputError(
                f"The signal {self.signal} has a range of about {signal.reach_m:g} m, so it cannot "
                f"reach an altitude of {self.altitude_m:g} m. If it is safe there, fly lower, as "
                f"with --altitude {signal.reach_m / 2:g}. If you have measured more, give --range."
            )
        if self.altitude_m >= self.range_m:
            raise BadInputError(
                f"The altitude ({self.altitude_m:g} m) is at or above the radio range "
                f"({self.range_m:g} m), so nothing on the ground is heard. Fly lower."
            )
        if self.radius_m < 1:
            raise BadInputError(
                f"The margin ({self.margin_m:g} m) leaves under 1 m of the ground radius "
                f"({self.radius_m + self.margin_m:.1f} m). Lower the margin or the altitude."
            )
        if self.max_hdop and self.k < 3:
            raise BadInputError(
                "An HDOP needs three waypoints. With --max-hdop, give --k 3 or more."
            )
        if self.solver in LAYOUTS and (self.max_hdop or self.max_waypoints):
            raise BadInputError(
                f"{self.solver} is a fixed layout, so it cannot meet --max-hdop or "
                "--max-waypoints. Choose another solver."
            )
        if self.max_hdop and self.max_waypoints:
            raise BadInputError(
                "--max-hdop adds waypoints and --max-waypoints caps them. Give one of the two."
            )
        if 0 < self.spacing_m < 1:
            raise BadInputError("Hovers under 1 m apart are one place. Give --spacing 1 or more.")

    @property
    def battery_s(self) -> float:
        """The time that one sortie may take."""
        return self.endurance_s * (1 - self.reserve_fraction) if self.endurance_s else math.inf

    @property
    def radius_m(self) -> float:
        """The ground radius that planning relies on: sqrt(l² - h²), less the margin."""
        return math.sqrt(self.range_m**2 - self.altitude_m**2) - self.margin_m


def layered(parameters: Mapping[str, Any], *later: Mapping[str, Any]) -> dict[str, Any]:
    """Merge a node's parameters with later layers, such as a plan's and a goal's settings.

    A node has a value for every parameter, so one at its default counts as not given. When a layer
    changes `signal`, the values that the old signal picked are dropped.
    """
    values = _unpicked(parameters, "beacon")
    for layer in later:
        before = values.get("signal", "beacon")
        if SignalSettings.pick({"signal": before, **layer}).signal != before:
            values = _unpicked(values, before)
        values |= layer
    return values


def _unpicked(values: Mapping[str, Any], signal: str) -> dict[str, Any]:
    picks = PlanSettings(signal=signal, altitude_m=1)
    picked = {name for name in PICKED_BY_SIGNAL if values.get(name) == getattr(picks, name)}
    return {name: value for name, value in values.items() if name not in picked}
