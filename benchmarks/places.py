"""How often the list of places names the right one, and whether its chances come true.

python benchmarks/places.py DATA [--missions N] [--seed 0] [--only TEXT] [--plans FOLDER]
"""

import argparse
import itertools
import time
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import shapely
from replayed_phones import Channel, Recording, ReplayedPhone, fly, point_in, read_recordings
from table_rows import header, row

from kcov_ros.errors import CannotBeMetError
from kcov_ros.formats.plan_file import read_plan, write_plan
from kcov_ros.formats.site import read_site
from kcov_ros.geo.frame import LocalFrame
from kcov_ros.planning.closer_look import closer_look
from kcov_ros.planning.pipeline import make_plan
from kcov_ros.rf.search_log import SearchLog
from kcov_ros.rf.where_to_look import likely_places
from kcov_ros.settings.localize import LocalizeSettings
from kcov_ros.settings.plan import PlanSettings
from kcov_ros.settings.refine import RefineSettings
from kcov_ros.types.measurement import Measurement
from kcov_ros.types.plan import Plan

LOW = RefineSettings(refine_floor_m=20)
BANDS = (0, 0.05, 0.2, 0.4, 0.6, 0.8, 1)
BYSTANDERS_WITHIN_M, TEAM_WITHIN_M = 150.0, 10.0


@dataclass(frozen=True)
class Case:
    title: str
    site: str = "songdo"
    missions: int = 20
    phones: int = 1
    bystanders: int = 0
    team: int = 0
    looks: bool = False
    keeps_address: bool = False


CASES = (
    Case("one phone", missions=300),
    Case("one, with closer looks", missions=60, looks=True),
    Case("one that keeps its address", missions=20, keeps_address=True),
    Case("three phones", missions=12, phones=3),
    Case("one, and a team of four at the pad", missions=6, team=4),
    Case("one, and ten bystanders", missions=10, bystanders=10),
    Case("one, and a hundred bystanders", missions=1, bystanders=100),
    Case("no phone", missions=1, phones=0),
    Case("no phone, ten bystanders", missions=5, phones=0, bystanders=10),
    *(Case("one phone", site, 15) for site in ("songdo_core", "leeds", "sinchon")),
    *(Case("one phone", site, 10) for site in ("helsinki", "kotka")),
)


@dataclass
class Tally:
    """Ranks are of the phones that were heard, and count only the wrong places ahead."""

    heard: list[bool] = field(default_factory=list)
    pods: list[float] = field(default_factory=list)
    ranks: list[int] = field(default_factory=list)
    loudest_ranks: list[int] = field(default_factory=list)
    stated: list[float] = field(default_factory=list)
    held: list[bool] = field(default_factory=list)
    highest: list[float] = field(default_factory=list)
    flights_s: list[float] = field(default_factory=list)
    cpu_s: list[float] = field(default_factory=list)

    def judge(
        self, plans: list[Plan], rows: list[Measurement], phones: list[ReplayedPhone], end_s: float
    ) -> None:
        began_s, frame = time.process_time(), LocalFrame(plans[0].origin)
        places = likely_places(rows, LocalizeSettings(), plans[0], plans[1:])
        self.cpu_s.append(time.process_time() - began_s)
        shapes = frame.shape_to_enu([place.shape_lonlat for place in places])
        holds = [shapely.contains_xy(shapes, *phone.place_m[:2]) for phone in phones]
        held = np.any([*holds, np.zeros(len(places), bool)], axis=0)
        self.stated += [place.probability for place in places]
        self.held += held.tolist()
        self.highest.append(places[0].probability)
        self.flights_s.append(end_s)
        loudest = max(rows, key=lambda each: each.rss_db if each.emitter else -np.inf)
        away_m = shapely.distance(shapes, shapely.Point(frame.points_to_enu([loudest])[0]))
        for phone, own in zip(phones, holds, strict=True):
            self.heard.append(any(each.emitter.startswith(phone.name) for each in rows))
            self.pods.append(places[own.argmax()].pod)
            if self.heard[-1]:
                self.ranks.append(int((~held[: own.argmax()]).sum()))
                self.loudest_ranks.append(int((away_m[~held] < away_m[own].min()).sum()))

    def bands(self) -> list[tuple[int, float, float]]:
        """For each band of stated chances: how many, their mean, and how often they came true."""
        stated, held = np.array(self.stated), np.array(self.held)
        band = np.digitize(stated, BANDS[1:-1])
        return [
            ((own := band == index).sum(), mean(stated[own]), mean(held[own]))
            for index in range(len(BANDS) - 1)
        ]


def mean(values: object) -> float:
    return float(np.mean(values)) if np.size(values) else np.nan


def percent(values: object) -> str:
    return f"{100 * mean(values):.0f} %" if np.size(values) else ""


