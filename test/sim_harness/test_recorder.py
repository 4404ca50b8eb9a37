"""The bag holds all that was published, however far its recorder had fallen behind."""

import contextlib

import pytest
from helpers.ros import PATIENCE_S, Graph
from rclpy.duration import Duration
from rosbags.highlevel import AnyReader

from kcov_ros import msg
from kcov_ros.client.ground_station import GroundStation
from kcov_ros.sim_harness.recorder import recording


@pytest.mark.parametrize("interrupted", [False, True])
def test_messages_that_still_wait_at_the_end_are_written(tmp_path, interrupted):
    sent = [f"phone-{number}" for number in range(1500)]
    with (
        Graph(tmp_path) as graph,
        GroundStation() as station,
        contextlib.suppress(KeyboardInterrupt),
        recording(station, tmp_path / "bag", [""]),
    ):
        publisher = graph.node.create_publisher(msg.RfMeasurement, "rf_measurements", len(sent))
        graph.wait_until(publisher.get_subscription_count, "the recorder")
        for emitter in sent:
            publisher.publish(msg.RfMeasurement(emitter=emitter))
        assert publisher.wait_for_all_acked(Duration(seconds=PATIENCE_S))
        if interrupted:
            raise KeyboardInterrupt

    with AnyReader([tmp_path / "bag"]) as reader:
        rows = [reader.deserialize(data, each.msgtype) for each, _, data in reader.messages()]
    assert [row.emitter for row in rows] == sent
