import math
from dataclasses import replace

import pytest
import shapely
from helpers import sites
from helpers.idle_phones import BUILDINGS, HOVERS_M, block_plan, flown
from helpers.rf import row

from kcov_ros.assessment.pod import achieved_pod, planned_flights
from kcov_ros.rf import search_log
from kcov_ros.rf.search_log import SearchLog
from kcov_ros.rf.where_to_look import likely_places
from kcov_ros.settings.localize import LocalizeSettings

PLAN = block_plan()


def ranked(rows, plan=PLAN):
    return {place.name: place for place in likely_places(rows, LocalizeSettings(), plan)}


def chance_near(places, at_m, within_m):
    near = (name for name, centre_m in BUILDINGS.items() if math.dist(centre_m, at_m) <= within_m)
    return sum(places[name].probability for name in near)


@pytest.mark.parametrize("name", ["b2", "e1"])
def test_bursts_that_share_no_name_point_at_one_building(name):
    rows = flown(PLAN, [BUILDINGS[name]])
    assert len({each.emitter for each in rows if each.emitter}) > 3
    places = ranked(rows)
    assert name in list(places)[:2]
    chances = [place.probability for place in places.values()]
    assert chances == sorted(chances, reverse=True) and len(chances) == len(BUILDINGS)
    assert sum(chances) == pytest.approx(1, abs=0.35)


def test_two_phones_are_not_averaged_into_one():
    places = ranked(flown(PLAN, [BUILDINGS["a2"], BUILDINGS["f2"]]))
    assert chance_near(places, BUILDINGS["a2"], 100) > 0.7
    assert chance_near(places, BUILDINGS["f2"], 100) > 0.7
    assert places["c2"].probability + places["d2"].probability < 0.2


@pytest.mark.parametrize("rss_db", [-80.0, None])
def test_one_burst_is_a_lead_with_or_without_a_strength(rss_db):
    rows = flown(PLAN)
    rows[10] = replace(rows[10], emitter="anon-1", rss_db=rss_db)
    places = ranked(rows)
    assert chance_near(places, HOVERS_M[10], 200) > 0.7
    assert max(place.probability for place in places.values()) < 0.6


def test_silence_lowers_only_the_places_that_were_listened_to():
    assert max(place.probability for place in ranked(flown(PLAN)).values()) < 0.01
    places = ranked(flown(PLAN, hovers=9))
    assert next(iter(places))[0] in "def"
    assert places["f2"].pod == 0 and places["a2"].pod > 0.9
    assert places["f2"].probability > 10 * places["a2"].probability


def test_the_pod_is_that_of_the_flight():
    places = ranked(flown(PLAN))
    for target in achieved_pod(PLAN, planned_flights(PLAN))["targets"]:
        assert places[target["name"]].pod == pytest.approx(target["pod"], abs=0.03)


def test_a_flight_quicker_than_its_plan_earns_less_pod():
    hurried = [replace(each, time_s=each.time_s / 10) for each in flown(PLAN)]
    assert ranked(hurried)["c2"].pod < ranked(flown(PLAN))["c2"].pod - 0.1


def test_the_dwells_are_those_of_the_latest_plan_with_the_same_hovers():
    draft = replace(PLAN, settings=PLAN.settings | {"dwell_s": 5.0})
    places = likely_places(flown(PLAN), LocalizeSettings(), draft, [PLAN])
    assert min(place.pod for place in places) > 0.85


def test_a_watched_address_is_not_folded_away_though_heard_once():
    rows = [row((0, 0), name, -70.0) for name in ("anon-1", "02:00:5e:10:00:01")]
    assert SearchLog.of(rows, ()).fleeting() == {"anon-1"}


def test_a_large_target_is_cut_into_cells_that_fill_it():
    field = shapely.box(0, 0, 450, 190) - shapely.box(130, 30, 170, 70)
    plan = block_plan(sites.region(field, "field"))
    places = ranked(flown(plan, [(400, 150)]), plan)
    assert len(places) == 10 and "field, cell E1" in list(places)[:2]
    assert sites.metres(places.values()).symmetric_difference(field).area < 5
    for place in places.values():
        assert shapely.contains_xy(place.shape_lonlat, place.position.lon, place.position.lat)


def test_rows_from_the_other_side_of_the_earth_say_nothing_of_the_site():
    rows = [replace(each, lat=-each.lat, lon=each.lon - 180) for each in flown(PLAN, [(0, 0)])]
    places = ranked(rows).values()
    assert {place.pod for place in places} == {0}
    assert max(place.probability for place in places) < 0.1


def test_a_flood_of_names_is_pooled_and_no_burst_is_lost(monkeypatch):
    monkeypatch.setattr(search_log, "_MAX_HEARINGS", 100)
    rows = [row((n % 50, 0), f"anon-{n}", -60.0 - n % 30, time_s=n) for n in range(1000)]
    log = SearchLog.of([*rows, replace(rows[0], lat=math.nan)], ())
    assert len(log.bursts()) <= 125 and log.dropped == 1
    assert sum(each.number for each in log.bursts()) == 1000
