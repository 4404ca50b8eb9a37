"""A plan laid out by hand, with all that files and reports must carry, and no solver in it."""

import shapely

from kcov_ros.geo.frame import GeoPoint, LocalFrame
from kcov_ros.geo.site import Region, Site
from kcov_ros.settings.plan import PlanSettings
from kcov_ros.types.plan import TRANSIT, Plan, Sortie, Stop

HOSTILE_NAME = '</script><img src=x onerror="window.hacked=1"> & ]]> $x^$ 학교'
ORIGIN = GeoPoint(47.4, 8.55)

# Each sortie's vehicle, and its stops as east, north, height and waypoint.
_SORTIES = [
    (0, [(-150, -100, 80), (-40, -30, 80, 0), (-40, 50, 84.5, 1), (-5, 75, 90), (55, 75, 90),
         (90, 40, 91.25, 2), (55, 75, 90), (-45, 75, 90), (-150, -100, 80)]),
    (0, [(-150, -100, 80), (0, -60, 80, 3), (-150, -100, 80)]),
    (1, [(-130, -110, 70), (90, -60, 70, 4), (110, 0, 70, 5), (90, -60, 70), (-130, -110, 70)]),
]  # fmt: skip


def drawn_plan(origin=ORIGIN, area=True):
    frame = LocalFrame(origin)

    def region(shape, *name_and_priority):
        return Region(frame.shape_to_lonlat(shape), *name_and_priority)

    def stop(east_m, north_m, alt_m, waypoint=TRANSIT):
        place = frame.point_to_geo((east_m, north_m))
        return Stop(place.lat, place.lon, float(alt_m), waypoint)

    sorties = tuple(
        Sortie(
            vehicle,
            tuple(stop(*row) for row in rows),
            shapely.LineString([row[:2] for row in rows]).length,
            300.0 + index,
        )
        for index, (vehicle, rows) in enumerate(_SORTIES)
    )
    court = shapely.box(-30, -40, 30, 0).difference(shapely.box(-10, -30, 10, -10))
    fence = shapely.box(-200, -150, 200, 150).difference(shapely.box(140, 80, 170, 110))
    site = Site(
        targets=(region(court, HOSTILE_NAME, 2.5), region(shapely.box(60, -20, 80, 10), "Shed")),
        area=(region(fence, "Field"),) if area else (),
        no_fly=(region(shapely.Point(25, 40).buffer(25), "Mast"),),
        start=sorties[0].stops[0].point,
    )
    summary = {
        "waypoints": 6,
        "length_m": sum(sortie.length_m for sortie in sorties),
        "duration_s": 601.0,
        "covered_fraction": 0.9996,
        "lower_bound": 4,
        "solver": "qaoa",
        "backend": "builtin",
        "radius_m": 124.886,
        "hdop_median": 1.5,
        "hdop_p95": None,
        "history": [[0.1, 9], [0.4, 7], [1.5, 6]],
        "notes": [f"A note on {HOSTILE_NAME}."],
    }
    return Plan(
        origin,
        site,
        sorties,
        PlanSettings(speed_m_s=6.5, dwell_s=7, vehicles=2).as_dict(),
        summary,
        uncovered=(region(shapely.box(79, 9, 80, 10)),),
        measured=(stop(0, 100, 80, 17),),
    )
