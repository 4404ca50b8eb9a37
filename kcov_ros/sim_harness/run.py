"""One simulated mission: start the nodes, plan, fly, end the nodes, write the files."""

import contextlib
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from kcov_ros import msg
from kcov_ros.client.ground_station import GroundStation
from kcov_ros.errors import KcovError
from kcov_ros.geo.site import Site
from kcov_ros.nodes.sim_vehicle.sitl_vehicle import check_firmware_settings
from kcov_ros.progress import Progress
from kcov_ros.ros import node_specs
from kcov_ros.ros.dds_topics import Px4Topics
from kcov_ros.ros.isolation import Domain
from kcov_ros.ros.processes import NodeSpec, Process, start_node, stop
from kcov_ros.settings.base import Value
from kcov_ros.settings.plan import PICKED_BY_SIGNAL
from kcov_ros.settings.sim import SimSettings
from kcov_ros.sim_harness import layout, results
from kcov_ros.sim_harness.crew import Aircraft, Crew, RunEnding
from kcov_ros.sim_harness.folder import RunFolder
from kcov_ros.sim_harness.recorder import recording
from kcov_ros.types.plan import Plan

_SILENCE_S = 90.0  # generous, since a node that has died is noticed at once
_CHECK_S = 0.2
_BETWEEN_RUNS_S = 60.0
_WORST_FIRST = ("failed", "taken_over", "returned", "refused", "completed")
_NO_FILES: dict[str, Value] = {
    "auto_plan": False,
    "targets_file": "",
    "area_file": "",
    "no_fly_file": "",
}


@dataclass(frozen=True)
class SimRequest:
    site: Site
    given: Mapping[str, Value]
    out: Path
    resume: bool = False
    refine: bool = False
    bag: bool = False


Request = SimRequest  # its name in release 0.1


@dataclass(frozen=True)
class Observer:
    say: Callable[[str], None]
    warn: Callable[[str], None]
    on_progress: Callable[[Progress], None]
    on_plan: Callable[[Plan], None]
    on_status: Callable[[msg.MissionStatus], None]


def simulate(request: SimRequest, observer: Observer) -> dict[str, Any]:
    """Run a simulated mission, and return the contents of run.json.

    Once there is a plan, the files are written however the run ends.
    """
    with RunFolder(request.out) as folder, Domain() as domain:
        run = SimulatedRun(request, observer, folder, domain)
        try:
            with confined(domain), contextlib.ExitStack() as stack:
                run.plan_and_fly(stack)
        except KcovError as error:
            if not run.has_plan:
                raise
            return run.write(RunEnding("failed", str(error)))
        except KeyboardInterrupt:
            if run.has_plan:
                observer.say(f"saving what was measured in {folder.path}; --resume carries on")
                run.write(RunEnding("failed", "Interrupted."))
            raise
        return run.write(run.ending())


@contextlib.contextmanager
def confined(domain: Domain) -> Iterator[None]:
    """Confine this process, which is the ground station, to the simulation's ROS domain."""
    before = dict(os.environ)
    domain.confine(os.environ)
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(before)


