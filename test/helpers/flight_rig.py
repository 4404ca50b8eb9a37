"""The executor's loop and the simulated PX4 in one thread, with no ROS and no waiting."""

import dataclasses
from concurrent.futures import Future

from helpers.flights import Truth

from kcov_ros.flight.course import Course
from kcov_ros.flight.intake import Batch
from kcov_ros.flight.journal import read_journal
from kcov_ros.flight.link import Charge, CommandAck, Fix, Status, Telemetry
from kcov_ros.flight.logbook import Logbook
from kcov_ros.flight.loop import Loop
from kcov_ros.flight.mission import Mission
from kcov_ros.flight.recorder import Recorder
from kcov_ros.settings.executor import ExecutorSettings
from kcov_ros.settings.sim import SimSettings
from kcov_ros.sim_models.face import Rates
from kcov_ros.sim_models.px4 import Demand, Order
from kcov_ros.sim_models.vehicle import ModelVehicle
from kcov_ros.types.measurement import Sample

_COURSES = {}


def course_of(plan):
    key = (plan.id, repr(plan.settings), plan.measured)
    if key not in _COURSES:
        _COURSES[key] = Course(plan, 0, 120.0)
    return _COURSES[key]


def at_once(job):
    future = Future()
    try:
        future.set_result(job())
    except Exception as error:
        future.set_exception(error)
    return future


class Wire:
    """Both ends of a link with MAVLink's rates. `sent` has every setpoint and command, timed."""

    def __init__(self, px4, passes):
        self.telemetry, self.sent = Telemetry(), []
        self.has_battery = self.has_land_detector = True
        self._px4, self._passes, self._rates, self._incoming = px4, passes, Rates(), []

    def stream(self, setpoint):
        self.sent.append((self._px4.now_s, setpoint))
        local_m = self._px4.origin.to_local(setpoint.lat, setpoint.lon, setpoint.amsl_m)
        rates = setpoint.velocity_m_s, setpoint.acceleration_m_s2
        self._incoming.append(Demand(local_m, *rates, keeps_alive=True))

    def command(self, command):
        self.sent.append((self._px4.now_s, command))
        self._incoming.append(Order(command.number, command.parameters, self._px4.system_id))

    def receive(self):
        incoming, self._incoming = self._incoming, []
        return incoming

    def answer(self, order, result):
        self._tell(answer=CommandAck(self._px4.now_s, order.number, result))

    def report(self):
        px4, now_s = self._px4, self._px4.now_s
        if self._rates.due("status", now_s, 1.0):
            self._tell(status=Status(now_s, px4.armed, px4.mode, px4.failsafe))
            left_s = px4.battery_fraction * px4.full_battery_s
            charge = Charge(now_s, round(px4.battery_fraction, 2), left_s, px4.battery_is_critical)
            self._tell(
                charge=charge if self.has_battery else None,
                landed=px4.landed if self.has_land_detector else None,
            )
        if px4.located:
            place = px4.origin.to_global(px4.local_m)
            self._tell(
                heard_s=now_s, fix=Fix(now_s, *place, px4.airframe.velocity_m_s, 0, px4.resets)
            )
        else:
            self._tell(heard_s=now_s)

    def close(self):
        pass

    def _tell(self, **reports):
        if self._passes():
            self.telemetry = dataclasses.replace(self.telemetry, **reports)


class Rig:
    """`hear(now_s)` gives the samples of each half second; by default one, from one phone."""

    def __init__(self, folder, plan, *, sim=None, step_s=0.1, named_journal=True, **executor):
        self._journal = folder / "journal.jsonl" if named_journal else None
        self.folder, self.plan, self.step_s = folder, plan, step_s
        self.settings = ExecutorSettings(**executor)
        self.hear = lambda now_s: [Sample(now_s - 0.2, "phone", -70.0)]
        self.defer, self.executor_runs = at_once, True
        self.published, self.states = [], []
        self._rates = Rates()
        settings = SimSettings(**{"truth_folder": str(folder)} | (sim or {}))
        self.vehicle = ModelVehicle(0, settings, self._open_wire, 0.0)
        self.vehicle.prepare(plan)
        self.px4 = self.vehicle.px4
        self.start_executor()
        self.run(1.0)

    def _open_wire(self, px4, passes):
        self.link_works = lambda: True
        self.wire = Wire(px4, lambda: passes() and self.link_works())
        return self.wire

    def start_executor(self):
        self.recorder = Recorder(self.settings, list, self.published.append)
        self.logbook = Logbook(self.recorder, self._journal, self.folder)
        self.loop = Loop(self.settings, self.wire, self.recorder, lambda: self.px4.now_s)

    def restart_executor(self):
        """As a power cut does: whatever was not yet written is lost."""
        if self.recorder.journal:
            self.recorder.journal.close()
        self.start_executor()
        self.run(0.5)

    def close(self):
        self.logbook.close()
        self.vehicle.close()

    def start(self, plan=None, hold_s=0.0, rehearsal=False):
        course = self.logbook.open(course_of(plan or self.plan), rehearsal=rehearsal)
        self.mission = Mission(course, self.settings, lambda job: self.defer(job), hold_s)
        self.loop.mission = self.mission
        self.states.append(self.mission.state)
        return self.mission

    def change(self, plan):
        self.mission.change(course_of(plan))
        self.logbook.open(course_of(plan), carry_on=True)

    def step(self):
        self.vehicle.advance(self.step_s)
        self.vehicle.report()
        now_s = self.px4.now_s
        if self.executor_runs:
            self.loop.step()
            if self._rates.due("radio", now_s, 0.5) and self.vehicle.faults.receiver_works:
                self.recorder.intake.offer(Batch(now_s, 0.0, self.hear(now_s)))
                self.recorder.pump()
            elif not self.vehicle.faults.receiver_works:
                self.recorder.pump()
        if self.link_works():
            self.vehicle.listen()
        else:
            self.wire.receive()
        if (mission := self.loop.mission) and self.states[-1:] != [mission.state]:
            self.states.append(mission.state)

    def run(self, seconds):
        for _ in range(round(seconds / self.step_s)):
            self.step()

    def until(self, condition, limit_s=2000.0):
        end_s = self.px4.now_s + limit_s
        while not condition():
            assert self.px4.now_s < end_s, f"stuck after {self.states}"
            self.step()

    def until_state(self, state, then_s=0.0):
        self.until(lambda: self.mission.state == state)
        self.run(then_s)

    def until_measured(self, count, then_s=0.0):
        self.until(lambda: len(self.recorder.progress.measured) >= count)
        self.run(then_s)

    def finish(self):
        self.until(lambda: self.mission.ending)
        self.run(1.0)
        return self.mission.ending

    def fly(self, plan=None):
        self.start(plan)
        return self.finish()

    @property
    def truth(self):
        return Truth(self.folder)

    @property
    def journal(self):
        return read_journal(self._journal or self.logbook.search.journal_path(0))
