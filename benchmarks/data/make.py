"""Make the folder of public data that tests and benchmarks read. docs/data.md has the sources.

    python benchmarks/data/make.py CLONES DATA [sites] [rf] [formats]

It reads git clones in CLONES/OWNER/NAME, and prints the command for each that is missing.
"""

import argparse
import csv
import json
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import bursts
import radio_logs
import sites
from sources import MissingSourceError, Repository

PARTS = ("sites", "rf", "formats")
# Polygon counts and geodesic areas that were measured without kcov_ros, to check its readers.
AREA_FILES = Path(__file__).with_name("area_files.csv")
CONVERTERS: dict[str, Callable[[Path], bytes]] = {
    "sites/songdo_core.geojson": sites.songdo_core,
    "sites/songdo.geojson": sites.songdo,
    "sites/sinchon.geojson": sites.sinchon,
    "sites/leeds.geojson": sites.leeds,
    "sites/helsinki.geojson": sites.helsinki,
    "sites/kotka.geojson": sites.kotka,
    "rf/phone_bursts.csv": bursts.phone_bursts,
    "rf/afar_run1.csv": partial(radio_logs.hovers, "2023-12-13_12_33_02"),
    "rf/afar_run3.csv": partial(radio_logs.hovers, "2023-12-13_16_15_36"),
}

Step = Callable[[Path, Path], None]


def area_files() -> list[dict[str, str]]:
    with AREA_FILES.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def steps(parts: list[str]) -> Iterator[Step]:
    for name, convert in CONVERTERS.items():
        if name.split("/")[0] in parts:
            yield partial(make_file, name, convert)
    if "rf" in parts:
        yield from (partial(make_log, name) for name in radio_logs.LOGS)
    if "formats" in parts:
        for row in area_files():
            if row["repository"]:
                read = Repository(row["repository"], row["commit"]).read
                yield partial(make_file, row["path"], partial(read, path=row["source_path"]))


def make_file(name: str, convert: Callable[[Path], bytes], clones: Path, data: Path) -> None:
    write(data / name, convert(clones))


def make_log(name: str, clones: Path, data: Path) -> None:
    """Writes one log, and its entry in the manifest beside it."""
    group, convert = radio_logs.LOGS[name]
    table, (lat, lon) = convert(clones)
    write(data / "rf" / "logs" / f"{name}.csv", table)
    manifest = data / "rf" / "logs" / "manifest.json"
    entries = json.loads(manifest.read_text()) if manifest.exists() else []
    by_name = {entry["case"]: entry for entry in entries}
    by_name[name] = {
        "case": name,
        "group": group,
        "file": f"{name}.csv",
        "truth_lat": lat,
        "truth_lon": lon,
    }
    write(manifest, json.dumps(list(by_name.values()), indent=1).encode())


def known_areas(data: Path) -> list[dict[str, Any]]:
    """What the test of the readers expects of each area file that is in `data`."""
    return [
        {
            "path": row["path"],
            "polygon_features": int(row["polygons"]),
            "union_area_m2": float(row["area_m2"]),
        }
        for row in area_files()
        if row["polygons"] and (data / row["path"]).exists()
    ]


def write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("clones", type=Path)
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", help="all three by default")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no part is called {', '.join(sorted(unknown))}; use {', '.join(PARTS)}")

    missing = []
    for step in steps(options.parts or list(PARTS)):
        try:
            step(options.clones, options.data)
        except MissingSourceError as error:
            missing.append(str(error))
    if areas := known_areas(options.data):
        write(options.data / "manifest.json", json.dumps(areas, indent=1).encode())
    if missing:
        print(
            f"{len(missing)} files were not made. Run these, then run this again:", file=sys.stderr
        )
        print("\n".join(dict.fromkeys(missing)))
    return 1 if missing else 0


if __name__ == "__main__":
    sys.exit(main())
