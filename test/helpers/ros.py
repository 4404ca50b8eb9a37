"""A ROS domain of its own for a test, with real node processes in it.

    with Graph(tmp_path) as graph:
        graph.start("planner", {"solver": "greedy"})
        plans = graph.collect(CoveragePlan, "plan", LATCHED)
        graph.wait_until(lambda: plans, "a plan")

Callbacks of `graph.node` run on the test's own thread, and only while it waits.
"""

import contextlib
import os
import time
from unittest import mock

import rclpy
from rclpy.action import ActionClient
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from kcov_ros.ros.isolation import Domain
from kcov_ros.ros.processes import NodeSpec, Process, start_node, stop

PATIENCE_S = 90.0  # only a failing test waits this long, so it can allow for a loaded machine


class Graph:
    """While it is open, os.environ leads into it. `domain.port(i)` is a free UDP port."""

    def __init__(self, folder):
        self.logs = folder / "logs"
        self.logs.mkdir(parents=True, exist_ok=True)
        self.processes = []
        self._stack = contextlib.ExitStack()
        self.domain = self._stack.enter_context(Domain())
        self.env = dict(os.environ, ROS_LOG_DIR=str(self.logs))
        self.domain.confine(self.env)
        self._stack.enter_context(mock.patch.dict(os.environ, self.env, clear=True))
        self.context = rclpy.Context()
        rclpy.init(
            args=["--ros-args", "--disable-external-lib-logs"],
            context=self.context,
            domain_id=self.domain.id,
            signal_handler_options=SignalHandlerOptions.NO,
        )
        self._stack.callback(self.context.try_shutdown)
        self.node = rclpy.create_node("test", context=self.context)
        self._stack.callback(self.node.destroy_node)
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.node)
        self._stack.callback(self.executor.shutdown)
        self._stack.callback(stop, self.processes)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stack.close()
        for process in self.processes:  # pytest shows this if the test failed
            print(f"--- {process.log.name}\n{process.output()[-4000:]}")

    def start(self, executable, parameters=None, *, namespace="", remappings=None, config=None):
        """Start one of our nodes. The Process has `alive`, `kill()`, `output()` and `popen`."""
        spec = NodeSpec(executable, parameters or {}, namespace, remappings or {})
        self.processes.append(start_node(spec, self.env, self.logs, config))
        return self.processes[-1]

    def run(self, *command):
        """Start any other program in this domain."""
        log = self.logs / f"program_{len(self.processes)}.log"
        self.processes.append(Process([str(word) for word in command], self.env, log))
        return self.processes[-1]

    def wait_until(self, condition, what="the condition", timeout_s=PATIENCE_S):
        """Spin until `condition()` is true, and return it."""
        deadline_s = time.monotonic() + timeout_s
        while not (value := condition()):
            assert time.monotonic() < deadline_s, f"waited {timeout_s:g} s for {what}"
            self.executor.spin_once(timeout_sec=0.02)
        return value

    def spin(self, seconds):
        end_s = time.monotonic() + seconds
        self.wait_until(lambda: time.monotonic() >= end_s, timeout_s=seconds + PATIENCE_S)

    def result(self, future, timeout_s=PATIENCE_S):
        self.wait_until(future.done, "an answer", timeout_s)
        return future.result()

    def collect(self, kind, topic, qos=1000):
        """A list that fills with the topic's messages."""
        messages = []
        self.node.create_subscription(kind, topic, messages.append, qos)
        return messages

    def publish(self, message, topic, qos=10):
        """Publish once someone listens. The publisher is returned, and stays."""
        publisher = self.node.create_publisher(type(message), topic, qos)
        self.wait_until(publisher.get_subscription_count, f"a subscriber to {topic}")
        publisher.publish(message)
        return publisher

    def call(self, kind, name, request=None):
        client = self.node.create_client(kind, name)
        self.wait_until(client.service_is_ready, f"the service {name}")
        return self.result(client.call_async(request or kind.Request()))

    def send_goal(self, kind, name, goal=None, feedback=None):
        """The goal's handle. Feedback is appended to the list `feedback`."""
        client = ActionClient(self.node, kind, name)
        self.wait_until(client.server_is_ready, f"the action {name}")
        heard = None if feedback is None else lambda message: feedback.append(message.feedback)
        return self.result(client.send_goal_async(goal or kind.Goal(), heard))

    def goal_result(self, handle, timeout_s=PATIENCE_S):
        return self.result(handle.get_result_async(), timeout_s).result
