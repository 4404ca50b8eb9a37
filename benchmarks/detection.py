"""Stated POD against the share of phones heard, when recorded phones send as they really did.

    python benchmarks/detection.py DATA [SITE ...] [--plans DIR] [--solver auto] [--channel 6]

Nothing here comes from the simulator or the POD's model. The executor's guidance flies the plan,
and each phone repeats one recording of rf/phone_bursts.csv from a random moment.
"""

import argparse
import csv
from collections import defaultdict
from itertools import pairwise
from pathlib import Path

import numpy as np
import shapely
from table_rows import header, row

from kcov_ros.flight.guidance import Guidance
from kcov_ros.flight.projection import above
from kcov_ros.formats.plan_file import read_plan, write_plan
from kcov_ros.formats.site import read_site
from kcov_ros.geo.frame import Floats
from kcov_ros.geo.local import LocalSite
from kcov_ros.planning.pipeline import make_plan
from kcov_ros.settings.plan import PlanSettings
from kcov_ros.types.plan import Plan

SITES = ("songdo", "songdo_core", "sinchon", "leeds", "helsinki", "kotka")
PHONES = 2000
STEP_S = 0.5
RECORDING_S = 1200.0
SHADOW_CELL_M = 30.0
# Margin at the range in dB, path-loss exponent, shadowing in dB, and the most that walls take.
RADIOS = {"Disc": (0, 3, 0, 0), "Open": (2, 3, 4, 0), "Walls": (4, 3.5, 6, 12)}


def recordings(data: Path, channel: str = "") -> list[Floats]:
    """Each recording's burst times: of all its bursts, or of those on one channel."""
    times: dict[tuple[str, str], list[float]] = defaultdict(list)
    with (data / "rf" / "phone_bursts.csv").open(encoding="utf-8") as file:
        for burst in csv.DictReader(file):
            own = times[burst["device"], burst["power_saving"]]
            if not channel or channel in burst["channels"].split():
                own.append(float(burst["time_s"]))
    return [np.array(each) for each in times.values()]


def track_m(plan: Plan, site: LocalSite) -> Floats:
    """Rows of (east, north, up), STEP_S apart."""
    places = []
    for sortie in plan.sorties:
        pad = above(sortie.stops[-1], 0.0)
        for start, end in pairwise([pad, *sortie.stops, pad]):
            leg = Guidance(start, end, plan.motion)
            while not leg.arrived:
                leg.advance(STEP_S)
                places.append(leg.point)
            places += (
                [end] * end.is_hover * round((plan.motion.settle_s + plan.dwell_s(end)) / STEP_S)
            )
    return np.c_[site.frame.points_to_enu(places), [place.alt_m for place in places]]


def scattered_m(site: LocalSite, rng: np.random.Generator) -> Floats:
    found_m, bounds = np.zeros((0, 2)), np.reshape(site.targets.bounds, (2, 2))
    shapely.prepare(site.targets)
    while len(found_m) < PHONES:
        tries_m = rng.uniform(bounds[0], bounds[1], (10 * PHONES, 2))
        found_m = np.concatenate([found_m, tries_m[shapely.contains_xy(site.targets, *tries_m.T)]])
    return found_m[:PHONES]


def shares_heard(
    phones_m: Floats, flown_m: Floats, recorded: list[Floats], range_m: float
) -> Floats:
    """For each of RADIOS."""
    rng, heard = np.random.default_rng(1), np.zeros(len(RADIOS))
    flight_s = len(flown_m) * STEP_S
    # The vehicle's places in one square share their shadowing, as in a long hover.
    _, square = np.unique(flown_m[:, :2] // SHADOW_CELL_M, axis=0, return_inverse=True)
    for index, phone_m in enumerate(phones_m):
        bursts_s = recorded[index % len(recorded)]
        starts_s = np.arange(-rng.uniform(0, RECORDING_S), flight_s, RECORDING_S)
        times_s = (starts_s[:, None] + bursts_s).ravel()
        at = (times_s[(times_s >= 0) & (times_s < flight_s)] / STEP_S).astype(int)
        distance_m = np.linalg.norm(flown_m[at] - (*phone_m, 1.0), axis=1)
        shadow, wall = rng.normal(size=square.max() + 1)[square[at]], rng.uniform()
        for radio, (margin_db, exponent, shadow_db, wall_db) in enumerate(RADIOS.values()):
            over_db = margin_db + 10 * exponent * np.log10(range_m / distance_m)
            heard[radio] += (over_db + shadow_db * shadow - wall_db * wall >= 0).any()
    return heard / len(phones_m)


def planned(data: Path, name: str, settings: PlanSettings, folder: Path | None) -> Plan:
    file = folder and folder / f"{name}-{settings.signal}.geojson"
    if file and file.exists():
        return read_plan(file)
    plan = make_plan(read_site(data / "sites" / f"{name}.geojson"), settings)
    if file:
        write_plan(plan, file)
    return plan


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("sites", nargs="*", default=SITES)
    parser.add_argument("--plans", type=Path, help="keep the plans here, and use those kept")
    parser.add_argument("--solver", default="qaoa")
    parser.add_argument("--time-limit", type=float, default=30)
    parser.add_argument("--channel", choices=("1", "6", "11"), help="default: all three")
    args = parser.parse_args()
    recorded = recordings(args.data, args.channel)
    header(
        "Site",
        "`--signal`",
        "Waypoints",
        "Minutes",
        "Stated",
        *RADIOS,
        "Worst place: stated",
        "Disc",
    )
    for name in args.sites:
        for signal in ("beacon", "wifi"):
            settings = PlanSettings(signal=signal, solver=args.solver, time_limit_s=args.time_limit)
            plan = planned(args.data, name, settings, args.plans)
            site, figures = LocalSite.of(plan.site, plan.origin), plan.summary
            flown_m, range_m = track_m(plan, site), plan.mission_settings.range_m
            phones_m = scattered_m(site, np.random.default_rng(0))
            worst_m = site.frame.to_enu(figures["pod_worst_at"][::-1]).repeat(PHONES // 2, axis=0)
            shares = [figures["pod_mean"], *shares_heard(phones_m, flown_m, recorded, range_m)]
            shares += [figures["pod_worst"], shares_heard(worst_m, flown_m, recorded, range_m)[0]]
            minutes = f"{figures['duration_s'] / 60:.1f}"
            row(name, signal, figures["waypoints"], minutes, *(f"{100 * x:.0f} %" for x in shares))


if __name__ == "__main__":
    main()
