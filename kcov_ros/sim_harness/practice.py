"""A simulation that an operator plans and flies. Here the crew only sets up and fits batteries."""

import contextlib
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

from kcov_ros import msg
from kcov_ros.errors import KcovError
from kcov_ros.ros.convert import plan_from_msg, plan_to_msg
from kcov_ros.ros.isolation import Domain
from kcov_ros.ros.processes import stop
from kcov_ros.ros.runtime import LATCHED
from kcov_ros.sim_harness.crew import Aircraft, RunEnding
from kcov_ros.sim_harness.folder import RunFolder
from kcov_ros.sim_harness.run import Observer, SimRequest, SimulatedRun, confined
from kcov_ros.types.plan import Plan

# Opens the operator's station in the simulation's domain, given a folder for its searches.
OpenStation = Callable[[Path], contextlib.AbstractContextManager[Any]]
# On `plan`, a new simulator could first hear an older plan, or find the sender gone.
_SCENE_TOPIC = "scene_plan"


def practise(
    request: SimRequest, observer: Observer, open_station: OpenStation
) -> dict[str, Any] | None:
    """Runs until Ctrl-C. Returns the contents of run.json, or None if nothing was flown."""
    with RunFolder(request.out) as folder, Domain() as domain:
        run = _Practice(request, observer, folder, domain)
        try:
            with confined(domain), contextlib.ExitStack() as stack:
                run.start_planner(stack)
                stack.enter_context(open_station(domain.folder / "station"))
                run.attend()
        except KeyboardInterrupt:
            pass
        except KcovError as error:
            if not run.has_flown:
                raise
            return run.write(RunEnding("failed", str(error)))
        return run.write(run.ending()) if run.has_flown else None


class _Practice(SimulatedRun):
    """A simulation flown by hand. Each fresh plan made on the ground begins a new run."""

    @property
    def has_flown(self) -> bool:
        return any(craft.has_flown for craft in self._fleet)

    def attend(self) -> None:
        station, published = self._station, list[msg.CoveragePlan]()
        station.node.create_subscription(msg.CoveragePlan, "plan", published.append, LATCHED)
        self._scenes = station.node.create_publisher(msg.CoveragePlan, _SCENE_TOPIC, LATCHED)
        self._unflown: dict[str, Plan] = {}
        aloft: set[Aircraft] = set()
        while True:
            station.wait_until(lambda: published, 0.2)
            while published:
                self._take(plan_from_msg(published.pop(0)))
            for craft in self._fleet:
                status = craft.vehicle.latest
                if status and status.armed and status.plan_id in self._unflown:
                    self._store(self._unflown.pop(status.plan_id))
                if not craft.landed:
                    aloft.add(craft)
                elif craft in aloft:
                    aloft.remove(craft)
                    with contextlib.suppress(KcovError):  # it was started again at once
                        craft.swap_battery()

    def ending(self) -> RunEnding:
        for craft in self._fleet:
            status = craft.vehicle.latest
            if craft.has_flown:
                craft.ending = RunEnding(status.outcome, status.message)
                if not status.outcome:
                    craft.ending = RunEnding("failed", "Interrupted.")
        return super().ending()

    def _take(self, plan: Plan) -> None:
        self._observer.on_plan(plan)
        is_flying = not all(craft.landed for craft in self._fleet)
        if self._fleet and (is_flying or plan.measured or plan.summary.get("look")):
            self._unflown[plan.id] = plan
            return
        self._end_run()
        self._given["signal"] = plan.settings.get("signal", "beacon")  # for the phones
        self._folder.begin(plan, plan.site, self._given, self._observer.warn)
        self.has_plan = True
        self._scenes.publish(plan_to_msg(plan))
        self._start_vehicles(_SCENE_TOPIC)

    def _store(self, plan: Plan) -> None:
        if plan.summary.get("look"):
            self._folder.add_closer_look(plan)
        else:
            self._folder.add_replan(plan)

    def _end_run(self) -> None:
        """Stop the run's nodes, and write its results if it flew, or else remove it."""
        self._vital = {name: each for name, each in self._vital.items() if name == "planner"}
        stop(process for process in self._processes if process not in self._vital.values())
        if self.has_flown:
            self.write(self.ending())
        elif self._fleet:
            shutil.rmtree(self._folder.state)
            (self._folder.path / "plan.geojson").unlink()
        for craft in self._fleet:
            craft.vehicle.on_status = lambda _: None
        self._fleet, self._unflown = [], {}
