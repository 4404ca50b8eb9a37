"""Public radio logs of one emitter each, as measurement tables."""

import csv
import io
import json
import re
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyproj
import scipy.io
from sources import Repository

GEORGIA = Repository("SunLab-UGA/AERPAW_AFAR", "aeb1a7934271c0c500bdd3c75a690db9452a5c93")
AERPAW = Repository(
    "MPACT-Lab/uav-spectrum-sensing-insights", "2e4c305e04e7b96fd4afd31d963b9ae5a5fcd296"
)
GTSAM = Repository("borglab/gtsam", "0ffe6c930302ebd297484e65e6e8d467c91d26b0")
HANYANG = Repository("cucudasluv/UWB-dataset", "c12599812e556324eadc763e409ea8f51098dda6")

# Surveyed by AERPAW, and stated in the MATLAB scripts beside its logs.
ROVERS = {
    1: (35.72806709, -78.69730398),
    2: (35.72911779, -78.69918128),
    3: (35.72985129, -78.69711002),
}
MAST = (35.727451, -78.695974)
# The ground logs are in local metres, and Plaza's has no date. The origins and date are invented.
PLAZA_ORIGIN, PLAZA_EPOCH_S = (40.44, -79.94), 1.2e9
HANYANG_ORIGIN = (37.5552, 127.0451)
GROUND_HEIGHT_M = 1.0
AIRBORNE_M = 15.0
COLUMNS = "time,lat,lon,alt_m,emitter,rss_db"
HOVER_LINE = re.compile(r"\[(.+?)\] Filtered data \(avg\): Pwr:([^,]+),.*?(\{.*?\})")


class ConvertedLog(NamedTuple):
    table: bytes
    truth_lat_lon: tuple[float, float]


def hovers(started: str, clones: Path) -> bytes:
    """One row for each hover of the University of Georgia's flight that began at `started`."""
    path = f"aerpaw_final_analysis/aerpaw_vis/Results_FINAL/{started}_vehicle_log.txt"
    lines = []
    for time, power_db, position in HOVER_LINE.findall(GEORGIA.read(clones, path).decode()):
        at = json.loads(position)
        lines.append(
            f"{time.replace(' ', 'T')},{at['lat']:.8f},{at['lon']:.8f},{at['alt']:.2f},"
            f"rover,{float(power_db):.2f}"
        )
    return _table(COLUMNS, lines)


def rover(team: int, place: int, clones: Path) -> ConvertedLog:
    name = f"results_useful_ori_exp_{team}_loc_{place}"
    log = _matlab(AERPAW.read(clones, f"data_gen/AFAR_dataset/raw_data/{name}.mat"))
    return ConvertedLog(_medians(log, "timestamp_power", log["mpower"]), ROVERS[place])


def lte(number: int, clones: Path) -> ConvertedLog:
    log = _matlab(AERPAW.read(clones, f"data_gen/LTE_dataset/raw_data/plotdata{number}.mat"))
    decoded_db = np.where(log["succes"] == 1, log["RSRP"], np.nan)
    return ConvertedLog(_medians(log, "timestamp_meas", decoded_db), MAST)


def mast(name: str, clones: Path) -> ConvertedLog:
    log = _matlab(AERPAW.read(clones, f"data_gen/Multi_BW_dataset/raw_data/{name}.mat"))
    return ConvertedLog(_medians(log, "timestamp_power", log["mpower1"]), MAST)


def plaza(node: int, clones: Path) -> ConvertedLog:
    log = _matlab(GTSAM.read(clones, "examples/Data/Plaza1_.mat"))
    time_s, _, _, range_m = log["TD"][log["TD"][:, 2] == node].T
    ranges = np.column_stack([time_s + PLAZA_EPOCH_S, np.full_like(time_s, np.nan), range_m])
    track = log["GT"][:, :3] + [PLAZA_EPOCH_S, 0, 0]
    return _ranged(ranges, track, log["TL"][log["TL"][:, 0] == node][0, 1:], PLAZA_ORIGIN)


