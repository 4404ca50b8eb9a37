"""A run's folder: it holds one run, and earlier ones are moved aside whole."""

import fcntl
import hashlib
import itertools
import json
import os
import time
from collections.abc import Callable, Mapping
from pathlib import Path

from typing_extensions import Self

from kcov_ros.errors import BadInputError
from kcov_ros.formats.atomic import write_atomically
from kcov_ros.formats.plan_file import closer_look_paths, read_plan, write_plan
from kcov_ros.geo.site import Site
from kcov_ros.parsing.text import read_json
from kcov_ros.settings.base import Value
from kcov_ros.settings.plan import PlanSettings
from kcov_ros.settings.radio import RadioSettings
from kcov_ros.types.plan import Plan

_FORMAT = 1
_FIRST_PLAN = "first_plan.geojson"
_OF_A_RUN = (
    *("plan.geojson", "plan_refine.geojson", "track.csv", "measurements.csv", "truth.geojson"),
    *("emitters.geojson", "emitters.kml", "report.html", "run.json", "state", "bag", "bag-[0-9]*"),
    *("places.geojson", "plan_refine_[0-9]*.geojson"),
)


class RunFolder:
    """A run's folder, locked while open. Until `begin`, only a folder of logs is written."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.state = path.absolute() / "state"
        self._lock = -1
        try:
            path.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(path, os.O_RDONLY)
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self.logs = _unused(path.absolute() / "logs", time.strftime("%Y%m%d-%H%M%S"))
            self.logs.mkdir(parents=True)
        except OSError as error:
            self.__exit__()
            busy = isinstance(error, BlockingIOError)
            cause = "Another simulation is using it" if busy else error.strerror
            raise BadInputError(f"Cannot write in {path}: {cause}. Choose another -o.") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._lock >= 0:
            os.close(self._lock)

    def begin(
        self, plan: Plan, site: Site, given: Mapping[str, Value], warn: Callable[[str], None]
    ) -> None:
        if earlier := [found for pattern in _OF_A_RUN for found in self.path.glob(pattern)]:
            aside = _unused(self.path / "earlier", "run")
            aside.mkdir(parents=True)
            for found in earlier:
                found.rename(aside / found.name)
            warn(f"The earlier run in {self.path} was moved to {aside}.")
        write_plan(plan, self.path / "plan.geojson")
        request = {"format": _FORMAT, "site": _digest(site), "settings": dict(given)}
        write_atomically(self.state / "request.json", json.dumps(request, indent=1))

    def settings_to_resume(self, site: Site, given: Mapping[str, Value]) -> dict[str, Value]:
        """The run's saved settings, without its fault. `given` may not change plan or phones."""
        saved = self._saved_settings(site)
        fixed = self.plans()[0].settings | RadioSettings.pick(saved).as_dict()
        for spec in (*PlanSettings.specs(), *RadioSettings.specs()):
            if spec.name in given and given[spec.name] != fixed.get(spec.name, spec.default):
                raise BadInputError(
                    f"The run in {self.path} has {spec.label} {fixed.get(spec.name)}. "
                    "Keep that, or start anew without --resume."
                )
        return {**saved, "fault": "", **given}

    def plans(self) -> list[Plan]:
        """The sweep, and any closer looks."""
        files = [self.path / "plan.geojson", *closer_look_paths(self.path)]
        return [read_plan(file) for file in files]

    def add_closer_look(self, plan: Plan) -> None:
        number = 1 + len(closer_look_paths(self.path))
        write_plan(plan, self.path / f"plan_refine{f'_{number}' * (number > 1)}.geojson")

    def add_replan(self, plan: Plan) -> None:
        """It takes the sweep's place."""
        if not (first := self.state / _FIRST_PLAN).exists():
            write_atomically(first, (self.path / "plan.geojson").read_bytes())
        write_plan(plan, self.path / "plan.geojson")

    def replaced_plan(self) -> Plan | None:
        """After a replan, the plan by which the simulator placed the phones."""
        first = self.state / _FIRST_PLAN
        return read_plan(first) if first.exists() else None

    def journal(self, vehicle: int) -> Path:
        return self.state / f"journal-{vehicle}.jsonl"

    def new_truth(self) -> Path:
        """A new folder for the simulator's true tracks and events. Each resume gets its own."""
        return _unused(self.state, "truth")

    def new_bag(self) -> Path:
        return _unused(self.path, "bag")

    def _saved_settings(self, site: Site) -> dict[str, Value]:
        file = self.state / "request.json"
        if not file.is_file():
            raise BadInputError(f"{self.path} holds no run to resume. Leave out --resume.")
        request = read_json(file)
        try:
            if request["format"] > _FORMAT:
                raise BadInputError(f"{file} has format {request['format']}. Upgrade kcov_ros.")
            if request["site"] != _digest(site):
                raise BadInputError(
                    f"The run in {self.path} is of other targets, zones or another start. "
                    "Give the same ones, or start anew without --resume."
                )
            return dict(request["settings"])
        except (LookupError, TypeError, ValueError):
            raise BadInputError(f"{file} is damaged. Start anew without --resume.") from None


def _unused(parent: Path, name: str) -> Path:
    names = itertools.chain([name], (f"{name}-{number}" for number in itertools.count(2)))
    return next(parent / each for each in names if not os.path.lexists(parent / each))


def _digest(site: Site) -> str:
    roles = (site.targets, site.area, site.no_fly)
    shapes = [[(region.shape_lonlat.wkb, region.priority) for region in role] for role in roles]
    return hashlib.sha256(repr((shapes, site.start)).encode()).hexdigest()