class SimulatedRun:
    """The nodes of one simulation, and its folder."""

    def __init__(
        self, request: SimRequest, observer: Observer, folder: RunFolder, domain: Domain
    ) -> None:
        self._request, self._observer = request, observer
        self._folder, self._domain = folder, domain
        self._given = dict(request.given)
        if request.resume:
            self._given = folder.settings_to_resume(request.site, request.given)
        self._vehicles = int(node_specs.in_force("planner", self._given)["vehicles"])
        simulator = node_specs.in_force("sim_vehicle", self._given)
        self._speedup = float(simulator["speedup"])
        if simulator["px4_build"]:
            check_firmware_settings(SimSettings.pick(simulator))
            self._given["px4_build"] = str(Path(str(simulator["px4_build"])).absolute())
        if simulator["link"] == "dds":
            Px4Topics()  # says so now, not after the planning, if px4_msgs is missing
        self._processes: list[Process] = []
        self._first: dict[str, tuple[NodeSpec, Process]] = {}  # of each executable
        self._vital: dict[str, Process] = {}
        self._fleet: list[Aircraft] = []
        self._refine_note = ""
        self.has_plan = False

    def start_planner(self, stack: contextlib.ExitStack) -> None:
        self._observer.say(f"starting the nodes in ROS domain {self._domain.id}, on loopback")
        self._station = station = stack.enter_context(GroundStation(timeout_s=_SILENCE_S))
        stack.callback(stop, self._processes)
        station.node.create_timer(_CHECK_S, self._check_nodes)
        self._start(layout.simulated_planner({**self._given, **_NO_FILES}, self._vehicles))

    def plan_and_fly(self, stack: contextlib.ExitStack) -> None:
        self.start_planner(stack)
        request, folder, station = self._request, self._folder, self._station
        plans = folder.plans() if request.resume else [self._plan()]
        self.has_plan = True
        self._observer.on_plan(plans[-1])
        if request.bag:
            namespaces = layout.vehicle_namespaces(self._vehicles)
            stack.enter_context(recording(station, folder.new_bag(), namespaces))
        self._start_vehicles()
        crew = Crew(station, self._fleet, self._speedup)
        if request.resume:
            station.publish_plan(plans[-1])
            crew.carry_on(plans[-1])
        closer_look = self._plan_closer_look if request.refine else None
        if len(plans) > 1:
            crew.follow_on(plans[-1], closer_look)
        else:
            crew.fly(plans[0], closer_look)

    def ending(self) -> RunEnding:
        endings = [craft.ending for craft in self._fleet if craft.ending]
        worst = min(endings, key=lambda ending: _WORST_FIRST.index(ending.outcome))
        if worst.outcome == "refused" and any(craft.has_flown for craft in self._fleet):
            return RunEnding("returned", worst.message)
        return worst

    def write(self, ending: RunEnding) -> dict[str, Any]:
        facts = {
            "outcome": ending.outcome,
            "message": ending.message,
            "landed": all(craft.landed for craft in self._fleet),
            "refine_note": self._refine_note,
            "px4_build": self._given.get("px4_build", ""),
        }
        return results.write_results(self._folder, self._given, facts)

    def _start(self, spec: NodeSpec) -> Process:
        config = node_specs.config_file(spec.executable)
        process = start_node(spec, os.environ, self._folder.logs, config)
        self._processes.append(process)
        self._first.setdefault(spec.executable, (spec, process))
        if spec.executable != "executor":  # whose end is an outcome, which the crew reports
            self._vital[spec.executable] = process
        return process

    def _check_nodes(self) -> None:
        for name, process in self._vital.items():
            if process.alive:
                continue
            if name == "sim_vehicle" or not self.has_plan:
                raise KcovError(process.why_it_ended())
            del self._vital[name]
            self._observer.warn(process.why_it_ended())  # a flight goes on without the others
            return

    def _plan(self) -> Plan:
        site = self._request.site
        self._station.publish_site(site)
        # As parameters, those at their defaults could not be told from those left to the signal.
        chosen = {name: self._given[name] for name in PICKED_BY_SIGNAL if name in self._given}
        plan = self._station.plan(site, chosen, on_progress=self._observer.on_progress)
        self._folder.begin(plan, site, self._given, self._observer.warn)
        return plan

    def _start_vehicles(self, scene_topic: str = "plan") -> None:
        """The simulator lays out its scene from the first plan on `scene_topic`."""
        folder = self._folder
        last_s = max((point.time_s for point in results.true_track(folder)), default=0.0)
        given = self._given | {"truth_folder": str(folder.new_truth())}
        given["clock_start_s"] = last_s and last_s + _BETWEEN_RUNS_S
        journals = [folder.journal(index) for index in range(self._vehicles)]
        simulator, *executors = layout.simulated_vehicles(
            given, self._vehicles, self._domain, journals
        )
        self._start(node_specs.simulated_localizer(given))
        self._start(replace(simulator, remappings={**simulator.remappings, "plan": scene_topic}))
        for spec in executors:
            craft = Aircraft(self._station, spec.namespace, self._start(spec))
            craft.vehicle.on_status = self._observer.on_status
            self._fleet.append(craft)
        for craft in self._fleet:
            craft.await_executor()
        if node_specs.in_force("sim_vehicle", given)["fault"] == "power-cycle":
            self._fleet[0].power_cycle = self._power_cycle

    def _power_cycle(self) -> Process:
        """Kill every node that the first vehicle would carry, and start each anew."""
        self._observer.say("a power cycle: the executor, planner and localizer start anew")
        on_board = [self._first[name] for name in ("planner", "localizer", "executor")]
        for _, process in on_board:
            process.kill()
        return [self._start(spec) for spec, _ in on_board][-1]

    def _plan_closer_look(self) -> Plan | None:
        try:
            if "planner" not in self._vital:
                raise KcovError("The planner has stopped.")
            plan = self._station.plan(refine=True, on_progress=self._observer.on_progress)
        except KcovError as error:
            self._refine_note = str(error)
            return None
        self._refine_note = ""
        self._folder.add_closer_look(plan)
        self._observer.say(f"a closer look: {len(plan.waypoints)} more waypoints")
        return plan
