"""The simulated vehicles."""

from dataclasses import dataclass

from kcov_ros.settings.base import setting
from kcov_ros.settings.executor import EXECUTOR_FAULTS, LinkSettings
from kcov_ros.settings.radio import RadioSettings
from kcov_ros.settings.receiver import ListeningSettings

AMPLE_S = 3600.0  # the least that a battery lasts, where neither setting nor plan says
ENDURANCE_MARGIN = 1.1  # how much longer it lasts than the plan counts on
FAULTS = (
    "pilot-takeover",
    "low-battery",
    "arm-denied",
    "no-gps",
    "ekf-reset",
    "wind",
    "packet-loss",
    "link-loss",
    *EXECUTOR_FAULTS,
    "receiver-dead",
    "gps-advisory",
    "gps-loss",
    "power-cycle",
)


@dataclass(frozen=True, kw_only=True)
class PhonesSettings(RadioSettings, ListeningSettings):
    """Settings of the simulated phones, and of the receiver that hears them."""


@dataclass(frozen=True, kw_only=True)
class SimSettings(LinkSettings, PhonesSettings):
    speedup: float = setting(
        20.0,
        "Simulated seconds per real second, as far as the machine keeps up.",
        flag="--speedup",
        within=(0.1, 200),
    )
    fault: str = setting(
        "", "What goes wrong with the first vehicle.", flag="--fault", choices=("", *FAULTS)
    )
    px4_build: str = setting(
        "",
        "A build of PX4 SITL, such as PX4-Autopilot/build/px4_sitl_default, that flies in place of "
        "our model.",
        flag="--px4",
    )
    vehicle_namespaces: str = setting(
        "", "One namespace per vehicle, with commas between them; empty is a single vehicle."
    )
    mavlink_ports: str = setting(
        "14540",
        "Each executor's UDP port on 127.0.0.1, with commas between them. Vehicles without one "
        "count up from the last.",
    )
    pad: str = setting("", "LAT,LON of the first vehicle; empty is the plan's launch point.")
    origin_distance_m: float = setting(
        0.0, "How far south-west of the pad PX4's local origin lies.", within=(0, 20_000)
    )
    origin_below_m: float = setting(
        0.0, "How far below the pad PX4's local origin lies.", within=(-1000, 1000)
    )
    sim_battery_s: float = setting(
        0.0,
        "Flight time of a full battery; 0 is a tenth over the plan's endurance, or ample.",
        within=(0, 86_400),
    )
    wind_m_s: float = setting(
        0.0, "Mean wind, which gusts by half; the fault `wind` makes 0 into 8.", within=(0, 40)
    )
    lockstep_s: float = setting(
        3.0, "Real time for which the clock waits for a late setpoint.", within=(0, 60)
    )
    clock_start_s: float = setting(
        0.0, "The clock starts at this Unix time, if it is later than now.", within=(0, 2**31 - 1)
    )
    truth_folder: str = setting(
        "", "Where each vehicle's true track and events are written; empty writes nothing."
    )
