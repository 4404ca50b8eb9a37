"""The executor's settings. Speeds, the dwell and the battery reserve come with the plan."""

from dataclasses import dataclass

from kcov_ros.settings.base import Settings, setting
from kcov_ros.settings.ceiling import CeilingSettings
from kcov_ros.settings.search import SearchSettings

EXECUTOR_FAULTS = ("executor-hang", "executor-kill")


@dataclass(frozen=True, kw_only=True)
class LinkSettings(Settings):
    link: str = setting(
        "mavsdk",
        "How PX4 is reached: MAVLink through MAVSDK, or uXRCE-DDS with px4_msgs.",
        flag="--link",
        choices=("mavsdk", "dds"),
    )


@dataclass(frozen=True, kw_only=True)
class ExecutorSettings(CeilingSettings, SearchSettings, LinkSettings):
    mavlink_url: str = setting(
        "udpin://127.0.0.1:14540",
        "Where MAVSDK finds PX4: udpin://HOST:PORT, udpout://HOST:PORT or serial://DEVICE:BAUD.",
    )
    px4_namespace: str = setting(
        "", "The namespace of PX4's fmu/ topics, such as /px4_1; empty is the executor's own."
    )
    px4_topics: str = setting(
        "",
        "Topic names that replace those derived from px4_msgs, such as "
        "'vehicle_status=vehicle_status_v2', with commas between them.",
    )
    system_id: int = setting(
        0, "PX4's MAV_SYS_ID; 0 takes that of the first vehicle heard.", within=(0, 255)
    )
    vehicle: int = setting(0, "Which of the plan's vehicles this is, from 0.", within=(0, 15))
    journal: str = setting(
        "", "The file for progress and measurements; empty is one in the search's own folder."
    )
    rehearsal: bool = setting(
        False, "Nothing flown counts towards a real search. A simulated vehicle implies it."
    )
    start_tolerance_m: float = setting(
        15.0, "How far from the plan's launch point the vehicle may stand.", within=(0.5, 500)
    )
    battery_s: float = setting(
        0.0,
        "Flight time of a full battery; 0 takes the plan's endurance, else PX4's estimate, "
        "else 20 minutes.",
        within=(0, 86_400),
    )
    preflight_timeout_s: float = setting(
        20.0, "How long a goal waits for the checks before arming to pass.", within=(1, 600)
    )
    hover_tolerance_m: float = setting(
        2.0,
        "How far from a waypoint the vehicle may measure. A smaller margin in the plan wins.",
        within=(0.5, 50),
    )
    settle_timeout_s: float = setting(
        20.0, "Extra time at a waypoint before it is reported as missed.", within=(1, 600)
    )
    link_timeout_s: float = setting(
        2.0, "Time without a position after which PX4's failsafe is left to act.", within=(0.5, 10)
    )
    receiver_timeout_s: float = setting(
        3.0, "Time without an rf_samples message that means a dead receiver.", within=(1, 60)
    )
    max_rows_per_s: int = setting(
        500, "Samples kept per second. The rest are counted and dropped.", within=(10, 10_000)
    )
    sim_fault: str = setting(
        "",
        "Make the executor itself fail after its first waypoint. Needs use_sim_time.",
        choices=("", *EXECUTOR_FAULTS),
    )
