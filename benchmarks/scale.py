"""Whole runs of `kcov plan`: what sliding gains, how time and memory grow, and how limits hold.

python benchmarks/scale.py [sites] [finer] [city] [growth] [limits] --sites DATA/sites
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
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

CITY_BUILDINGS = 20_000
ORIGIN = GeoPoint(47, 8)
# In a small process of its own, since a child's peak memory starts at that of its parent.
MEASURE = """
import resource, subprocess, sys, time
began_s = time.monotonic()
subprocess.run(sys.argv[1:])
print([time.monotonic() - began_s, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss])
"""


@dataclass(frozen=True)
class Runs:
    """`sites` are sorted by size. `limit_s` is for the parts that compare plans."""

    folder: Path
    sites: list[Path]
    limit_s: float

    def field(self, area_km2: float) -> Path:
        side_m = 1000 * area_km2**0.5
        return self._written(f"{area_km2:g} km²", [shapely.box(0, 0, side_m, side_m)])

    def zones(self, site: Path) -> Path:
        """Twenty squares of 80 m, at random within a site's bounds."""
        local = LocalSite.of(read_site(site))
        low_m, high_m = np.reshape(local.targets.bounds, (2, 2))
        corners_m = np.random.default_rng(0).uniform(low_m, high_m, (20, 2))
        squares_m = shapely.box(*corners_m.T, *(corners_m + 80).T)
        return self._written(
            "_".join(["zones", *site.stem.split()]), list(squares_m), local.frame.origin
        )

    def hills(self, site: Path) -> Path:
        """A GeoTIFF of rolling ground under a site, 60 m from trough to crest."""
        import rasterio  # the extra `terrain`

        shapes = [region.shape_lonlat for region in read_site(site).targets]
        west, south, east, north = shapely.total_bounds(shapes) + 0.01 * np.array([-1, -1, 1, 1])
        pixel = 1e-4
        down, across = np.indices((int((north - south) / pixel), int((east - west) / pixel)))
        east_m, south_m = np.array([across * np.cos(np.radians(north)), down]) * pixel * 111e3
        heights_m = 400 + 30 * np.sin(east_m / 400) * np.cos(south_m / 550)
        path = self.folder / f"{'_'.join(site.stem.split())}.tif"
        transform = rasterio.Affine(pixel, 0, west, 0, -pixel, north)
        layout = {"count": 1, "dtype": "float32", "crs": "EPSG:4326", "transform": transform}
        with rasterio.open(path, "w", "GTiff", *heights_m.shape[::-1], **layout) as file:
            file.write(heights_m.astype(np.float32), 1)
            file.units = ["m"]
        return path

    def city(self) -> Path:
        return self._written("city", list(self._buildings_m()))

    def town(self) -> Path:
        """The city's buildings in a square of 25 km²."""
        buildings_m = self._buildings_m()
        corner_m = shapely.total_bounds(buildings_m)[:2]
        inside = shapely.within(buildings_m, shapely.box(*corner_m, *corner_m + 5000))
        return self._written(f"{inside.sum():,} buildings", list(buildings_m[inside]))

    def _buildings_m(self) -> np.ndarray:
        """Copies of the largest site, side by side."""
        town = np.array(LocalSite.of(read_site(self.sites[-1])).regions, dtype=object)
        size_m = np.ptp(shapely.get_coordinates(town), axis=0)
        across = int(np.ceil(np.sqrt(CITY_BUILDINGS / len(town))))
        copies = [
            shapely.transform(town, lambda points_m, at=at: points_m + size_m * at)
            for at in np.ndindex(across, across)
        ]
        return np.concatenate(copies)[:CITY_BUILDINGS]

    def plan(self, site: Path, options: str) -> tuple[dict[str, Any], float, float]:
        """The summary, the seconds from start to exit, and the peak MiB of the largest process."""
        output = self.folder / f"{site.stem}.plan.json"
        command = [sys.executable, "-m", "kcov_ros", "plan", str(site), "-o", str(output), "--json"]
        measured = [sys.executable, "-c", MEASURE, *command, *options.split()]
        printed = subprocess.run(measured, capture_output=True, cwd=self.folder, check=True).stdout
        summary, (took_s, peak_kib) = map(json.loads, printed.splitlines())
        assert "error" not in summary, summary
        return summary, took_s, peak_kib / 1024

    def _written(
        self, name: str, shapes_m: list[shapely.Geometry], origin: GeoPoint = ORIGIN
    ) -> Path:
        shapes = LocalFrame(origin).shape_to_lonlat(shapes_m)
        features = [
            {"type": "Feature", "properties": {}, "geometry": json.loads(text)}
            for text in shapely.to_geojson(shapes)
        ]
        path = self.folder / f"{name}.geojson"
        path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
        return path


