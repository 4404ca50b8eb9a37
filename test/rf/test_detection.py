import csv
from collections import defaultdict

import numpy as np
import pytest
from helpers import sites

from kcov_ros.formats.track import TrackPoint
from kcov_ros.geo.frame import LocalFrame
from kcov_ros.rf.detection import chance_heard, chance_of_burst, flights_of, seconds_within
from kcov_ros.settings.signal import SIGNALS

ORIGIN = np.zeros((1, 3))


def hover(from_s, to_s, east_m=0.0):
    return np.array([[from_s, east_m, 0, 80], [to_s, east_m, 0, 80]])


def test_a_pass_is_in_range_for_the_time_of_its_chord():
    line = np.array([[0, -500, 0, 60], [100, 500, 0, 60]], float)
    points_m = np.array([[0, 0, 0], [0, 0, 60], [0, 81, 0]], float)
    assert seconds_within(points_m, [line], [100])[0] == pytest.approx([16, 20, 0], abs=0.5)


def test_time_that_two_receivers_share_counts_once():
    flights = [hover(0, 60), hover(40, 90, 30), hover(200, 210), hover(0, 999, 400)]
    assert seconds_within(ORIGIN, flights, [150])[0] == pytest.approx([100])


def test_a_gap_in_a_track_is_not_listened_to():
    place = sites.point(0, 0)
    times = [(0, 0), (1, 0), (2, 0), (50, 0), (51, 0), (52, 1), (53, 1)]
    track = [TrackPoint(time_s, place.lat, place.lon, 80, vehicle) for time_s, vehicle in times]
    flights = flights_of(track[::-1], LocalFrame(place), gap_s=1.5)
    assert seconds_within(ORIGIN, flights, [150])[0] == pytest.approx([4])
    assert flights_of([], LocalFrame(place), 1.5) == []


def test_no_time_makes_up_for_being_out_of_reach():
    near, far = (chance_heard(ORIGIN, [hover(0, 3000, x)], SIGNALS["wifi"], 150) for x in (0, 200))
    assert (near, far) == (pytest.approx([1]), [0])


def test_the_chance_of_a_burst_is_that_of_the_recorded_phones(shared_data):
    times = defaultdict(list)
    with (shared_data / "rf" / "phone_bursts.csv").open() as file:
        for row in csv.DictReader(file):
            times[row["device"], row["power_saving"]].append(float(row["time_s"]))
    gaps = [np.diff(each) if len(each) > 1 else np.array([1200.0]) for each in times.values()]
    for seconds in (10, 30, 60, 120, 270, 600):
        real = np.mean([np.minimum(each, seconds).sum() / each.sum() for each in gaps])
        assert chance_of_burst(SIGNALS["wifi"], seconds) == pytest.approx(real, abs=0.03)
