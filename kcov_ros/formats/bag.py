"""A ROS 2 bag in MCAP, written without rosbag2."""

from pathlib import Path
from typing import Any, Final

from rosbags.interfaces import (
    Connection,
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from typing_extensions import Self

_VERSION: Final = 8  # Jazzy reads it, and so do later releases
_NEVER = QosTime(0, 0)


class BagWriter:
    """Writes serialised messages to a new bag `folder`.

    `definitions` is the folder of kcov_ros's .msg files, which are stored in the bag.
    """

    def __init__(self, folder: Path, definitions: Path) -> None:
        self._types = get_typestore(Stores.ROS2_JAZZY)
        own: dict[str, Any] = {}
        for file in definitions.glob("*.msg"):
            own |= get_types_from_msg(file.read_text(encoding="utf-8"), f"kcov_ros/msg/{file.stem}")
        self._types.register(own)
        self._writer = Writer(folder, version=_VERSION, storage_plugin=StoragePlugin.MCAP)
        self._writer.open()
        self._connections: dict[str, Connection] = {}

    def add_topic(self, topic: str, type_name: str, latched: bool) -> None:
        """Declare a topic. A `latched` one is latched on playback too, for late viewers."""
        offered = Qos(
            history=QosHistory.KEEP_LAST,
            depth=1 if latched else 100,
            reliability=QosReliability.RELIABLE,
            durability=QosDurability.TRANSIENT_LOCAL if latched else QosDurability.VOLATILE,
            deadline=_NEVER,
            lifespan=_NEVER,
            liveliness=QosLiveliness.AUTOMATIC,
            liveliness_lease_duration=_NEVER,
            avoid_ros_namespace_conventions=False,
        )
        self._connections[topic] = self._writer.add_connection(
            topic, type_name, typestore=self._types, offered_qos_profiles=[offered]
        )

    def write(self, topic: str, time_ns: int, cdr: bytes) -> None:
        self._writer.write(self._connections[topic], time_ns, cdr)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Close the bag, even after an error, which is when it is needed most."""
        self._writer.close()
