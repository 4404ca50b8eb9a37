from collections import Counter, defaultdict

import numpy as np
import pytest
import shapely
from helpers import sites

from kcov_ros.rf.addresses import Addresses, parse_address
from kcov_ros.settings.radio import RadioSettings
from kcov_ros.sim_models.radio import RadioScene, read_names
from kcov_ros.types.measurement import radio_of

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


def heard(scene, seconds, addresses, from_s=1.8e9):
    where = sites.point(0, 0)
    return scene.listen(where.lat, where.lon, 20.0, from_s, from_s + seconds, addresses)


def times_by_name(samples):
    times = defaultdict(list)
    for sample in samples:
        times[sample.emitter].append(sample.time_s)
    return times


def test_a_seeded_beacon_is_heard_as_it_was_in_the_first_release():
    sample = listen(RadioScene(SHED, RadioSettings(phone_seed=4)), 40)[-1]
    assert (round(sample.time_s, 4), sample.emitter, sample.rss_db) == (104.293, "phone-3", -83.1)


def test_idle_phones_send_rarely_and_most_use_an_address_for_one_burst():
    scene = RadioScene(SHED, RadioSettings(signal="wifi", phones=200, lost_fraction=0))
    times = times_by_name(heard(scene, 1200, Addresses()))
    changing = {phone.id for phone in scene.phones if not phone.address}
    assert len(changing) == pytest.approx(160, abs=15)
    assert max(np.ptp(t) for name, t in times.items() if scene.heard_as[name] in changing) < 2
    bursts = Counter(device for device in scene.heard_as.values() if device in changing)
    assert 1200 / np.median(list(bursts.values())) == pytest.approx(85, abs=20)


def test_bluetooth_phones_send_often_change_address_slowly_and_reach_about_60_m():
    scene = RadioScene(SHED, RadioSettings(signal="ble", phones=10, lost_fraction=0))
    times = times_by_name(heard(scene, 1900, Addresses()))
    assert {radio_of(name) for name in times} == {"ble"}
    assert max(map(np.ptp, times.values())) == pytest.approx(900, abs=5)
    assert 1900 * 10 / sum(map(len, times.values())) == pytest.approx(2, abs=0.3)
    scene = RadioScene(SHED, RadioSettings(signal="ble", phones=100))
    near, far = (len({s.emitter for s in listen(scene, x, 10, 20)}) for x in (30, 140))
    assert near > 90 > 10 > far


@pytest.mark.parametrize("signal", ["wifi", "ble"])
def test_another_process_hears_the_same_bursts_however_the_time_is_cut(signal):
    settings = RadioSettings(signal=signal, phones=5, lost_fraction=0, link_margin_db=50)
    addresses, scene = Addresses(), RadioScene(SHED, settings)
    whole = heard(RadioScene(SHED, settings), 300, addresses)
    pieces = [s for n in range(600) for s in heard(scene, 0.5, addresses, 1.8e9 + n / 2)]
    assert times_by_name(whole) == times_by_name(pieces) != {}


def test_names_are_those_of_a_receiver_and_the_truth_keeps_them_without_the_salt(tmp_path):
    scene = RadioScene(SHED, RadioSettings(), truth_folder=str(tmp_path))
    watched, ignored, other = (parse_address(phone.address) for phone in scene.phones)
    first, second = (Addresses(frozenset([watched]), frozenset([ignored])) for _ in range(2))
    assert set(times_by_name(heard(scene, 20, first))) == {watched.hex(":"), first.name(other)}
    heard(scene, 20, second)
    names = {watched.hex(":"): "phone-1", first.name(other): "phone-3"}
    assert read_names([tmp_path]) == names | {second.name(other): "phone-3"}


def test_bystanders_stand_round_the_targets_and_the_team_at_the_pad():
    block, pad = shapely.box(0, 0, 80, 80), sites.point(-200, 0)
    crowd = RadioSettings(bystanders=50, team=4)
    scene = RadioScene([sites.region(block)], crowd, pad=pad)
    assert scene.phones == RadioScene([sites.region(block)], RadioSettings()).phones
    bystanders, team = (
        shapely.points(sites.places([d for d in scene.devices if d.role == role])[:, :2])
        for role in ("bystander", "team")
    )
    assert (len(bystanders), len(team)) == (50, 4)
    assert 0 < block.distance(bystanders).min() < block.distance(bystanders).max() < 61
    assert shapely.Point(-200, 0).distance(team).max() < 15.1
