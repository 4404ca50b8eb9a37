"""How well phones are located: on real flights, in simulation, and how fast."""

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely
from threadpoolctl import threadpool_limits

from kcov_ros.experiments.localization_logs import score_logs, summarise
from kcov_ros.experiments.localization_manifest import SurveyedLog
from kcov_ros.experiments.localization_missions import Outcome, Sweep
from kcov_ros.experiments.localization_trials import fly, harsh_radio, weighted_centroid
from kcov_ros.experiments.stand_ins import invented_campus
from kcov_ros.experiments.tables import ResultTable
from kcov_ros.formats.measurements import read_measurements
from kcov_ros.formats.site import read_site
from kcov_ros.geo.frame import GeoPoint, LocalFrame
from kcov_ros.geo.site import Site
from kcov_ros.planning.pipeline import make_plan
from kcov_ros.progress import Monitor
from kcov_ros.rf.evidence import Evidence
from kcov_ros.rf.localize import localize
from kcov_ros.settings.localize import LocalizeSettings
from kcov_ros.settings.plan import PlanSettings
from kcov_ros.sim_models.radio import RadioScene
from kcov_ros.types.plan import Plan

_CAMPUSES = ("songdo_core", "songdo", "sinchon", "leeds")
# From SunLab-UGA/AERPAW_AFAR: the true emitter, and the error of the team that flew.
_FLIGHTS = {
    "afar_run1": (GeoPoint(35.72806709, -78.69730398), 37.3),
    "afar_run3": (GeoPoint(35.72985129, -78.69711002), 129.8),
}
_PLANS: dict[str, dict[str, Any]] = {
    "fewest": {},
    "--no-slide": {"slide": False},
    "--max-hdop 5": {"max_hdop": 5.0},
    "triangle-grid": {"solver": "triangle-grid"},
    "square-grid": {"solver": "square-grid"},
}


class _Case(NamedTuple):
    plan: str
    ranges: bool = False
    floor_m: float | None = None  # of the closer look, if there is one
    antenna_null_db: float = 0.0
    knows_plan: bool = True


_CASES = (
    *map(_Case, _PLANS),
    _Case("fewest", floor_m=20.0),
    _Case("--max-hdop 5", floor_m=20.0),
    _Case("fewest", floor_m=0.0),
    _Case("fewest", knows_plan=False),
    _Case("fewest", antenna_null_db=20.0),
    _Case("fewest", floor_m=20.0, antenna_null_db=20.0),
    *(_Case(plan, ranges=True) for plan in _PLANS),
)
_PHONES, _PHONES_PER_RADIO, _CROWD = 1000, 20, 200


