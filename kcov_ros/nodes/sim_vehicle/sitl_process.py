"""Runs a build of PX4 SITL as a child process, in lockstep and with no open port.

PX4 binds every MAVLink UDP port on all interfaces, so its links here are pseudo-terminals, which
it takes for serial ports.
"""

import contextlib
import fcntl
import os
import select
import signal
import tempfile
import tty
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from kcov_ros.errors import BadInputError, KcovError
from kcov_ros.ros.isolation import LOOPBACK
from kcov_ros.ros.processes import Process
from kcov_ros.sim_models.autopilot import PAD_AMSL_M
from kcov_ros.types.plan import Stop

_AIRFRAME = "sihsim_quadx"
# A busy kernel may stop PX4 some 50 ms late. What it flies meanwhile must stay under COM_OF_LOSS_T.
_TOP_SPEEDUP = 12
_WAKE_S = 0.05
_BOOTED = "Startup script returned successfully"
# In Hz. The executor asks for the rest of what it needs. TIMESYNC carries PX4's clock.
_TO_EXECUTOR = {"BATTERY_STATUS": 0.5, "GPS_GLOBAL_ORIGIN": 1}
_TO_SIMULATOR = {
    "TIMESYNC": 10,
    "HIL_STATE_QUATERNION": 10,
    "HEARTBEAT": 10,
    "EXTENDED_SYS_STATE": 2,
    "SYS_STATUS": 2,
}


@dataclass(frozen=True)
class DdsClient:
    """Where PX4's uXRCE-DDS client finds its agent on loopback, and its topics' namespace."""

    port: int
    namespace: str


def check_build(build: Path) -> None:
    """Raises unless the folder is a SITL build that has the SIH quadrotor."""
    how = (
        "Run `make px4_sitl` in PX4-Autopilot, 1.14 or later, and give its build/px4_sitl_default."
    )
    if not os.access(build / "bin/px4", os.X_OK):
        raise BadInputError(f"{build} has no program bin/px4. {how}")
    airframes = build.glob(f"etc/init.d-posix/airframes/*_{_AIRFRAME}")
    if not (any(airframes) and (build / "bin/px4-simulator_sih").exists()):
        raise BadInputError(f"The PX4 in {build} lacks the SIH simulator's {_AIRFRAME}. {how}")


class Terminal:
    """Our end of a pseudo-terminal. PX4 opens the other by its `name`."""

    def __init__(self) -> None:
        self.descriptor, self._far = os.openpty()
        self.name = os.ttyname(self._far)
        tty.setraw(self._far)
        os.set_blocking(self.descriptor, False)

    def read(self) -> bytes:
        data = b""
        with contextlib.suppress(BlockingIOError):
            while chunk := os.read(self.descriptor, 65_536):
                data += chunk
        return data

    def write(self, packet: bytes) -> None:
        """Send a packet. What does not fit in the buffer is lost, as on a serial port."""
        with contextlib.suppress(BlockingIOError):
            os.write(self.descriptor, packet)

    def close(self) -> None:
        os.close(self.descriptor)
        os.close(self._far)


