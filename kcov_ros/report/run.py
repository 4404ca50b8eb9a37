"""What a report shows: a plan, and what a flight of it left in its folder."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from kcov_ros.errors import BadInputError
from kcov_ros.formats.emitters import read_emitters
from kcov_ros.formats.measurements import read_measurements
from kcov_ros.formats.plan_file import read_plan
from kcov_ros.formats.text import Warn, ignore, read_json
from kcov_ros.formats.track import TrackPoint, read_track
from kcov_ros.geo.frame import GeoPoint
from kcov_ros.planning.plan import Plan
from kcov_ros.rf.estimate import Estimate
from kcov_ros.rf.measurement import Measurement

_T = TypeVar("_T")


@dataclass(frozen=True)
class Run:
    """None stands for a file that is not there: no emitters file is not the same as no emitters."""

    plan: Plan
    closer_look: Plan | None = None
    track: list[TrackPoint] | None = None
    measurements: list[Measurement] | None = None
    emitters: list[Estimate] | None = None
    simulated_phones: dict[str, GeoPoint] | None = None
    result: dict[str, Any] | None = None
    unread: list[str] = field(default_factory=list)

    @property
    def measured_waypoints(self) -> set[int] | None:
        if self.measurements is None:
            return None
        numbers = {row.waypoint for row in self.measurements if row.waypoint is not None}
        # A log from another tool may not number its hovers, which says nothing of what was flown.
        return numbers if numbers or not self.measurements else None


def plan_path(source: Path) -> Path:
    return source / "plan.geojson" if source.is_dir() else source


def read_run(source: Path, warn: Warn = ignore) -> Run:
    """A plan file, or a run's folder. One damaged file must not keep the rest from the team."""
    plan = read_plan(plan_path(source))
    unread: list[str] = []

    def optional(name: str, read: Callable[[Path], _T]) -> _T | None:
        try:
            return read(source / name) if (source / name).exists() else None
        except BadInputError as error:
            unread.append(f"This report leaves out {name}. {error}")
            warn(unread[-1])
            return None

    return Run(
        plan,
        optional("plan_refine.geojson", read_plan),
        optional("track.csv", read_track),
        optional("measurements.csv", read_measurements),
        optional("emitters.geojson", read_emitters),
        optional("truth.geojson", _read_phones),
        optional("run.json", _read_result),
        unread,
    )


def _read_phones(path: Path) -> dict[str, GeoPoint]:
    try:
        return {
            str(phone["properties"]["id"]): GeoPoint(*phone["geometry"]["coordinates"][1::-1])
            for phone in read_json(path)["features"]
        }
    except (LookupError, TypeError):
        raise BadInputError(f"{path} is not a list of phones from `kcov sim`.") from None


def _read_result(path: Path) -> dict[str, Any]:
    if not isinstance(result := read_json(path), dict):
        raise BadInputError(f"{path} is not a result of `kcov sim`.")
    return result
