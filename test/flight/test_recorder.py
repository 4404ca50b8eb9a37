"""Samples become rows: their places, silence, and floods."""

import itertools

import numpy as np
import pytest
from helpers.flights import enu_m

from kcov_ros.flight.intake import Batch, Intake
from kcov_ros.types.measurement import Sample


def test_a_sample_gets_the_place_of_its_own_time_however_late_it_comes(make_rig):
    rig = make_rig()
    rig.hear = lambda now_s: [
        Sample(now_s - 0.37, "late", -70.0),
        Sample(now_s - 4, "later", -70.0),
    ]
    rig.fly()
    truth, rows = rig.truth, [row for row in rig.journal.rows if row.emitter]
    errors_m = [np.linalg.norm(enu_m(row) - truth.at(row.time_s)) for row in rows]
    assert len(rows) > 200 and max(errors_m) < 0.3


def test_rows_are_marked_as_transit_unless_heard_during_a_dwell(make_rig):
    rig = make_rig()
    rig.fly()
    for stop in rig.plan.waypoints:
        rows = [row for row in rig.journal.rows if row.waypoint == stop.waypoint]
        assert len(rows) == pytest.approx(2 * rig.plan.motion.dwell_s, abs=1)
        assert all(np.linalg.norm(enu_m(row) - enu_m(stop)) < 1 for row in rows)
    assert len(rig.journal.rows) == pytest.approx(2 * rig.truth.flown_s, abs=4)
    assert rig.published == rig.journal.rows


def test_a_hover_that_heard_nothing_is_one_row(make_rig):
    rig = make_rig()
    rig.hear = lambda now_s: []
    rig.fly()
    rows = [(row.emitter, row.rss_db, row.waypoint) for row in rig.journal.rows]
    assert rows == [("", None, 0), ("", None, 1), ("", None, 2)]
    assert rig.published == rig.journal.rows


@pytest.mark.parametrize("into_dwell_s", [0.1, 2.8])
def test_a_receiver_that_dies_during_a_dwell_is_not_silence(make_rig, into_dwell_s):
    rig = make_rig()
    rig.hear = lambda now_s: []
    rig.start()
    rig.until_state("measuring", then_s=into_dwell_s)
    rig.vehicle.faults.receiver_works = False
    assert rig.finish().outcome == "returned"
    assert not rig.journal.rows and not rig.journal.measured


def test_a_dwell_whose_samples_were_dropped_is_not_silence(make_rig):
    rig = make_rig()
    rig.hear = lambda now_s: []
    rig.start()
    rig.until_state("measuring", then_s=1)
    rig.recorder.intake.offer(Batch(rig.px4.now_s, 0.0, bytes(2_000_000)))
    assert rig.finish().outcome == "returned"
    assert [row.waypoint for row in rig.journal.rows] == [1, 2]


def test_a_sample_stamped_by_another_clock_takes_its_time_of_arrival(make_rig):
    rig = make_rig()
    rig.hear = lambda now_s: [Sample(now_s + 3600, "phone", -70.0)]
    rig.fly()
    assert all(row.emitter for row in rig.journal.rows) and rig.recorder.restamped > 100


def test_a_flood_is_rationed_and_does_not_drown_a_phone(make_rig):
    rig, addresses = make_rig(max_rows_per_s=100), itertools.count()

    def hear(now_s):
        names = ["chatty"] * 200 + [f"new-{next(addresses)}" for _ in range(200)] + ["phone"]
        return [Sample(now_s, name, -70.0) for name in names[-1 if now_s < 10 else 0 :]]

    rig.hear = hear
    assert rig.fly().outcome == "completed"
    rows, flown_s = rig.journal.rows, rig.truth.flown_s
    assert 50 * flown_s < len(rows) <= 100 * flown_s
    assert sum(row.emitter == "phone" for row in rows) == pytest.approx(2 * flown_s, abs=4)


def test_the_queue_of_messages_is_bounded():
    intake, data = Intake(), bytes(500_000)
    intake.offer(Batch(0.0, 0.0, bytes(2_000_000)))
    for _ in range(1000):
        intake.offer(Batch(0.0, 0.0, data))
    assert len(list(iter(lambda: intake.take(1.0), None))) == 8 and intake.dropped == 993