def uwb(case: str, clones: Path) -> ConvertedLog:
    folder = f"Dynamic_measurements/{case}"
    anchor = _columns(
        HANYANG.read(clones, f"{folder}/A3.csv"),
        ["field.stamp", "field.rssi", "field.distanceFromTag", "field.x", "field.y"],
    )
    track = _columns(HANYANG.read(clones, f"{folder}/trajectory.csv"), ["timestamp", "x", "y"])
    nanoseconds = [1e9, 1, 1]
    return _ranged(anchor[:, :3] / nanoseconds, track / nanoseconds, anchor[0, 3:], HANYANG_ORIGIN)


# Each log's name, and its group: logs that share an emitter or a run are not independent.
LOGS: dict[str, tuple[str, Callable[[Path], ConvertedLog]]] = {
    **{
        f"afar_{team}_loc{place}": (f"afar_loc{place}", partial(rover, team, place))
        for team in (300, 301)
        for place in ROVERS
    },
    "lte_30m": ("lte", partial(lte, 1)),
    "lte_90m": ("lte", partial(lte, 4)),
    "multibw_40m_fs5MHz": ("multibw", partial(mast, "40m_fs5MHz")),
    "multibw_100m_fs20MHz": ("multibw", partial(mast, "100m_fs20MHz")),
    **{f"plaza1_node{node}": ("plaza_ranges", partial(plaza, node)) for node in (0, 1, 6, 5)},
    "uwb_los1": ("uwb_ranges", partial(uwb, "LOS/Trajectory_A/Case_1")),
    "uwb_los3": ("uwb_ranges", partial(uwb, "LOS/Trajectory_B/Case_3")),
    "uwb_nlos1": ("uwb_ranges", partial(uwb, "NLOS/Trajectory_A/Case_1")),
}


def _medians(log: dict[str, np.ndarray], clock: str, power_db: np.ndarray) -> bytes:
    """The median of each column over each second in the air."""
    rows = np.column_stack([log[clock], log["mY"], log["mX"], log["mZ"], power_db])
    rows = rows[np.isfinite(rows).all(axis=1) & (rows[:, 3] >= AIRBORNE_M)]
    seconds = np.floor(rows[:, 0])
    medians = (np.median(rows[seconds == second], axis=0) for second in np.unique(seconds))
    return _table(
        COLUMNS, ("{:.3f},{:.8f},{:.8f},{:.2f},tx,{:.2f}".format(*row) for row in medians)
    )


def _ranged(
    ranges: np.ndarray, track: np.ndarray, emitter_xy: np.ndarray, origin: tuple[float, float]
) -> ConvertedLog:
    """Each second's first of `ranges` (time, strength, range), placed by `track` (time, x, y)."""
    ranges = ranges[np.argsort(ranges[:, 0], kind="stable")]
    ranges = ranges[(track[0, 0] <= ranges[:, 0]) & (ranges[:, 0] <= track[-1, 0])]
    ranges = ranges[np.unique(np.floor(ranges[:, 0]), return_index=True)[1]]
    local = pyproj.Proj(proj="aeqd", lat_0=origin[0], lon_0=origin[1], ellps="WGS84")
    east_m, north_m = (np.interp(ranges[:, 0], track[:, 0], track[:, axis]) for axis in (1, 2))
    lines = [
        f"{time_s:.3f},{lat:.8f},{lon:.8f},{GROUND_HEIGHT_M:.2f},tx,"
        f"{'' if np.isnan(rss_db) else f'{rss_db:.2f}'},{range_m:.2f}"
        for (time_s, rss_db, range_m), lon, lat in zip(
            ranges, *local(east_m, north_m, inverse=True), strict=True
        )
    ]
    lon, lat = local(*emitter_xy, inverse=True)
    return ConvertedLog(_table(f"{COLUMNS},range_m", lines), (round(lat, 8), round(lon, 8)))


def _matlab(content: bytes) -> dict[str, np.ndarray]:
    return scipy.io.loadmat(io.BytesIO(content), squeeze_me=True)


def _columns(content: bytes, names: list[str]) -> np.ndarray:
    rows = csv.DictReader(io.StringIO(content.decode()))
    return np.array([[float(row[name]) for name in names] for row in rows])


def _table(header: str, lines: Iterable[str]) -> bytes:
    return "\n".join([header, *lines, ""]).encode()
