"""One simulated vehicle: PX4 behind its link, its faults, and the record of what it truly did."""

import json
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Any, Generic, TextIO, TypeVar

from kcov_ros.errors import BadInputError, CannotBeMetError
from kcov_ros.flight.link import LAND, OFFBOARD
from kcov_ros.flight.projection import above
from kcov_ros.geo.frame import GeoPoint
from kcov_ros.settings.sim import AMPLE_S, ENDURANCE_MARGIN, SimSettings
from kcov_ros.sim_models.autopilot import SimulatedPx4
from kcov_ros.sim_models.face import Face, Rates
from kcov_ros.sim_models.faults import Faults
from kcov_ros.sim_models.px4 import Demand, Order, Px4
from kcov_ros.types.plan import Plan, Stop

_TRACK_S = 0.5
_LAG_S = 0.25
_GOAL_EXPECTED_S = 30.0

# Opens a link for a PX4, given what decides whether each packet gets through.
OpenFace = Callable[[Px4, Callable[[], bool]], Face]
_Px4 = TypeVar("_Px4", bound=SimulatedPx4)


class SimulatedVehicle(ABC, Generic[_Px4]):
    """The base of a simulated vehicle, without its link. `make_px4` gets a system id and log."""

    def __init__(
        self,
        index: int,
        settings: SimSettings,
        make_px4: Callable[[int, Callable[..., None]], _Px4],
        boot_s: float,
    ) -> None:
        self.index, self._settings, self._boot_s = index, settings, boot_s
        self.px4 = make_px4(index + 1, self._log)
        self.px4.full_battery_s = settings.sim_battery_s or AMPLE_S  # it is reported at once
        fault = settings.fault if index == 0 else ""
        self.faults = Faults(fault, self.px4, settings.wind_m_s, settings.phone_seed)
        # A lagging executor skips steps, and so thin a stream would not survive packet loss.
        self._lag_s = 0.0 if fault == "packet-loss" else _LAG_S
        self._rates = Rates()
        self._streamed_s = self._readied_s = -math.inf
        self._events = self._open(f"events-{index}.jsonl", "")
        self._track = self._open(f"track-{index}.csv", "time,lat,lon,alt_m\n")
        if settings.pad and index == 0:
            pad = GeoPoint.parse(settings.pad)
            self._place(Stop(pad.lat, pad.lon, 0.0))

    @property
    def awaits_setpoint(self) -> bool:
        """Whether an executor that was streaming has fallen behind the clock."""
        return self._lag_s < self.px4.now_s - self._streamed_s < math.inf

    @property
    def is_losing_stream(self) -> bool:
        """Whether the clock has stopped waiting for setpoints that PX4 still expects."""
        return self._streamed_s == -math.inf and self.px4.is_streamed_to

    @property
    def is_idle(self) -> bool:
        return not self.px4.armed and self._streamed_s == -math.inf

    @property
    def is_watched(self) -> bool:
        """Whether an executor that is not streaming may be waiting, with a time-out, for it."""
        if self.px4.armed:
            return self.px4.mode == LAND and not self.px4.failsafe
        return self.is_idle and self.px4.now_s - self._readied_s < _GOAL_EXPECTED_S

    def stop_waiting(self) -> None:
        self._streamed_s = -math.inf

    def prepare(self, plan: Plan) -> None:
        """Place the vehicle on the plan's pad, with a battery that suits the plan."""
        sorties = [sortie for sortie in plan.sorties if sortie.vehicle == self.index]
        endurance_s = ENDURANCE_MARGIN * float(plan.settings.get("endurance_s", 0))
        ample_s = max([AMPLE_S, *(10 * sortie.duration_s for sortie in sorties)])
        self.px4.full_battery_s = self._settings.sim_battery_s or endurance_s or min(ample_s, 1e6)
        if self.px4.pad is None:
            start = plan.site.start or plan.origin
            self._place(
                above(sorties[0].stops[-1], 0.0) if sorties else Stop(start.lat, start.lon, 0)
            )
        if sorties:
            self._readied_s = self.px4.now_s
            self.faults.prepare(plan, self.index)

    def swap_battery(self) -> None:
        if self.px4.armed:
            raise CannotBeMetError("The vehicle is armed. Land first.")
        self.px4.swap_battery()
        self._readied_s = self.px4.now_s
        self._log("battery-swap")

    @abstractmethod
    def listen(self) -> None:
        """Take in all that the executor has sent. It never blocks."""

    @abstractmethod
    def report(self) -> None:
        """Send the executor the telemetry that is due."""

    def advance(self, step_s: float) -> None:
        px4 = self.px4
        self.faults.advance(step_s)
        px4.advance(step_s)
        if px4.armed and px4.mode != OFFBOARD and not px4.failsafe:  # no setpoint is owed
            self.stop_waiting()
        due = self._track and px4.armed and self._rates.due("track", px4.now_s, _TRACK_S)
        if due and self._track and (place := px4.true_place):
            time_s = self._boot_s + px4.now_s
            self._track.write(f"{time_s:.3f},{place.lat:.8f},{place.lon:.8f},{place.alt_m:.2f}\n")

    def close(self) -> None:
        for opened in (self._events, self._track):
            if opened:
                opened.close()

    def _hear_stream(self, passes: bool) -> None:
        self._streamed_s = self.px4.now_s  # a lost packet still shows that its sender keeps up
        if passes:
            self.px4.keep_alive()

    def _place(self, pad: Stop) -> None:
        side_m = -self._settings.origin_distance_m / math.sqrt(2)
        self.px4.place(pad, (side_m, side_m, self._settings.origin_below_m))

    def _log(self, event: str, **details: Any) -> None:
        if self._events:
            record = {"time": round(self._boot_s + self.px4.now_s, 3), "event": event, **details}
            self._events.write(json.dumps(record) + "\n")

    def _open(self, name: str, header: str) -> TextIO | None:
        if not self._settings.truth_folder:
            return None
        path = Path(self._settings.truth_folder) / name
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            file = path.open("a", buffering=1, encoding="utf-8")
            file.write("" if file.tell() else header)
        except OSError as error:
            raise BadInputError(f"Cannot write {path}: {error.strerror}.") from None
        return file


class ModelVehicle(SimulatedVehicle[Px4]):
    """Our model of PX4, behind either link."""

    def __init__(
        self, index: int, settings: SimSettings, open_face: OpenFace, boot_s: float
    ) -> None:
        super().__init__(index, settings, Px4, boot_s)
        self._face = open_face(self.px4, self.faults.packet_passes)

    def listen(self) -> None:
        px4 = self.px4
        for incoming in self._face.receive():
            passes = self.faults.packet_passes()
            if isinstance(incoming, Order):
                if passes and (result := px4.obey(incoming)) is not None:
                    self._face.answer(incoming, result)
                continue
            if not isinstance(incoming, Demand) or incoming.keeps_alive:
                self._hear_stream(passes)
            if isinstance(incoming, Demand) and passes:
                if px4.mode == OFFBOARD:
                    px4.demand = incoming
                elif not incoming.keeps_alive:  # on DDS it would reach the controller
                    self._log("stray-setpoint")

    def report(self) -> None:
        self._face.report()

    def close(self) -> None:
        self._face.close()
        super().close()


Vehicle = ModelVehicle  # its name in release 0.1
