"""What a report shows: a plan, and what a flight of it left in its folder."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from kcov_ros.errors import BadInputError
from kcov_ros.formats.emitters import read_emitters
from kcov_ros.formats.measurements import read_measurements
from kcov_ros.formats.places import read_places
from kcov_ros.formats.plan_file import closer_look_paths, read_plan
from kcov_ros.formats.track import TrackPoint, read_track
from kcov_ros.geo.frame import GeoPoint
from kcov_ros.parsing.text import Warn, ignore, read_json
from kcov_ros.rf.search_log import SearchLog
from kcov_ros.rf.where_to_look import likely_places
from kcov_ros.settings.localize import LocalizeSettings
from kcov_ros.types.estimate import Estimate
from kcov_ros.types.likely_place import LikelyPlace
from kcov_ros.types.measurement import Measurement
from kcov_ros.types.plan import Plan

_T = TypeVar("_T")


@dataclass(frozen=True)
class Run:
    """A plan and the files of its flight. None is a missing file, which is not an empty one."""

    plan: Plan
    closer_look: Plan | None = None
    track: list[TrackPoint] | None = None
    measurements: list[Measurement] | None = None
    emitters: list[Estimate] | None = None
    simulated_phones: dict[str, GeoPoint] | None = None
    result: dict[str, Any] | None = None
    unread: list[str] = field(default_factory=list)
    places: Sequence[LikelyPlace] = ()
    later_looks: Sequence[Plan] = ()

    @property
    def closer_looks(self) -> list[Plan]:
        return [*filter(None, [self.closer_look]), *self.later_looks]

    @cached_property
    def fleeting(self) -> frozenset[str]:
        """The emitters heard in only one burst, which the list of places covers instead."""
        rows = self.measurements if self.places else None
        return SearchLog.of(rows, ()).fleeting() if rows else frozenset()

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
    """Read a plan file or a run's folder. A damaged result file is left out with a warning."""
    plan = read_plan(plan_path(source))
    unread: list[str] = []

    def optional(name: str, read: Callable[[Path], _T]) -> _T | None:
        try:
            return read(source / name) if (source / name).exists() else None
        except BadInputError as error:
            unread.append(f"This report leaves out {name}. {error}")
            warn(unread[-1])
            return None

    looks = [look for p in closer_look_paths(source) if (look := optional(p.name, read_plan))]
    rows = optional("measurements.csv", read_measurements)
    places = optional("places.geojson", read_places)
    if places is None and rows is not None:
        places = likely_places(rows, LocalizeSettings(), plan, looks)
    return Run(
        plan,
        next(iter(looks), None),
        optional("track.csv", read_track),
        rows,
        optional("emitters.geojson", read_emitters),
        optional("truth.geojson", _read_phones),
        optional("run.json", _read_result),
        unread,
        places or (),
        looks[1:],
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