def run(
    out: Path, quick: bool, data: Path | None, monitor: Monitor, logs: Sequence[SurveyedLog] = ()
) -> dict[str, Any]:
    """`tables` are for people, and `figures` hold the same as numbers.

    With `logs` and no `data`, only those logs are scored.
    """
    names = _CAMPUSES[:1] if quick else _CAMPUSES
    with threadpool_limits(1):
        scores = score_logs(logs, monitor)
        figures = {"logs_summary": summarise(scores), "logs": scores}
        if data or not logs:
            sites = [read_site(data / "sites" / f"{name}.geojson") for name in names if data]
            plans = [_plans(site, quick, monitor) for site in sites or [invented_campus()]]
            figures |= {
                "real": list(real_flights(data)) if data else [],
                "simulated": simulate(plans, 3 if quick else _PHONES, monitor),
                "speed": list(_speed(plans[:2][-1]["fewest"], _CROWD // 10 if quick else _CROWD)),
            }
    where = ", ".join(names) if data else "an invented campus"
    titles = {
        "logs_summary": "Real logs beside the simple rules: medians",
        "logs": "Each real log beside the simple rules",
        "real": "Localisation on real flights",
        "simulated": f"Localisation of simulated phones on {where}",
        "speed": "CPU time of one update of all emitters",
    }
    tables = [
        ResultTable(
            f"localization_{name}",
            titles[name],
            [*rows[0]],
            [["" if cell is None else str(cell) for cell in row.values()] for row in rows],
        )
        for name, rows in figures.items()
        if rows
    ]
    return {"tables": [*map(asdict, tables)], "figures": figures}


def real_flights(data: Path) -> Iterator[dict[str, Any]]:
    for name, (truth, theirs_m) in _FLIGHTS.items():
        rows, frame = read_measurements(data / "rf" / f"{name}.csv"), LocalFrame(truth)
        (estimate,) = localize(rows, LocalizeSettings())
        assert estimate.position and estimate.radius95_m
        places_m = frame.points_to_enu(rows)
        centroid_m = weighted_centroid(places_m, np.array([row.rss_db for row in rows]))
        yield {
            "flight": name,
            "error_m": round(float(np.hypot(*frame.point_to_enu(estimate.position))), 1),
            "radius95_m": round(estimate.radius95_m),
            "in_region": bool(shapely.contains_xy(estimate.region_lonlat, truth.lon, truth.lat)),
            "centroid_m": round(float(np.hypot(*centroid_m)), 1),
            "team_that_flew_m": theirs_m,
        }


def simulate(plans: list[dict[str, Plan]], phones: int, monitor: Monitor) -> list[dict[str, Any]]:
    """Every case meets the same phones under the same radios."""
    outcomes: dict[_Case, list[Outcome]] = defaultdict(list)
    each = min(phones, _PHONES_PER_RADIO)
    radios = phones // each
    for seed in range(radios):
        monitor.raise_if_cancelled()
        monitor.report(stage="localization", fraction=seed / radios)
        radio = harsh_radio(each, seed)
        sweeps = {
            (name, null_db): Sweep(
                plans[seed % len(plans)][name], replace(radio, antenna_null_db=null_db)
            )
            for name, null_db in {(case.plan, case.antenna_null_db) for case in _CASES}
        }
        for case in _CASES:
            sweep = sweeps[case.plan, case.antenna_null_db]
            if case.floor_m is None:
                outcomes[case] += sweep.alone(case.ranges, case.knows_plan)
            else:
                outcomes[case] += sweep.refined(case.floor_m)
    return [_row(case, outcomes[case], phones) for case in _CASES]


def _row(case: _Case, outcomes: list[Outcome], phones: int) -> dict[str, Any]:
    error_m, inside, radius_m, centroid_m, bound_m, flight_s = np.array(outcomes).T
    plan, signal = case.plan, "strength and ranges" if case.ranges else "strength"
    if case.floor_m is not None:
        plan += f" --refine-floor {case.floor_m:g}" if case.floor_m else " --refine"
    if not case.knows_plan:
        plan += ", located without it"
    if case.antenna_null_db:
        signal += " by a whip"

    def quantile(values: np.ndarray, share: float = 0.5) -> float:
        return round(float(np.quantile(values, share)), 1)

    return {
        "signal": signal,
        "plan": plan,
        "mean_flight_s": round(flight_s.mean()),
        "heard": f"{len(outcomes)}/{phones}",
        "median_m": quantile(error_m),
        "p90_m": quantile(error_m, 0.9),
        "in_region_percent": round(100 * float(inside.mean()), 1),
        "median_radius95_m": quantile(radius_m),
        "centroid_median_m": quantile(centroid_m),
        "centroid_p90_m": quantile(centroid_m, 0.9),
        "median_cramer_rao_m": quantile(bound_m),
    }


def _plans(site: Site, quick: bool, monitor: Monitor) -> dict[str, Plan]:
    settings = PlanSettings(solver="greedy" if quick else "auto", time_limit_s=10)
    quiet = Monitor(is_cancelled=monitor.is_cancelled)
    monitor.report(stage="localization", detail="planning")
    plans = {name: make_plan(site, settings.changed(how), quiet) for name, how in _PLANS.items()}
    monitor.report(detail="")
    return plans


def _speed(plan: Plan, emitters: int) -> Iterator[dict[str, Any]]:
    for ranging_m in (0.0, 3.0):
        radio = replace(harsh_radio(emitters, 0), ranging_m=ranging_m, packet_rate_hz=1.0)
        evidence = Evidence.of(fly(plan, RadioScene.for_plan(plan, radio)))
        began_s = time.process_time()
        estimates = localize(evidence.copy(), LocalizeSettings(), plan)
        yield {
            "signal": "strength and ranges" if ranging_m else "strength",
            "emitters": len(estimates),
            "hovers": len(plan.waypoints),
            "cpu_s": round(time.process_time() - began_s, 2),
            "dwell_s": plan.motion.dwell_s,
        }
