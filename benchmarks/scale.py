"""Whole runs of `kcov plan`: how time and memory grow with the area, and how limits hold.

python benchmarks/scale.py [growth] [limits] --sites DATA/sites
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import shapely
from table_rows import header, row

from kcov_ros.geo.frame import GeoPoint, LocalFrame


def field(folder: Path, area_km2: float) -> Path:
    side_m = 1000 * area_km2**0.5
    shape = LocalFrame(GeoPoint(47, 8)).shape_to_lonlat(shapely.box(0, 0, side_m, side_m))
    path = folder / f"{area_km2:g} km².geojson"
    path.write_text(shapely.to_geojson(shape))
    return path


def plan(folder: Path, site: Path, options: str) -> tuple[dict[str, Any], float, float]:
    """The summary, the seconds from start to exit, and the peak MiB of the largest process."""
    command = [sys.executable, "-m", "kcov_ros", "plan", site, "-o", folder / "plan.json", "--json"]
    began_s = time.monotonic()
    with subprocess.Popen(
        command + options.split(), stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as process:
        assert process.stdout is not None
        summary = json.loads(process.stdout.read())
        usage = os.wait4(process.pid, 0)[2]
    assert "error" not in summary, summary
    return summary, time.monotonic() - began_s, usage.ru_maxrss / 1024


def growth(folder: Path, sites: list[Path]) -> None:
    header("Site", "Candidates", "First valid plan, s", "Of that, planning", "Peak MiB")
    for site in [*(field(folder, km2) for km2 in (0.25, 2.5, 25)), *sites[-1:]]:
        summary, seconds, mib = plan(folder, site, "--time-limit 0.01")
        times = f"{seconds:.1f}", f"{summary['planning_s']:.2f}"
        row(site.stem, f"{summary['candidates']:,}", *times, f"{mib:.0f}")


def limits(folder: Path, sites: list[Path]) -> None:
    header("Site", "Options", "Limit, s", "Took, s", "Waypoints", "Peak MiB")
    town = sites[-1] if sites else field(folder, 2.5)
    for site, options, limit_s in (
        (town, "--solver qaoa", 10),
        (town, "--solver auto", 10),
        (town, "--solver ilp", 10),
        (town, "--max-hdop 5", 20),
        (town, "--vehicles 3 --endurance 1500", 20),
        (town, "--max-waypoints 100", 10),
        (field(folder, 25), "--solver qaoa", 30),
    ):
        summary, seconds, mib = plan(folder, site, f"{options} --time-limit {limit_s}")
        row(
            site.stem, f"`{options}`", limit_s, f"{seconds:.1f}", summary["waypoints"], f"{mib:.0f}"
        )


def main() -> None:
    parts = {part.__name__: part for part in (growth, limits)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of: {', '.join(parts)}")
    parser.add_argument("--sites", type=Path, help="a folder of GeoJSON sites; the largest is used")
    args = parser.parse_args()
    sites = sorted(args.sites.glob("*.geojson") if args.sites else [], key=os.path.getsize)
    with tempfile.TemporaryDirectory() as name:
        plan(Path(name), field(Path(name), 0.5), "--time-limit 20")  # fills the compiler's cache
        for part in args.parts or parts:
            print(f"\n### {part}\n")
            parts[part](Path(name), sites)


if __name__ == "__main__":
    main()