class SitlProcess:
    """One boot of PX4 in a folder of its own, so that no parameter reaches the user's build.

    `instance` must be unique on the machine: PX4 names its lock and its shell's socket by it.
    `own` is the simulator's link to it, and `companion` the executor's.
    """

    def __init__(
        self,
        build: Path,
        instance: int,
        pad: Stop,
        parameters: Mapping[str, float],
        dds: DdsClient | None,
        log: Path | None,
    ) -> None:
        self.own, self.companion = Terminal(), Terminal()
        self._instance = instance
        self._folder = tempfile.TemporaryDirectory(prefix="kcov-px4-")
        folder = Path(self._folder.name)
        # PX4's stock start-up script looks for these two along PATH.
        (folder / "px4-rc.simulator").write_text(_before_the_simulator(pad, parameters))
        (folder / "px4-rc.mavlink").write_text(self._links(dds))
        environment = {
            name: value for name, value in os.environ.items() if not name.startswith("PX4_")
        } | {
            "PATH": os.pathsep.join([str(folder), os.environ.get("PATH", os.defpath)]),
            "PX4_SIMULATOR": "sihsim",
            "PX4_SIM_MODEL": _AIRFRAME,
            "PX4_SIM_SPEED_FACTOR": str(_TOP_SPEEDUP),
        }
        program, data = (str(build.absolute() / part) for part in ("bin/px4", "etc"))
        command = [program, "-d", "-i", str(instance), "-w", str(folder), data]
        try:
            self._process = Process(command, environment, log or folder / "px4.log")
        except OSError as error:
            raise BadInputError(f"Cannot start {program}: {error.strerror}.") from None
        self._keep_threads_in_step()

    @property
    def has_booted(self) -> bool:
        return _BOOTED in self._process.output()

    def hold(self) -> None:
        """Start lockstep: the kernel stops PX4 whenever it sends on `own`, until `run`.

        So PX4's clock waits for the simulation, however late this process is woken.
        """
        self._keep_threads_in_step()
        descriptor = self.own.descriptor
        fcntl.fcntl(descriptor, fcntl.F_SETOWN, self._process.popen.pid)
        fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGSTOP)
        fcntl.fcntl(descriptor, fcntl.F_SETFL, os.O_NONBLOCK | os.O_ASYNC)

    def run(self) -> bytes:
        """Let PX4 run for a moment. Returns what it sent on `own`, which may be nothing."""
        if not self._process.alive:
            raise KcovError(self._process.why_it_ended())
        if waiting := self.own.read():
            return waiting
        self._process.popen.send_signal(signal.SIGCONT)
        select.select([self.own.descriptor], [], [], _WAKE_S)
        return self.own.read()

    def close(self) -> None:
        self._process.kill()
        self.own.close()
        self.companion.close()
        self._folder.cleanup()
        for name in ("px4_lock", "px4-sock"):
            Path(f"/tmp/{name}-{self._instance}").unlink(missing_ok=True)

    def _keep_threads_in_step(self) -> None:
        """Put PX4 on one core, with its threads in the order that it relies on.

        The timers' thread must not be interrupted by one that it wakes, or PX4's timers can stop
        for good. The simulator's moves the clock, so it must go last, or samples are lost.
        """
        policies = {"wkr_hrt": os.SCHED_OTHER, "sih": os.SCHED_IDLE}
        cores = sorted(os.sched_getaffinity(0))
        for thread in Path(f"/proc/{self._process.popen.pid}/task").glob("*"):
            with contextlib.suppress(FileNotFoundError, ProcessLookupError):  # it has ended
                policy = policies.get((thread / "comm").read_text().strip(), os.SCHED_BATCH)
                os.sched_setaffinity(int(thread.name), {cores[self._instance % len(cores)]})
                os.sched_setscheduler(int(thread.name), policy, os.sched_param(0))

    def _links(self, dds: DdsClient | None) -> str:
        lines = []
        links = {self.own: _TO_SIMULATOR} | ({} if dds else {self.companion: _TO_EXECUTOR})
        for terminal, streams in links.items():
            lines.append(f"mavlink start -d {terminal.name} -b 921600 -r 40000 -m custom -Z")
            lines += [f"mavlink stream -d {terminal.name} -s {s} -r {streams[s]}" for s in streams]
        if dds:
            namespace = f"-n {dds.namespace.strip('/')}" if dds.namespace else ""
            lines += [
                "param set UXRCE_DDS_SYNCT 0",
                "param set UXRCE_DDS_PTCFG 1",
                "param compare -s UXRCE_DDS_PTCFG 1 || localhost=-l",  # 1.14 has the flag instead
                f"px4-uxrce_dds_client --instance {self._instance} start -t udp -h {LOOPBACK} "
                f"-p {dds.port} $localhost {namespace}",
            ]
        return "\n".join(lines) + "\n"


def _before_the_simulator(pad: Stop, parameters: Mapping[str, float]) -> str:
    """A shell script that sets the parameters, and then starts PX4's simulator as usual."""
    settings = "".join(f"param set {name} {value:g}\n" for name, value in parameters.items())
    return f"""{settings}
param set SIH_LOC_H0 {PAD_AMSL_M}
case "$(param show -q SIH_LOC_LAT0)" in  # degrees, or in older releases 1e-7 degrees
    *.*) param set SIH_LOC_LAT0 {pad.lat:.7f}; param set SIH_LOC_LON0 {pad.lon:.7f};;
    *) param set SIH_LOC_LAT0 {pad.lat * 1e7:.0f}; param set SIH_LOC_LON0 {pad.lon * 1e7:.0f};;
esac
alias uxrce_dds_client=:  # the stock one would look for the agent of a real vehicle
alias logger=: tone_alarm=:  # nobody reads the log or hears the tunes
. "${{R}}etc/init.d-posix/px4-rc.simulator"
"""
