"""Records a simulation's topics in a bag, in simulated time."""

import contextlib
import functools
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path as PathMessage
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription
from rosgraph_msgs.msg import Clock
from visualization_msgs.msg import MarkerArray

from kcov_ros import msg
from kcov_ros.client.ground_station import GroundStation
from kcov_ros.formats.bag import BagWriter
from kcov_ros.ros.node_specs import shared
from kcov_ros.ros.runtime import LATCHED

_LAST_WORDS_S = 0.5
_EVERY_MESSAGE = QoSProfile(depth=2000)
_NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
_OF_THE_MISSION = {
    "mission_area": (msg.MissionArea, LATCHED),
    "target_regions": (msg.TargetRegions, LATCHED),
    "plan": (msg.CoveragePlan, LATCHED),
    "waypoint_path": (PathMessage, LATCHED),
    "markers": (MarkerArray, LATCHED),
    "places": (msg.SearchPlaces, LATCHED),
    "emitters": (msg.EmitterEstimates, LATCHED),
    "emitter_markers": (MarkerArray, LATCHED),
    "rf_measurements": (msg.RfMeasurement, _EVERY_MESSAGE),
    "diagnostics": (DiagnosticArray, _EVERY_MESSAGE),
}
_OF_A_VEHICLE = {
    "mission_status": msg.MissionStatus,
    "true_status": msg.MissionStatus,
    "pose": PoseStamped,
    "rf_samples": msg.RfSamples,
}


@contextlib.contextmanager
def recording(station: GroundStation, folder: Path, namespaces: Sequence[str]) -> Iterator[None]:
    node = station.node
    topics = {f"/{name}": how for name, how in _OF_THE_MISSION.items()}
    for namespace in namespaces:
        for name, kind in _OF_A_VEHICLE.items():
            topics[f"/{namespace}/{name}".replace("//", "/")] = (kind, _EVERY_MESSAGE)
    with contextlib.suppress(ImportError):  # not among the ROS wheels
        from tf2_msgs.msg import TFMessage

        topics["/tf"] = (TFMessage, _EVERY_MESSAGE)
    now_ns = time.time_ns()  # the simulated clock starts no earlier

    def tick(message: Clock) -> None:
        nonlocal now_ns
        now_ns = max(now_ns, message.clock.sec * 10**9 + message.clock.nanosec)

    with BagWriter(folder, shared("msg")) as bag, contextlib.ExitStack() as listeners:
        heard: dict[str, Subscription] = {}

        def write(topic: str, cdr: bytes) -> None:
            bag.write(topic, now_ns, cdr)
            write_waiting(topic)

        def write_waiting(topic: str) -> None:
            """ROS hands over one message a turn, and so falls behind a fast simulation."""
            listener = heard[topic]
            with listener.handle:
                while taken := listener.handle.take_message(listener.msg_type, True):
                    bag.write(topic, now_ns, taken[0])

        clock = node.create_subscription(Clock, "/clock", tick, _NEWEST)
        listeners.callback(node.destroy_subscription, clock)
        for topic, (kind, qos) in topics.items():
            package = kind.__module__.partition(".")[0]
            bag.add_topic(topic, f"{package}/msg/{kind.__name__}", latched=qos is LATCHED)
            heard[topic] = node.create_subscription(
                kind, topic, functools.partial(write, topic), qos, raw=True
            )
            listeners.callback(node.destroy_subscription, heard[topic])
            listeners.callback(write_waiting, topic)
        yield
        station.wait_until(lambda: False, _LAST_WORDS_S)
