import numpy as np
import pytest
from helpers.sites import PROJECTION, point

from kcov_ros.rf.join import join
from kcov_ros.types.measurement import Sample

# A hover, a leg, a hover, and a minute with no fixes.
EAST_M = {0: 0, 5: 0, 15: 100, 20: 100, 80: 400, 81: 410}
TRACK = np.array([(t, point(x, 0).lat, point(x, 0).lon, 40 + x / 10) for t, x in EAST_M.items()])


def joined(*times_s, listened_s=(0, 81)):
    return join([Sample(at_s, "a", -60.0) for at_s in times_s], TRACK, listened_s)


def test_each_sample_gets_the_place_of_its_own_time():
    hovering, passing, silent = joined(2, 7.5)
    assert (hovering.waypoint, passing.waypoint) == (0, None)
    assert (PROJECTION(passing.lon, passing.lat)[0], passing.alt_m) == pytest.approx((25, 42.5))
    assert (silent.emitter, silent.waypoint) == ("", 1)


def test_samples_off_the_track_or_in_a_gap_are_left_out():
    assert [row.time_s for row in joined(-1, 0, 50, 81, 82) if row.emitter] == [0, 81]


def test_a_hover_after_the_capture_ended_is_not_silence():
    assert [row.waypoint for row in joined(listened_s=(0, 10))] == [0]
