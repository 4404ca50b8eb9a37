"""How promptly the planner node gives feedback, answers and cancels while it solves.

python benchmarks/planner_node.py SITE_FILE
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from rcl_interfaces.srv import GetParameters
from table_rows import header

from kcov_ros.action import PlanCoverage
from kcov_ros.formats.site import read_site
from kcov_ros.ros.convert import site_to_msgs

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
from helpers.ros import Graph

SOLVING_S = 6.0


class Arrivals(list[float]):
    def append(self, _: object) -> None:
        super().append(time.monotonic())


def main() -> None:
    targets = site_to_msgs(read_site(Path(sys.argv[1])))[1]
    header("Solver", "Longest gap in feedback, s", "Slowest answer, s", "Cancel to result, s")
    with tempfile.TemporaryDirectory() as folder, Graph(Path(folder)) as graph:
        graph.start("planner")
        parameters = graph.node.create_client(GetParameters, "planner/get_parameters")
        for solver in ("qaoa", "auto", "ilp"):
            goal = PlanCoverage.Goal(targets=targets, settings=[f"solver={solver}"])
            arrivals, answers_s = Arrivals(), []
            handle = graph.send_goal(PlanCoverage, "plan_coverage", goal, arrivals)
            graph.wait_until(arrivals.__len__)
            while (asked_s := time.monotonic()) < arrivals[0] + SOLVING_S:
                graph.result(parameters.call_async(GetParameters.Request(names=["k"])))
                answers_s.append(time.monotonic() - asked_s)
                graph.spin(0.1)
            handle.cancel_goal_async()
            assert graph.goal_result(handle).error_code == PlanCoverage.Result.CANCELLED
            figures = np.diff(arrivals).max(), max(answers_s), time.monotonic() - asked_s
            print(f"| {solver} | " + " | ".join(f"{each:.2f}" for each in figures) + " |")
        sys.stdout = sys.stderr  # the node's log follows


if __name__ == "__main__":
    main()
