"""PX4's projection, against PROJ's."""

import math

import pyproj
import pytest

from kcov_ros.flight.link import Origin, Setpoint
from kcov_ros.flight.projection import project, unproject


@pytest.mark.parametrize("origin", [(0, 0), (47.4, 8.5), (-16.8, 179.999), (89.99, -40)])
@pytest.mark.parametrize("offset_m", [(0, 0), (0.01, 0), (1500, -1400), (-20_000, 9000)])
def test_it_is_azimuthal_equidistant_on_px4s_sphere(origin, offset_m):
    proj = pyproj.Proj(proj="aeqd", lat_0=origin[0], lon_0=origin[1], R=6_371_000)
    lon, lat = proj(offset_m[1], offset_m[0], inverse=True)
    assert project(*origin, lat, lon) == pytest.approx(offset_m, abs=1e-3)
    assert project(*origin, *unproject(*origin, *offset_m)) == pytest.approx(offset_m, abs=1e-6)


def test_down_is_measured_from_the_origins_height():
    assert Origin(47.0, 8.0, 400.0).to_local(47.0, 8.0, 480.0) == (0, 0, -80)


@pytest.mark.parametrize("bad", [math.nan, math.inf])
def test_a_setpoint_that_is_not_finite_cannot_be_made(bad):
    with pytest.raises(ValueError, match="uncontrolled"):
        Setpoint(47.0, 8.0, bad)
