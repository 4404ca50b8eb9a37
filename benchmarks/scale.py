"""Whole runs of `kcov plan`: what sliding gains, how time and memory grow, and how limits hold.

python benchmarks/scale.py [sites] [finer] [city] [growth] [limits] --sites DATA/sites

On a busy machine add --cpu-clock: the planner's limit and the times shown are then CPU time.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from table_rows import header, row

from kcov_ros.formats.site import read_site
from kcov_ros.geo.frame import GeoPoint, LocalFrame
from kcov_ros.geo.local import LocalSite
from kcov_ros.planning.pipeline import warm_up

ON_CPU_CLOCK = (
    "import runpy, time; time.monotonic = time.process_time; "
    "runpy.run_module('kcov_ros', run_name='__main__')"
)
CITY_BUILDINGS = 20_000


@dataclass(frozen=True)
class Runs:
    """`sites` are sorted by size. `limit_s` is for the parts that compare plans."""

    folder: Path
    sites: list[Path]
    limit_s: float
    cpu_clock: bool

    def field(self, area_km2: float) -> Path:
        side_m = 1000 * area_km2**0.5
        return self._written(f"{area_km2:g} km²", [shapely.box(0, 0, side_m, side_m)])

    def city(self) -> Path:
        """Copies of the largest site, side by side."""
        town = np.array(LocalSite.of(read_site(self.sites[-1])).regions, dtype=object)
        size_m = np.ptp(shapely.get_coordinates(town), axis=0)
        across = int(np.ceil(np.sqrt(CITY_BUILDINGS / len(town))))
        copies = [
            shapely.transform(town, lambda points_m, at=at: points_m + size_m * at)
            for at in np.ndindex(across, across)
        ]
        return self._written("city", list(np.concatenate(copies)[:CITY_BUILDINGS]))

    def plan(self, site: Path, options: str) -> tuple[dict[str, Any], float, float]:
        """The summary, the seconds from start to exit, and the peak MiB of the largest process."""
        command = [
            sys.executable,
            *(("-c", ON_CPU_CLOCK) if self.cpu_clock else ("-m", "kcov_ros")),
        ]
        command += ["plan", str(site), "-o", str(self.folder / f"{site.stem}.plan.json"), "--json"]
        began_s = time.monotonic()
        with subprocess.Popen(
            command + options.split(), stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        ) as process:
            assert process.stdout is not None
            summary = json.loads(process.stdout.read())
            usage = os.wait4(process.pid, 0)[2]
        assert "error" not in summary, summary
        took_s = usage.ru_utime + usage.ru_stime if self.cpu_clock else time.monotonic() - began_s
        return summary, took_s, usage.ru_maxrss / 1024

    def _written(self, name: str, shapes_m: list[shapely.Geometry]) -> Path:
        shapes = LocalFrame(GeoPoint(47, 8)).shape_to_lonlat(shapes_m)
        features = [
            {"type": "Feature", "properties": {}, "geometry": json.loads(text)}
            for text in shapely.to_geojson(shapes)
        ]
        path = self.folder / f"{name}.geojson"
        path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
        return path


def compare(runs: Runs, paths: list[Path]) -> None:
    header(
        *("Site", "Lattice: bound", "Waypoints", "After sliding", "Route, m", "Sliding saved, m"),
        *("Flight, s", "HDOP median", "Took, s"),
    )
    total = np.zeros(6)
    for path in paths:
        plan, seconds, _ = runs.plan(path, f"--margin 0 --time-limit {runs.limit_s}")
        slid_m = sum(gain["length_m"] for gain in plan["gains"] if gain["step"] == "sliding")
        figures = [plan["lattice"]["lower_bound"], plan["lattice"]["waypoints"], plan["waypoints"]]
        figures += [plan["length_m"], slid_m, plan["duration_s"]]
        total += figures
        row(path.stem, *(f"{x:,.0f}" for x in figures), plan["hdop_median"], f"{seconds:.1f}")
    if len(paths) > 1:
        row("All", *(f"{x:,.0f}" for x in total), "", "")


def sites(runs: Runs) -> None:
    compare(runs, runs.sites)


def city(runs: Runs) -> None:
    compare(runs, [runs.city()])


def finer(runs: Runs) -> None:
    spacings = "", "--spacing 12", "--no-slide", "--no-slide --spacing 12"
    header("Site", *(f"`{options}`" if options else "Default" for options in spacings))
    for path in runs.sites[1:4]:
        found = [runs.plan(path, f"{each} --time-limit {runs.limit_s / 3}") for each in spacings]
        row(path.stem, *(f"{plan['waypoints']}, {mib:.0f} MiB" for plan, _, mib in found))


def growth(runs: Runs) -> None:
    header(
        "Site", "Spacing, m", "Candidates", "First valid plan, s", "Of that, planning", "Peak MiB"
    )
    for site in [*map(runs.field, (0.25, 2.5, 25)), *runs.sites[-1:]]:
        summary, seconds, mib = runs.plan(site, "--time-limit 0.01")
        lattice = f"{summary['lattice']['spacing_m']:.0f}", f"{summary['candidates']:,}"
        row(site.stem, *lattice, f"{seconds:.1f}", f"{summary['planning_s']:.2f}", f"{mib:.0f}")


def limits(runs: Runs) -> None:
    header("Site", "Options", "Limit, s", "Took, s", "Waypoints", "Peak MiB")
    town, field = runs.sites[-1] if runs.sites else runs.field(2.5), runs.field(25)
    for site, options, limit_s in (
        (town, "--solver qaoa", 5),
        (town, "--solver auto", 5),
        (town, "--spacing 5", 5),
        (town, "--max-hdop 5", 5),
        (town, "--signal wifi", 10),
        (town, "--vehicles 3 --endurance 1500", 5),
        (town, "--max-waypoints 100", 5),
        (field, "--solver qaoa", 5),
        (field, "--solver qaoa", 10),
        (field, "--solver qaoa", 30),
    ):
        summary, seconds, mib = runs.plan(site, f"{options} --time-limit {limit_s}")
        row(
            site.stem, f"`{options}`", limit_s, f"{seconds:.1f}", summary["waypoints"], f"{mib:.0f}"
        )


def main() -> None:
    parts = {part.__name__: part for part in (sites, finer, city, growth, limits)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of: {', '.join(parts)}")
    parser.add_argument("--sites", type=Path, help="a folder of GeoJSON sites")
    parser.add_argument("--time-limit", type=float, default=60, help="finer takes a third of it")
    parser.add_argument("--cpu-clock", action="store_true")
    parser.add_argument("--keep", type=Path, help="a folder in which to leave the last plans")
    args = parser.parse_args()
    paths = sorted(args.sites.glob("*.geojson") if args.sites else [], key=os.path.getsize)
    chosen = args.parts or (list(parts) if paths else ["growth", "limits"])
    if not paths and {"sites", "finer", "city"} & set(chosen):
        parser.error("sites, finer and city need --sites")
    with tempfile.TemporaryDirectory() as name:
        runs = Runs(args.keep or Path(name), paths, args.time_limit, args.cpu_clock)
        warm_up()  # fills the compiler's cache
        for part in chosen:
            print(f"\n### {part}\n")
            parts[part](runs)


if __name__ == "__main__":
    main()
