"""The setpoint thread on a simulated clock."""

import threading
import time
from types import SimpleNamespace

from kcov_ros.flight.link import Telemetry
from kcov_ros.flight.loop import Loop
from kcov_ros.settings.executor import ExecutorSettings


def wait_for(condition):
    deadline_s = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.005)


def test_a_step_waits_for_reports_that_are_queued_but_not_for_a_dead_link(monkeypatch):
    monkeypatch.setattr("kcov_ros.flight.loop._TELEMETRY_WAIT_S", 30.0)
    link = SimpleNamespace(telemetry=Telemetry(heard_s=1000.0, sent_s=5.0))
    clock, notes, moved = SimpleNamespace(now_s=1000.0), [], threading.Event()
    loop = Loop(ExecutorSettings(), link, SimpleNamespace(note=notes.append), lambda: clock.now_s)
    loop.start(moved)
    wait_for(lambda: notes)

    link.telemetry, clock.now_s = Telemetry(heard_s=1003.0, sent_s=6.0), 1003.0  # just in, but old
    moved.set()
    time.sleep(0.3)
    assert len(notes) == 1
    link.telemetry = Telemetry(heard_s=1003.0, sent_s=8.0)
    wait_for(lambda: len(notes) == 2)

    monkeypatch.setattr("kcov_ros.flight.loop._TELEMETRY_WAIT_S", 0.05)
    clock.now_s = 1010.0
    wait_for(lambda: len(notes) == 3)
    loop.stop()


def test_a_restarted_px4s_clock_is_not_taken_for_a_queue(monkeypatch):
    monkeypatch.setattr("kcov_ros.flight.loop._TELEMETRY_WAIT_S", 60.0)
    link = SimpleNamespace(telemetry=Telemetry(heard_s=1000.0, sent_s=500.0))
    clock, notes = SimpleNamespace(now_s=1000.0), []
    loop = Loop(ExecutorSettings(), link, SimpleNamespace(note=notes.append), lambda: clock.now_s)
    loop.start(threading.Event())
    wait_for(lambda: notes)
    link.telemetry = Telemetry(heard_s=1000.5, sent_s=4.0)
    clock.now_s = 1000.5
    wait_for(lambda: len(notes) == 2)
    loop.stop()
