from helpers.ros import Graph
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_msgs.msg import String

from kcov_ros.ros.runtime import LATCHED, subscribe_to_any


def test_each_message_is_heard_once_whatever_its_qos(tmp_path):
    with Graph(tmp_path) as graph:
        node, heard = graph.node, []
        node.create_publisher(String, "words", LATCHED).publish(String(data="earlier"))
        latched = node.create_publisher(String, "words", LATCHED)
        unsure = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
        best_effort = node.create_publisher(String, "words", unsure)
        subscribe_to_any(node, String, "words", lambda message: heard.append(message.data))
        graph.wait_until(
            lambda: latched.get_subscription_count() == 3 and best_effort.get_subscription_count()
        )
        graph.wait_until(lambda: heard == ["earlier"])
        for count, publisher in enumerate([latched, latched, best_effort], start=2):
            publisher.publish(String(data="same"))
            graph.wait_until(lambda wanted=count: len(heard) >= wanted)
            graph.spin(0.1)
        assert heard == ["earlier", "same", "same", "same"]
