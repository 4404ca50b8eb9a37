"""`kcov station` or `kcov sim --station` as a process, and what an operator does on its page."""

import contextlib
import http.client
import json
import os
import re
import signal
import subprocess
import sys
import time
from unittest import mock
from urllib.parse import urlsplit

import psutil
from helpers.ros import PATIENCE_S
from playwright.sync_api import expect
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter

from kcov_ros.client.ground_station import GroundStation


class StationProcess:
    def __init__(self, folder, *words):
        self.log = folder / "station.log"
        with self.log.open("w") as log:
            command = [sys.executable, "-m", "kcov_ros", *map(str, words)]
            self.popen = subprocess.Popen(
                command, cwd=folder, stdout=subprocess.PIPE, stderr=log, text=True
            )
        self.address = self.popen.stdout.readline().strip()
        assert self.address.startswith("http://127.0.0.1:"), self.log.read_text()
        self.url = urlsplit(self.address)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.popen.poll() is None:
            for process in [*psutil.Process(self.popen.pid).children(recursive=True), self.popen]:
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.kill()
        self.popen.communicate()
        print(self.log.read_text()[-6000:])  # pytest shows this if the test failed

    def interrupt(self):
        """Ctrl-C, and the rest of its output."""
        self.popen.send_signal(signal.SIGINT)
        return self.popen.communicate(timeout=PATIENCE_S)[0]

    def child(self, module):
        """The one process that runs a module, once it has been started."""
        named = rf"kcov_ros\.{re.escape(module)}(?![\w.])"  # not a module within it
        deadline_s = time.monotonic() + PATIENCE_S
        while True:
            children = psutil.Process(self.popen.pid).children(recursive=True)
            found = [each for each in children if re.search(named, command_of(each))]
            if len(found) == 1:
                return found[0]
            assert time.monotonic() < deadline_s, found
            time.sleep(0.1)

    def ask(self, method, path, body=None, headers=None):
        """The status and the body. A path that does not begin with / follows the token."""
        connection = http.client.HTTPConnection("127.0.0.1", self.url.port, timeout=PATIENCE_S)
        with contextlib.closing(connection):
            path = path if path.startswith("/") else self.url.path + path
            body = json.dumps(body) if isinstance(body, dict) else body
            connection.request(method, path, body, headers or {})
            response = connection.getresponse()
            return response.status, response.read()

    def state(self):
        return json.loads(self.ask("GET", "state")[1])

    def wait_for(self, condition):
        """The first state that meets the condition."""
        deadline_s = time.monotonic() + PATIENCE_S
        while not ((state := self.state())["desk"] and condition(state)):
            assert time.monotonic() < deadline_s, state
            time.sleep(0.1)
        return state

    def join(self):
        """A second ground station in a simulation's domain."""
        self.wait_for(lambda _: True)
        domain = re.search(r"ROS domain (\d+)", self.log.read_text())[1]
        with mock.patch.dict(os.environ, ROS_DOMAIN_ID=domain):
            return GroundStation(timeout_s=PATIENCE_S)


def command_of(process):
    """Empty for one that has ended, as a helper of a library may have at any moment."""
    with contextlib.suppress(psutil.NoSuchProcess):
        return " ".join(process.cmdline())
    return ""


@contextlib.contextmanager
def frozen(process):
    process.suspend()
    try:
        yield
    finally:
        process.resume()


def set_speedup(ground, speedup):
    client = ground.node.create_client(SetParameters, "/sim_vehicle/set_parameters")
    parameter = Parameter("speedup", value=float(speedup)).to_parameter_msg()
    ground.call(client, SetParameters.Request(parameters=[parameter]))
    ground.node.destroy_client(client)


def press(page, label):
    page.get_by_role("button", name=label, exact=True).last.click()


def open_tab(page, name):
    page.get_by_role("tab", name=name).click()


def tap_map(page, lat, lon):
    point = page.evaluate(
        "async (at) => (await import('./atlas.js')).atlas.map.latLngToContainerPoint(at)",
        [lat, lon],
    )
    page.locator("#map").click(position=point)


def card_of(page, vehicle=0):
    return page.get_by_role("article", name=f"Vehicle {vehicle}")


def start_flight(page, vehicle=0):
    """Returns the text of the confirmation."""
    card_of(page, vehicle).get_by_text("Check and start").click()
    sheet, confirmation = page.get_by_role("dialog"), page.locator(".confirm")
    again, deadline_s = sheet.get_by_text("Check again", exact=True), time.monotonic() + PATIENCE_S
    # On a fast clock a report can be too old for one check. An operator checks again.
    while expect(again).to_be_enabled() or not confirmation.count():
        print(sheet.inner_text())
        assert time.monotonic() < deadline_s, "it never became ready to start"
        page.wait_for_timeout(500)
        again.click()
    text = confirmation.inner_text()
    press(page, f"Arm vehicle {vehicle} and fly")
    return text
