"""How fast Return home reaches the executor from the live map, and how smooth the map is.

python benchmarks/station.py SITE_FILE [PRESSES]
"""

import contextlib
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from action_msgs.msg import GoalStatus, GoalStatusArray
from table_rows import header, row

from kcov_ros.ros.timed_subscription import MessageTimes, TimedSubscription

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
from helpers.browser import chromium
from helpers.station import StationProcess, open_tab, press, set_speedup

DRAGS = 10
NOTE_PRESSES = """addEventListener("click", (event) => {
  window.pressedS = (performance.timeOrigin + event.timeStamp) / 1000;
}, true)"""
NOTE_FRAMES = """() => {
  window.frameMs = [];
  const note = (ms) => (frameMs.push(ms), requestAnimationFrame(note));
  requestAnimationFrame(note);
}"""
# More requests than a browser has connections, each of which takes the station seconds.
KEEP_BUSY = """(text) => {
  if (window.isBusy) return;
  window.isBusy = true;
  const post = (path, body) => fetch(path, { method: "POST", body });
  const body = new FormData();
  body.append("file", new File([text], "site"));
  const paths = [1, 2, 3].map((n) => `save/report.html?${n}`);
  paths.push(...["Coverage depth", "HDOP", "Still to search"].map((t) => `layer?title=${t}`));
  const work = [post("desk/plan", '{"kind": "replan"}'), post("files", body)];
  work.push(...paths.map((path) => fetch(path)));
  Promise.allSettled(work).then(() => (window.isBusy = false));
}"""


class Flights:
    """Starts flights, and tells when the executor said that it was cancelling one."""

    def __init__(self, ground: Any) -> None:
        self.ground, self.vehicle = ground, ground.vehicle()
        self._cancelled_s: list[float] = []
        topic = "/execute_mission/_action/status"
        TimedSubscription(ground.node, GoalStatusArray, topic, self._hear, 10)

    def fly_until(self, condition: Callable[[Any], object]) -> None:
        self.vehicle.start()
        self.vehicle.wait_until_armed()  # in real time, since until then the clock does not wait
        set_speedup(self.ground, 20)
        self.ground.wait_until(lambda: condition(self.vehicle.latest) or self.vehicle.result)
        assert not self.vehicle.result, self.vehicle.result
        set_speedup(self.ground, 1)

    def latency_s(self, order: Callable[[], float]) -> float:
        """`order` gives Return home, and returns the time at which it did."""
        self._cancelled_s.clear()
        given_s = order()
        self.ground.expect(lambda: self._cancelled_s, "Nothing was cancelled")
        latency_s = self._cancelled_s[0] - given_s
        set_speedup(self.ground, 50)
        self.vehicle.wait()
        set_speedup(self.ground, 1)
        return latency_s

    def _hear(self, message: GoalStatusArray, times: MessageTimes) -> None:
        if any(goal.status == GoalStatus.STATUS_CANCELING for goal in message.status_list):
            self._cancelled_s.append(times.sent_ns / 1e9)


def smoothness(title: str, page: Any) -> None:
    """Drags the whole town to and fro. Each release draws it again."""
    session = page.context.new_cdp_session(page)
    session.send("Performance.enable", {"timeDomain": "threadTicks"})

    def busy_s() -> float:
        metrics = session.send("Performance.getMetrics")["metrics"]
        return next(each["value"] for each in metrics if each["name"] == "TaskDuration")

    page.locator("#map").scroll_into_view_if_needed()
    box = page.locator("#map").bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    before_s = busy_s()
    page.wait_for_timeout(10_000)
    resting_s = busy_s() - before_s
    page.evaluate(NOTE_FRAMES)
    before_s = busy_s()
    for drag in range(DRAGS):
        page.mouse.move(x, y)
        page.mouse.down()
        page.mouse.move(x + 150 * (-1) ** drag, y, steps=20)
        page.wait_for_timeout(100)  # or the map glides on
        page.mouse.up()
    gaps_ms, drag_s = np.diff(page.evaluate("frameMs")), (busy_s() - before_s) / DRAGS
    quantiles_ms = np.quantile(gaps_ms, [0.5, 0.95, 1]).round().astype(int)
    row(title, *quantiles_ms, f"{drag_s * 1000:.0f}", f"{resting_s * 10:.0f} %")


def main() -> None:
    site, presses = Path(sys.argv[1]).absolute(), int(sys.argv[2]) if sys.argv[2:] else 5
    words = ["sim", site, "--station", "--solver", "greedy", "--no-shorten"]
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        station = stack.enter_context(StationProcess(folder, *words))
        browser = stack.enter_context(chromium())
        flights = Flights(stack.enter_context(station.join()))
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.set_default_timeout(600_000)
        page.goto(station.address)
        open_tab(page, "Plan")
        press(page, "Make a plan")
        page.get_by_text("On the ground").wait_for()
        page.evaluate(NOTE_PRESSES)
        domain = re.search(r"ROS domain (\d+)", station.log.read_text())[1]
        print(f"{station.state()['desk']['site']['targets']} targets\n")

        def by_page() -> float:
            press(page, "Return home")
            return float(page.evaluate("pressedS"))

        def by_busy_page() -> float:
            page.evaluate(KEEP_BUSY, site.read_text())
            page.wait_for_timeout(300)
            assert page.evaluate("isBusy"), "The work ended too soon. Give a larger site."
            return by_page()

        def by_command() -> float:
            given_s, command = time.time(), [sys.executable, "-m", "kcov_ros", "send", "abort"]
            env = os.environ | {"ROS_DOMAIN_ID": domain}
            subprocess.run(command, env=env, check=True, capture_output=True)
            return given_s

        flights.fly_until(lambda status: status.waypoints_measured >= 3)
        page.locator(".pin").first.wait_for()
        header("Page", "Frame, median ms", "95th", "Longest", "CPU a drag, ms", "CPU at rest")
        smoothness("The station, in flight", page)
        flights.latency_s(by_page)
        (folder / "report.html").write_bytes(station.ask("GET", "save/report.html")[1])
        with contextlib.closing(browser.new_page(viewport=page.viewport_size)) as report:
            report.goto((folder / "report.html").as_uri(), timeout=600_000)
            smoothness("Its report, which stands still", report)
        page.reload()  # which ends the noting of frames
        page.evaluate(NOTE_PRESSES)

        print()
        header("Return home", "Median, ms", "Slowest, ms", "Load average")
        orders = {"The page": by_page, "`kcov send abort`": by_command}
        for title, order in (orders | {"The page, while busy": by_busy_page}).items():
            latencies_ms = []
            for _ in range(presses):
                flights.fly_until(lambda status: status.state == "takeoff" and not status.landed)
                latencies_ms.append(1000 * flights.latency_s(order))
            figures = np.median(latencies_ms), max(latencies_ms), os.getloadavg()[0]
            row(title, *(f"{figure:.0f}" for figure in figures))
        sys.stdout = sys.stderr  # the simulation's log follows


if __name__ == "__main__":
    main()
