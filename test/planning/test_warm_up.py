"""A started planner node has called `warm_up`, and must compile nothing for its first goal."""

import subprocess
import sys

SCRIPT = """
import gc
import numba
from shapely import box
from kcov_ros.geo.site import Region, Site
from kcov_ros.planning.pipeline import make_plan, warm_up
from kcov_ros.settings.plan import PlanSettings

def compiled():
    loops = [each for each in gc.get_objects() if type(each) is numba.core.registry.CPUDispatcher]
    ours = [loop for loop in loops if loop.__module__.startswith("kcov_ros")]
    return {(loop.__module__, loop.__name__, types) for loop in ours for types in loop.signatures}

warm_up()
before = compiled()
assert len(before) > 5
zone = Region(box(8.003, 47.001, 8.004, 47.002))
site = Site((Region(box(8, 47, 8.007, 47.004)),), no_fly=(zone,))
for solver in ("qaoa", "auto", "local", "ilp", "greedy", "anneal", "genetic", "square-grid"):
    make_plan(site, PlanSettings(solver=solver, spacing_m=55, time_limit_s=1, allow_partial=True))
for more in ({"signal": "wifi"}, {"max_waypoints": 9}, {"vehicles": 2}, {"coverage": "lattice"}):
    make_plan(site, PlanSettings(time_limit_s=1, **more))
print(*sorted(map(str, compiled() - before)), sep="\\n", end="")
"""


def test_no_loop_is_compiled_after_warming_up():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, ""), done.stderr
