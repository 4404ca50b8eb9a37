import numpy as np
import pytest
import shapely
from helpers import sites

from kcov_ros.settings.radio import RadioSettings
from kcov_ros.sim.radio import RadioScene

SHED = [sites.region(shapely.box(-0.1, -0.1, 0.1, 0.1))]


def listen(scene, east_m, seconds=5.0, alt_m=80.0):
    where = sites.point(east_m, 0)
    return scene.listen(where.lat, where.lon, alt_m, 100.0, 100.0 + seconds)


def test_phones_are_seeded_and_fall_in_the_targets_by_area_and_priority():
    ring = shapely.box(0, 0, 50, 50) - shapely.box(10, 10, 40, 40)
    targets = [sites.region(ring), sites.region(shapely.box(100, 0, 140, 40), priority=3)]
    first, again, other = (
        RadioScene(targets, RadioSettings(phones=400, phone_seed=seed)).phones for seed in (1, 1, 2)
    )
    assert first == again != other
    east_m, north_m = sites.places(first)[:, :2].T
    assert shapely.contains_xy(sites.metres(targets).buffer(0.01), east_m, north_m).all()
    assert np.mean(east_m > 75) == pytest.approx(0.75, abs=0.06)


def test_a_phone_is_heard_out_to_about_the_range():
    scene = RadioScene(SHED, RadioSettings(phones=200), range_m=150)
    near, edge, far = (len({s.emitter for s in listen(scene, x)}) / 200 for x in (40, 127, 340))
    assert near > 0.95
    assert 0.6 < edge < 0.95
    assert far < 0.1


def test_strength_and_range_follow_the_distance():
    clean = RadioSettings(phones=1, shadowing_db=0, fading_db=0, phone_height_m=0, ranging_m=1e-3)
    scene = RadioScene(SHED, clean)
    low, high = (listen(scene, 0, 30, alt_m)[0] for alt_m in (10, 100))
    assert low.rss_db - high.rss_db == pytest.approx(30, abs=0.11)
    assert high.range_m - low.range_m == pytest.approx(90, abs=0.05)


def test_a_whip_is_deaf_straight_down_and_not_towards_the_horizon():
    def loss_db(east_m):
        clean = {"phones": 1, "fading_db": 0, "phone_height_m": 0, "link_margin_db": 90}
        even, whip = (
            listen(RadioScene(SHED, RadioSettings(antenna_null_db=null_db, **clean)), east_m)[0]
            for null_db in (0, 20)
        )
        return even.rss_db - whip.rss_db

    # A half-wave dipole is 4 dB down at 45 degrees.
    assert [loss_db(0), loss_db(80), loss_db(4000)] == pytest.approx([20, 4, 0], abs=0.15)


def test_shadowing_stays_with_the_place_and_fades_with_distance():
    settings = RadioSettings(phones=500, fading_db=0, link_margin_db=60, shadowing_length_m=30)
    scene = RadioScene(SHED, settings)
    heard = [{s.emitter: s.rss_db for s in listen(scene, x, 20)} for x in (0, 0, 30)]
    here, again, beside = (np.array([each[p.id] for p in scene.phones]) for each in heard)
    assert (here == again).all()
    assert here.std() == pytest.approx(4, abs=0.4)
    assert np.corrcoef(here, beside)[0, 1] == pytest.approx(np.exp(-1), abs=0.12)
