"""The station's slow side: what a page can ask about the site, the plan and the search."""

import contextlib
import threading
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from kcov_ros.client.shared_station import SharedStation
from kcov_ros.errors import BadInputError, CannotBeMetError, KcovError
from kcov_ros.formats.plan_file import plain_json
from kcov_ros.geo.frame import GeoPoint
from kcov_ros.geo.grid import position_facts, position_text
from kcov_ros.geo.site import Site
from kcov_ros.settings.search import SearchSettings
from kcov_ros.station import downloads, findings, form
from kcov_ros.station.desk_process import DeskSetup
from kcov_ros.station.draft import Draft
from kcov_ros.station.live_layers import LiveLayers
from kcov_ros.station.planning import PlanningGoals
from kcov_ros.station.watch import SearchWatch
from kcov_ros.types.plan import Plan

_SILENCE_S = 30.0
_PARAMETERS_S = 2.0
_PARAMETERS = [*form.SettingsForm.NAMES, "max_waypoints", "margin_m", "obstacle_radius_m"]


class Desk:
    """The station's state and slow work. The server calls its public methods, on any thread."""

    def __init__(self, setup: DeskSetup) -> None:
        self._station = station = SharedStation(setup.namespace, _SILENCE_S)
        self._draft, self._form = Draft(setup.site), form.SettingsForm(setup.settings)
        self._followed: Plan | None = None
        self._goals = PlanningGoals(station)
        self._watch = SearchWatch(station, SearchSettings(search_folder=setup.search_folder))
        self._layers = LiveLayers(station, self._watch, self._draft)
        threading.Thread(target=self._read_parameters, name="parameters", daemon=True).start()

    def state(self) -> dict[str, Any]:
        station, watch = self._station, self._watch
        with station.turn:
            self._follow()
            state = {
                "made_s": time.monotonic(),
                "site": self._draft.state(),
                "form": self._form.state(),
                "planning": self._goals.state(),
                "plan": watch.newest and findings.plan_facts(watch.newest, watch.outdated()),
                "has_measured": bool(watch.measured()),
                "has_localizer": bool(station.node.count_publishers(station.full_name("places"))),
                "is_rehearsal": watch.is_rehearsal,
                "search": findings.search_facts(watch),
                "layers": self._layers.state(),
            }
        return plain_json(state)

    def fields(self) -> dict[str, list[dict[str, Any]]]:
        return form.fields()

    def layer(self, title: str) -> bytes:
        return self._layers.packed(title)

    def read_files(self, paths: Sequence[Path], use: str, reading: Mapping[str, str]) -> None:
        self._draft.read_files(paths, use, form.reading_settings(reading, self._form.parameters))

    def draw(self, role: str, name: str, corners: Sequence[Any]) -> None:
        self._draft.draw(role, name, corners)

    def launch_at(self, position: str) -> None:
        self._draft.launch_at(GeoPoint.parse(position))

    def remove_at(self, position: str) -> str:
        return self._draft.remove_at(GeoPoint.parse(position))

    def undo(self) -> None:
        self._draft.undo()

    def clear(self) -> None:
        self._draft.clear()

    def discard(self) -> None:
        self._draft.discard()
        self._form.discard()

    def set(self, name: str, value: str) -> None:
        self._form.set(name, value)

    def plan(self, kind: str) -> None:
        """Begin a plan, a replan or a closer look (`refine`). The state tells how it goes."""
        if kind not in ("plan", "replan", "refine"):
            raise BadInputError(f"Unknown kind {kind!r}. Choose plan, replan or refine.")
        with self._station.turn:
            self._follow()
            site, values, newest = self._draft.site, self._form.values(), self._watch.newest
        if not site.targets and (newest or site != Site(())):
            raise BadInputError("There is nothing to search. Open a file, or draw a target.")
        if kind == "refine":
            if newest and site.targets != newest.site.targets:
                raise CannotBeMetError("The targets were changed. Replan, or discard the changes.")
            values = {name: values[name] for name in form.OF_A_CLOSER_LOOK}

        def on_plan(plan: Plan) -> None:
            self._watch.adopt(plan)
            self._draft.follow(plan.site, made_from=site)

        # With no site at all, the planner may have one of its own.
        self._goals.begin(site if site.targets else None, values, kind, on_plan)

    def cancel(self) -> None:
        self._goals.cancel()

    def locate(self, position: str) -> dict[str, Any]:
        """A position in any notation, in each of those that ground teams use."""
        point = GeoPoint.parse(position)
        grids = {"Degrees": "", "MGRS": "mgrs", "UTM": "utm"}
        texts = {title: position_text(point, grid) for title, grid in grids.items()}
        return {**position_facts(point), "texts": texts}

    def save(self, name: str, place_name: str | None, position: str) -> bytes:
        watch = self._watch
        with self._station.turn:
            if (run := watch.run()) is None:
                raise CannotBeMetError("There is nothing to save before the first plan.")
            is_flying = any(status.armed for status in watch.statuses.values())
            noted = downloads.with_caveats(
                run, is_rehearsal=watch.is_rehearsal, is_flying=is_flying, has_gaps=watch.has_gaps
            )
        if place_name is None:
            return downloads.search_file(noted, name)
        return downloads.place_file(run, name, place_name, GeoPoint.parse(position))

    def _follow(self) -> None:
        """Load the newest plan's site, and the last sweep's settings: a closer look's differ."""
        if (newest := self._watch.newest) and newest is not self._followed:
            self._followed = newest
            self._draft.follow(newest.site)
            self._form.follow(self._watch.sweep_and_looks()[0].settings)

    def _read_parameters(self) -> None:
        while True:
            with self._station.turn, contextlib.suppress(KcovError):
                self._form.parameters = self._station.planner_settings(_PARAMETERS)
            time.sleep(_PARAMETERS_S)
