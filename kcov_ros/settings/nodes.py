"""Each node's name, and the settings that are its parameters."""

from kcov_ros.settings.base import Settings
from kcov_ros.settings.executor import ExecutorSettings
from kcov_ros.settings.localize import LocalizerSettings
from kcov_ros.settings.planner import PlannerSettings
from kcov_ros.settings.receiver import ReceiverSettings
from kcov_ros.settings.sim import PhonesSettings, SimSettings

NODES: dict[str, type[Settings]] = {
    "planner": PlannerSettings,
    "executor": ExecutorSettings,
    "localizer": LocalizerSettings,
    "receiver": ReceiverSettings,
    "sim_vehicle": SimSettings,
    "sim_phones": PhonesSettings,
}
