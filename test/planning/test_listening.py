import pytest
from helpers.sites import places, point, quick, site
from shapely import box

from kcov_ros.errors import BadInputError
from kcov_ros.planning.pipeline import plan_through
from kcov_ros.planning.plan import Stop

BLOCK = box(40, -60, 420, 90)


def stop(east_m, north_m):
    where = point(east_m, north_m)
    return Stop(where.lat, where.lon, 40)


def test_given_dwells_stay_with_their_hovers_and_count_against_the_battery():
    hovers = [stop(300, 0), stop(100, 0), stop(200, 50)]
    plan = plan_through(site(BLOCK), hovers, quick(endurance_s=500), dwells_s=[200, 5, 150])
    dwells_s = {round(places([s])[0, 0]): plan.dwell_s(s) for s in plan.waypoints}
    assert dwells_s == {300: 200, 100: 5, 200: 150}
    assert len(plan.sorties) == 2
    for bad in ([5, 5], [5, 5, float("nan")]):
        with pytest.raises(BadInputError, match="dwell"):
            plan_through(site(BLOCK), hovers, quick(), dwells_s=bad)
