"""Converts logged heights, above sea level or of unstated zero, to heights above launch."""

from collections.abc import Collection
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from kcov_ros.errors import BadInputError
from kcov_ros.geo.frame import Floats
from kcov_ros.parsing.text import Warn

_USUAL_CEILING_M = 120.0  # of small drones, by law in most countries
_IMPLAUSIBLE_M = 500.0  # no phone is heard from here
_LOW_M = -20.0
_CLIMB_M = 5.0  # more than a fix wanders on the ground
_FASTEST_CLIMB_M_S = 10.0
_GROUND = "--ground-amsl, the launch point's height above the sea"
_HEIGHT = "--height, the height flown above the launch point"


class HeightsFrom(Enum):
    LAUNCH = auto()
    SEA = auto()
    UNSTATED = auto()


# A table's columns of heights, the most telling first, and the other headings of each.
HEIGHT_COLUMNS = {
    "relative_alt_m": ("relative_alt", "alt_rel", "rel_alt", "height_above_takeoff"),
    "alt_m": ("alt", "altitude", "altitude_m", "height_m"),
    "altitude_msl_m": (
        *("amsl", "amsl_m", "msl", "alt_amsl", "alt_amsl_m", "altitude_amsl", "altitude_amsl_m"),
        *("alt_msl", "alt_msl_m", "altitude_msl", "ele", "elevation", "gps_alt", "gps_altitude"),
    ),
}
_ZEROS = dict(
    zip(HEIGHT_COLUMNS, (HeightsFrom.LAUNCH, HeightsFrom.UNSTATED, HeightsFrom.SEA), strict=True)
)


def height_column(columns: Collection[str]) -> tuple[str, HeightsFrom]:
    """Which of `HEIGHT_COLUMNS` to read from a table, and what it counts from."""
    name = next((name for name in HEIGHT_COLUMNS if name in columns), "alt_m")
    return name, _ZEROS[name]


@dataclass(frozen=True)
class GivenHeights:
    """The user's --ground-amsl and --height. Heights known to be above launch ignore both."""

    ground_amsl_m: float | None = None
    height_m: float | None = None


def above_launch(
    times_s: Floats,
    heights_m: Floats,
    zero: HeightsFrom,
    given: GivenHeights,
    source: object,
    warn: Warn,
    *,
    is_track: bool = False,
) -> Floats:
    """The heights converted to metres above the launch point, with gaps interpolated.

    `heights_m` are in order of time, with NaN for none. Only a track is taken to begin on the
    ground.
    """
    if not len(heights_m):
        return heights_m
    if given.height_m is not None and zero is not HeightsFrom.LAUNCH:
        return np.full(len(heights_m), given.height_m)
    missing = ~np.isfinite(heights_m)
    if zero is not HeightsFrom.LAUNCH and not missing.all():
        known = ~missing
        missing[known] = _unmeasured(times_s[known], heights_m[known], zero, is_track)
    if missing.all():
        other = "" if is_track else ", or the flight's --track"
        raise BadInputError(f"{source} has no heights in metres. Give {_HEIGHT}{other}.")
    if missing.any():
        warn(
            f"{missing.sum()} of {len(missing)} fixes in {source} have no true height, and take "
            "it from their neighbours."
        )
        between_m = np.interp(times_s, times_s[~missing], heights_m[~missing])
        heights_m = np.where(missing, between_m, heights_m)
    if zero is not HeightsFrom.LAUNCH:
        ground_m = given.ground_amsl_m
        if ground_m is None:
            ground_m = _ground_m(heights_m, zero, is_track, source, warn)
        if ground_m is None:
            return heights_m
        heights_m = heights_m - ground_m
    usual_m = np.median(heights_m)
    if not _LOW_M <= usual_m <= _IMPLAUSIBLE_M:
        warn(f"The heights in {source} come to about {usual_m:,.0f} m above the launch point.")
    return heights_m


def _unmeasured(
    times_s: Floats, heights_m: Floats, zero: HeightsFrom, is_track: bool
) -> np.ndarray:
    """A mask of the heights that are not real measurements.

    A GNSS receiver writes 0 until it knows its height, and its first guess may be far off.
    """
    zeros = heights_m == 0
    rest_m = heights_m[~zeros]
    if not is_track:
        return zeros & (zero is HeightsFrom.SEA or _least_m(rest_m) > _USUAL_CEILING_M)
    steps_m = np.abs(np.diff(heights_m))
    sudden = steps_m > np.minimum(_FASTEST_CLIMB_M_S * np.diff(times_s), _IMPLAUSIBLE_M)
    # Zeros are the ground itself unless the track leaps from them, and takes off only later.
    leaps = (sudden & (zeros[:-1] != zeros[1:])).any() or _least_m(rest_m) > _USUAL_CEILING_M
    takes_off = _least_m(rest_m) > _CLIMB_M and _climbs(rest_m)
    unmeasured = zeros & ((leaps and takes_off) or _least_m(rest_m) > _IMPLAUSIBLE_M)
    wild = sudden & (steps_m > _USUAL_CEILING_M) & ~zeros[:-1] & ~zeros[1:]
    for step in np.flatnonzero(wild[: len(wild) // 4]):
        unmeasured[: step + 1] |= _climbs(heights_m[step + 1 :])
    return unmeasured


def _ground_m(
    heights_m: Floats, zero: HeightsFrom, is_track: bool, source: object, warn: Warn
) -> float | None:
    """The launch point's height on the file's scale, or None if the heights stand as they are."""
    first_m, usual_m = float(heights_m[0]), float(np.median(heights_m))
    if is_track and zero is HeightsFrom.SEA:
        if not _climbs(heights_m) or heights_m[-1] - first_m < _LOW_M:
            warn(
                f"Heights are taken from the first point of {source}, at {first_m:,.0f} m, but it "
                f"does not take off and land there. If it begins in the air, give {_GROUND}."
            )
        return first_m
    if is_track and _climbs(heights_m) and not _LOW_M <= first_m <= _USUAL_CEILING_M:
        warn(
            f"{source} begins at a height of {first_m:,.0f} m, which is taken for the launch "
            "point's height above the sea. If it is not, give --ground-amsl."
        )
        return first_m
    if zero is HeightsFrom.SEA or usual_m > _IMPLAUSIBLE_M:
        raise BadInputError(
            f"The heights in {source}, about {usual_m:,.0f} m, "
            f"{'are' if zero is HeightsFrom.SEA else 'must be'} above the sea and not above the "
            f"launch point. Give {_GROUND}; or {_HEIGHT}."
        )
    raised = is_track and _climbs(heights_m) and abs(first_m) > _CLIMB_M
    if raised or not _LOW_M <= usual_m <= _USUAL_CEILING_M:
        warn(
            f"The heights in {source}, from {heights_m.min():,.0f} to {heights_m.max():,.0f} m, "
            f"are taken as above the launch point. If they are above the sea, give {_GROUND}."
        )
    return None


def _climbs(heights_m: Floats) -> bool:
    return bool(heights_m.max() - heights_m[0] >= _CLIMB_M)


def _least_m(heights_m: Floats) -> float:
    return float(np.abs(heights_m).min()) if len(heights_m) else 0.0