def compare(runs: Runs, cases: list[tuple[Path, str]]) -> list[float]:
    """Print a row for each site and solver, and return the sums."""
    header(
        *("Site", "Solver", "Lattice: bound", "Waypoints", "After sliding", "Route, m"),
        *("Sliding saved, m", "Flight, s", "HDOP median", "Took, s", "Peak MiB"),
    )
    total = np.zeros(6)
    for path, solver in cases:
        options = f"--margin 0 --time-limit {runs.limit_s} --solver {solver}"
        plan, seconds, mib = runs.plan(path, options)
        slid_m = sum(gain["length_m"] for gain in plan["gains"] if gain["step"] == "sliding")
        figures = [plan["lattice"]["lower_bound"], plan["lattice"]["waypoints"], plan["waypoints"]]
        figures += [plan["length_m"], slid_m, plan["duration_s"]]
        total += figures
        counts = (f"{x:,.0f}" for x in figures)
        row(path.stem, solver, *counts, plan["hdop_median"], f"{seconds:.1f}", f"{mib:,.0f}")
    return total.tolist()


def sites(runs: Runs) -> None:
    total = compare(runs, [(path, "qaoa") for path in runs.sites])
    row("All", "", *(f"{x:,.0f}" for x in total), "", "", "")


def city(runs: Runs) -> None:
    compare(runs, [(runs.city(), solver) for solver in ("qaoa", "auto")])


def finer(runs: Runs) -> None:
    spacings = "", "--spacing 12", "--spacing 3", "--no-slide", "--no-slide --spacing 12"
    header("Site", *(f"`{options}`" if options else "Default" for options in spacings))
    for path in runs.sites[1:4]:
        found = [runs.plan(path, f"{each} --solver auto --time-limit 40") for each in spacings]
        cells = (f"{plan['waypoints']}, {s:.0f} s, {mib:.0f} MiB" for plan, s, mib in found)
        row(path.stem, *cells)


def growth(runs: Runs) -> None:
    header(
        "Site", "Spacing, m", "Candidates", "First valid plan, s", "Of that, planning", "Peak MiB"
    )
    for site in [*map(runs.field, (0.25, 2.5, 25)), *runs.sites[-1:]]:
        summary, seconds, mib = runs.plan(site, "--time-limit 0.01")
        lattice = f"{summary['lattice']['spacing_m']:.0f}", f"{summary['candidates']:,}"
        row(site.stem, *lattice, f"{seconds:.1f}", f"{summary['planning_s']:.2f}", f"{mib:.0f}")


def limits(runs: Runs) -> None:
    """Each cell has the seconds taken, and the waypoints."""
    large = [*([runs.sites[-1], runs.town()] if runs.sites else []), runs.field(25)]
    files = {
        site: {"ZONES": runs.zones(site).name, "HILLS": runs.hills(site).name} for site in large
    }
    header("Options", *(f"{site.stem}, {limit_s} s" for site in large for limit_s in (5, 10)))
    for options in (
        *("--solver qaoa", "--solver auto", "--spacing 5", "--max-hdop 5", "--signal wifi"),
        *("--max-waypoints 100", "--vehicles 3 --endurance 2400", "--coverage lattice"),
        *(
            "--no-fly {ZONES}",
            "--terrain {HILLS}",
            "--terrain {HILLS} --vehicles 3 --endurance 2400",
        ),
    ):
        found = [
            runs.plan(site, f"{options.format(**files[site])} --time-limit {limit_s}")
            for site in large
            for limit_s in (5, 10)
        ]
        row(
            f"`{options.format(ZONES='ZONES', HILLS='HILLS')}`",
            *(f"{s:.1f} s, {plan['waypoints']:,}" for plan, s, _ in found),
        )


def main() -> None:
    parts = {part.__name__: part for part in (sites, finer, city, growth, limits)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of: {', '.join(parts)}")
    parser.add_argument("--sites", type=Path, help="a folder of GeoJSON sites")
    parser.add_argument("--time-limit", type=float, default=60, help="for sites and city")
    parser.add_argument("--keep", type=Path, help="a folder in which to leave the last plans")
    args = parser.parse_args()
    paths = sorted(
        args.sites.resolve().glob("*.geojson") if args.sites else [], key=os.path.getsize
    )
    chosen = args.parts or (list(parts) if paths else ["growth", "limits"])
    if not paths and {"sites", "finer", "city"} & set(chosen):
        parser.error("sites, finer and city need --sites")
    with tempfile.TemporaryDirectory() as name:
        runs = Runs((args.keep or Path(name)).resolve(), paths, args.time_limit)
        warm_up()  # fills the compiler's cache
        for part in chosen:
            print(f"\n### {part}\n")
            parts[part](runs)


if __name__ == "__main__":
    main()
