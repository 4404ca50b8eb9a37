"""The sim_phones node, with the test in the executor's place."""

import itertools

from helpers.flights import small_plan, stop_at
from helpers.ros import Graph
from rcl_interfaces.msg import ParameterValue
from rcl_interfaces.srv import GetParameters

from kcov_ros.msg import MissionStatus, RfSamples
from kcov_ros.ros.convert import plan_to_msg, stop_to_msg
from kcov_ros.ros.runtime import LATCHED


def test_phones_are_heard_only_in_a_rehearsal(tmp_path):
    rehearsal, seconds = ParameterValue(bool_value=False), itertools.count(1)
    with Graph(tmp_path) as graph:
        node = graph.start("sim_phones", {"phones": 2})
        answer = GetParameters.Response(values=[rehearsal])
        graph.node.create_service(GetParameters, "executor/get_parameters", lambda *_: answer)
        statuses = graph.node.create_publisher(MissionStatus, "mission_status", LATCHED)
        status = MissionStatus(armed=True, position=[stop_to_msg(stop_at(40, 20))])

        def report():
            status.header.stamp.sec = next(seconds)
            statuses.publish(status)

        graph.node.create_timer(0.1, report)
        batches = graph.collect(RfSamples, "rf_samples")
        graph.publish(plan_to_msg(small_plan()), "plan", LATCHED)
        graph.wait_until(lambda: "`rehearsal` is false" in node.output(), "the refusal")
        assert not batches

        def names():
            return {sample.emitter for batch in batches for sample in batch.samples}

        rehearsal.bool_value = True
        graph.wait_until(lambda: len(names()) == 2, "both phones")
    assert node.output().count("Simulated phone") == 2
    assert not [name for name in names() if name.startswith("phone")]
