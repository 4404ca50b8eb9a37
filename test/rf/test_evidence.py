import math
import pickle
import random
from dataclasses import astuple, replace

import numpy as np
from helpers.rf import GRID, row, strengths

from kcov_ros.rf.evidence import Evidence


def test_a_hover_is_one_place_with_the_median_of_its_packets():
    levels = [-60, -61, -59, 5, -60]
    heard = Evidence.of(row((i / 2, 0), "a", db) for i, db in enumerate(levels)).heard("a")
    assert (heard.rss_db.tolist(), heard.packets.tolist()) == ([-60], [5])


def test_two_flights_may_use_one_waypoint_number():
    assert len(Evidence.of([row((0, 0), "a", -60), row((90, 0), "a", -70)]).heard("a").places) == 2


def test_transit_is_kept_but_is_no_evidence_of_silence():
    rows = [row((0, 0), "a", -60), row((50, 0), "a", -65, waypoint=None)]
    heard = Evidence.of([*rows, row((99, 0), "b", -70, waypoint=None)]).heard("a")
    assert heard.in_transit.tolist() == [False, True]
    assert heard.hover_heard.tolist() == [True]


def test_rows_with_no_position_are_passed_over():
    good = row((0, 0), "a", -60)
    rows = [replace(good, lat=math.nan), replace(good, lat=0, lon=0), replace(good, alt_m=math.inf)]
    assert Evidence.of(rows).names() == []


def test_a_flood_of_addresses_pushes_out_neither_followed_nor_watched_phones():
    evidence, packet = Evidence(max_emitters=50), row((0, 0), "02:00:5e:10:00:01", -60)
    for each in [*strengths((0, 0), GRID[:2], emitter="anon-followed"), packet]:
        evidence.add(each)
    for index in range(5000):
        evidence.add(replace(packet, emitter=f"anon-{index}"))
    assert len(evidence.names()) <= 50
    assert evidence.names()[:2] == ["02:00:5e:10:00:01", "anon-followed"]


def test_a_flood_of_packets_takes_bounded_memory():
    evidence, hover = Evidence(), row((0, 0), "a", -60.0, 80.0)
    for index in range(20_000):
        evidence.add(hover)
        evidence.add(replace(hover, lat=hover.lat + index * 1e-5, waypoint=None))
    assert len(pickle.dumps(evidence)) < 60_000
    latitudes = evidence.heard("a").places[:, 1]
    assert latitudes.max() - latitudes.min() > 0.18


def test_a_copy_is_not_changed_by_later_rows():
    evidence = Evidence.of([row((0, 0), "a", -60)])
    copy = evidence.copy()
    evidence.add(row((0, 0), "a", -80))
    assert (copy.heard("a").rss_db[0], evidence.heard("a").rss_db[0]) == (-60, -70)


def test_rows_in_any_order_or_twice_give_the_same_evidence():
    """There are more packets than are kept, at hovers that drift and in transit."""
    rng = random.Random(0)
    rows = [
        row(
            (x + rng.gauss(0, 1) + (0 if hovers else rng.uniform(0, 60)), y + rng.gauss(0, 1)),
            "a",
            rng.gauss(-70, 5),
            waypoint=index if hovers else None,
            time_s=100 * index + rng.random(),
        )
        for index, (x, y) in enumerate(GRID)
        for hovers in (True, False) * 40
    ]
    shuffled = Evidence()
    for each in rng.sample(rows + rows[::3], len(rows) + len(rows[::3])):
        shuffled.add(each)
    heard = Evidence.of(rows).heard("a")
    assert len(heard.hover_places) == len(GRID)
    np.testing.assert_equal(astuple(shuffled.heard("a")), astuple(heard))


def test_a_packet_with_no_strength_counts_as_heard():
    heard = Evidence.of([row((0, 0), "a"), row((90, 0), "", waypoint=1)]).heard("a")
    assert heard.hover_heard.tolist() == [True, False]
