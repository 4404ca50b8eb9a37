import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kcov_ros.geo.longitude import all_wrapped, wrapped


@given(st.floats(-720, 720), st.floats(-180, 180))
def test_it_is_the_same_meridian_and_near(lon, about_lon):
    found = wrapped(lon, about_lon)
    assert abs(found - about_lon) <= 180 + 1e-9
    assert math.remainder(found - lon, 360) == pytest.approx(0, abs=1e-9)
    assert all_wrapped(np.array([lon]), about_lon).tolist() == [found]


@pytest.mark.parametrize("lon", [-180.0, 180.0, 8.545594123, 1e-20])
def test_a_longitude_in_range_keeps_every_digit(lon):
    assert wrapped(lon) == lon


def test_nan_is_left_for_the_checks_that_name_it():
    assert math.isnan(wrapped(math.nan))
