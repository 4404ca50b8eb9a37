"""Small invented sites, and `kcov sim` as a user runs it."""

import contextlib
import csv
import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pyproj

ROOT = Path(__file__).parents[2]
CAMPUS = ROOT / "examples" / "campus.geojson"
KCOV = [sys.executable, "-m", "kcov_ros"]
QUICK = ["--solver", "greedy", "--altitude", "40", "--range", "80", "--dwell", "3"]
_METRES = pyproj.Proj(proj="aeqd", lat_0=-33.9, lon_0=151.2, ellps="WGS84")


def write_site(path, targets, no_fly=()):
    """Boxes are (west, south, east, north) in metres from the launch point."""

    def feature(role, kind, coordinates):
        geometry = {"type": kind, "coordinates": coordinates}
        return {"type": "Feature", "properties": {"role": role}, "geometry": geometry}

    def ring(west, south, east, north):
        corners = [(west, south), (east, south), (east, north), (west, north), (west, south)]
        return [[_METRES(x, y, inverse=True) for x, y in corners]]

    features = [feature("target", "Polygon", ring(*box)) for box in targets]
    features += [feature("no_fly", "Polygon", ring(*box)) for box in no_fly]
    features.append(feature("start", "Point", _METRES(0, 0, inverse=True)))
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def east_north_m(lon, lat):
    return np.column_stack(_METRES(np.array(lon, float), np.array(lat, float)))


def distances_m(places, lon, lat):
    """From rows of a CSV file to one point."""
    lons, lats = (np.array([float(row[axis]) for row in places]) for axis in ("lon", "lat"))
    return pyproj.Geod(ellps="WGS84").inv(lons, lats, 0 * lons + lon, 0 * lats + lat)[2]


def rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def features(path, role):
    everything = json.loads(path.read_text(encoding="utf-8"))["features"]
    return [feature for feature in everything if feature["properties"]["role"] == role]


def simulate(*words):
    """The exit status, the JSON object and stderr."""
    command = [*KCOV, "sim", "--json", "--speedup", "50", *map(str, words)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=280)
    print(done.stderr)
    assert "Traceback" not in done.stderr
    return done.returncode, json.loads(done.stdout), done.stderr


def descendants(pid):
    found = []
    for listing in Path(f"/proc/{pid}/task").glob("*/children"):
        with contextlib.suppress(OSError):
            for child in map(int, listing.read_text().split()):
                found += [child, *descendants(child)]
    return found


def survivors(pids, patience_s=20.0):
    def is_running(pid):
        with contextlib.suppress(OSError):
            return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
        return False

    deadline_s = time.monotonic() + patience_s
    while (running := list(filter(is_running, pids))) and time.monotonic() < deadline_s:
        time.sleep(0.1)
    return running