def run(case: Case, plan: Plan, recordings: list[Recording], seeds: range) -> dict[str, Tally]:
    frame, range_m = LocalFrame(plan.origin), plan.settings["range_m"]
    targets = frame.shape_to_enu([target.shape_lonlat for target in plan.site.targets])
    areas, whole = shapely.area(targets), shapely.union_all(shapely.make_valid(targets))
    about = whole.buffer(BYSTANDERS_WITHIN_M) - whole if case.bystanders else None
    pad = shapely.Point(frame.point_to_enu(plan.site.start)).buffer(TEAM_WITHIN_M)
    sought = [each for each in recordings if each.is_random != case.keeps_address]
    tallies = {"sweep": Tally()} | (
        {"one look": Tally(), "all looks": Tally()} if case.looks else {}
    )
    for seed in seeds:
        rng = np.random.default_rng(seed)
        channel = Channel.drawn(rng)
        homes = rng.choice(targets, case.phones, p=areas / areas.sum())
        people = [(home, 12.0, sought) for home in homes]
        people += [(about, 1.5, recordings)] * case.bystanders
        people += [(pad, 1.5, recordings)] * case.team
        phones = [
            ReplayedPhone(
                np.append(point_in(shape, rng), rng.uniform(0, height_m)),
                kinds[rng.integers(len(kinds))],
                channel,
                range_m,
                rng,
            )
            for shape, height_m, kinds in people
        ]
        plans, missing = [plan], phones[: case.phones]
        rows, now_s = fly(plan, phones, 0.0, rng)
        tallies["sweep"].judge(plans, rows, missing, now_s)
        while case.looks and plans[-1].summary.get("look_again", True):
            try:
                plans.append(closer_look(plans[-1], rows, LOW, log=SearchLog.of(rows, plans)))
            except CannotBeMetError:
                break
            more, now_s = fly(plans[-1], phones, now_s, rng)
            rows += more
            if len(plans) == 2:
                tallies["one look"].judge(plans, rows, missing, now_s)
        for stage in ("all looks", "one look")[: case.looks * (1 + (len(plans) == 1))]:
            tallies[stage].judge(plans, rows, missing, now_s)
    return tallies


def plan_of(site: str, args: argparse.Namespace) -> Plan:
    stored = args.plans and args.plans / f"{site}.geojson"
    if stored and stored.exists():
        return read_plan(stored)
    settings = PlanSettings(signal="wifi", solver="auto", time_limit_s=10)
    plan = make_plan(read_site(args.data / "sites" / f"{site}.geojson"), settings)
    if stored:
        write_plan(plan, stored)
    return plan


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--missions", type=int, help="of each case, in place of its own number")
    parser.add_argument("--seed", type=int, default=0, help="of the first mission")
    parser.add_argument("--only", default="", help="cases whose 'SITE: TITLE' holds this text")
    parser.add_argument("--plans", type=Path, help="keep the plans in this folder")
    args = parser.parse_args()
    recordings = read_recordings(args.data / "rf" / "phone_bursts.csv")
    results = {}
    for case in CASES:
        if args.only in f"{case.site}: {case.title}":
            seeds = range(args.seed, args.seed + (args.missions or case.missions))
            results[case] = run(case, plan_of(case.site, args), recordings, seeds)
    print_tables(results)


def print_tables(results: dict[Case, dict[str, Tally]]) -> None:
    tallies = [
        ((f"`{case.site}`", case.title, stage), tally)
        for case, stages in results.items()
        for stage, tally in stages.items()
    ]
    header(
        *("Site", "Phones", "After", "Missions", "Flight", "Heard", "Stated `pod`", "First"),
        *("First three", "Loudest burst: first, first three", "Top chance", "CPU, s"),
    )
    for titles, tally in tallies:
        ranks, loudest = np.array(tally.ranks), np.array(tally.loudest_ranks)
        row(
            *(*titles, len(tally.flights_s), f"{mean(tally.flights_s) / 60:.0f} min"),
            *map(percent, (tally.heard, tally.pods, ranks < 1, ranks < 3)),
            f"{percent(loudest < 1)}, {percent(loudest < 3)}" if len(ranks) else "",
            percent(tally.highest),
            f"{np.median(tally.cpu_s):.1f}",
        )
    print()
    limits = itertools.pairwise(BANDS)
    header("Site", "Phones", "After", *(f"{100 * a:g} to {100 * b:g} %" for a, b in limits))
    for titles, tally in tallies:
        cells = (
            f"{100 * stated:.0f}, {100 * true:.0f} ({count})" if count else ""
            for count, stated, true in tally.bands()
        )
        row(*titles, *cells)


if __name__ == "__main__":
    main()
