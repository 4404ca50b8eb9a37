"""The names of PX4's uXRCE-DDS topics, which differ between releases."""

import importlib
from types import ModuleType

from kcov_ros.errors import BadInputError
from kcov_ros.settings.base import Settings, parse_assignments

_TOPICS = {
    "vehicle_status": "out",
    "vehicle_local_position": "out",
    "battery_status": "out",
    "vehicle_land_detected": "out",
    "vehicle_command_ack": "out",
    "vehicle_gps_position": "out",
    "offboard_control_mode": "in",
    "trajectory_setpoint": "in",
    "vehicle_command": "in",
}


class Px4Topics:
    """The type and name of each PX4 topic, for the px4_msgs that is installed.

    From PX4 1.16 a message with a MESSAGE_VERSION above 0 has `_v<N>` on its topic.
    """

    def __init__(self, namespace: str = "", overrides: str = "") -> None:
        self._messages = _import_px4_msgs()
        self._prefix = f"{namespace.rstrip('/')}/fmu" if namespace else "fmu"
        self._overrides = parse_assignments(filter(str.strip, overrides.split(",")))
        Settings.refuse_unknown(self._overrides, _TOPICS)

    def is_built(self, topic: str) -> bool:
        """Whether px4_msgs has the topic's message. Some builds leave most of them out."""
        return hasattr(self._messages, _message_name(topic))

    def kind(self, topic: str) -> type:
        kind: type = getattr(self._messages, _message_name(topic))
        return kind

    def name(self, topic: str) -> str:
        version = getattr(self.kind(topic), "MESSAGE_VERSION", 0)
        versioned = f"{topic}_v{version}" if version else topic
        return f"{self._prefix}/{_TOPICS[topic]}/{self._overrides.get(topic, versioned)}"


def _message_name(topic: str) -> str:
    return "SensorGps" if topic == "vehicle_gps_position" else topic.title().replace("_", "")


def _import_px4_msgs() -> ModuleType:
    try:
        return importlib.import_module("px4_msgs.msg")
    except ImportError:
        raise BadInputError(
            "The link `dds` needs the ROS package px4_msgs, which is not installed. Build the "
            "branch of github.com/PX4/px4_msgs that matches the firmware, such as release/1.16, "
            "and source it. The link `mavsdk` works without it."
        ) from None
