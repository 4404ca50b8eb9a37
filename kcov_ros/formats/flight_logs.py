"""The positions in an autopilot's own logs: PX4's ULog, and a ground station's tlog."""

import contextlib
import io
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kcov_ros.errors import BadInputError
from kcov_ros.formats.clocks import YEAR_2001_S
from kcov_ros.formats.flight_heights import HeightsFrom
from kcov_ros.geo.frame import Floats
from kcov_ros.parsing import limits
from kcov_ros.parsing.text import Warn

ULOG_MAGIC = b"ULog\x01\x12\x35"
FIX_2D, FIX_3D = 2, 3

_GNSS_TOPICS = ("vehicle_gps_position", "sensor_gps")
_TOPICS = ("vehicle_global_position", *_GNSS_TOPICS)  # the best first
_MAX_FIELDS = 65_535  # a ULog message has no more bytes than this
_MAX_DAMAGED = 200_000  # both libraries crawl through damage a byte at a time
_CLOCKS_AGREE_S = 2.0

Topic = Mapping[str, Any]  # a PX4 topic: an array of values for each field


@dataclass(frozen=True)
class Fixes:
    """A track as its file has it: rows of (time, latitude, longitude, height, vehicle).

    NaN is a missing value. `boot_unit` is the file's unit of time, if it counts from a start.
    """

    table: Floats
    zero: HeightsFrom
    boot_unit: str = ""
    ground_amsl_m: float | None = None


def read_ulog(path: Path, warn: Warn) -> Fixes:
    """A ULog's track: the estimated position, or else raw GNSS, on the GNSS receiver's clock."""
    _refuse_unreadable(path, limits.MAX_UNZIPPED_BYTES)  # an hour's flight logs about 200 MB
    for message in (formats := _load_ulog(path, parse_header_only=True).message_formats):
        _count_fields(message, formats, {}, 0, path)
    log = _load_ulog(path, message_name_filter_list=[*_TOPICS, "home_position"])
    if log.file_corruption:
        warn(f"{path} is damaged in places. The rest is used.")
    topics = {each.name: each.data for each in reversed(log.data_list)}  # the first instance wins
    name = next((name for name in _TOPICS if name in topics), None)
    if name is None:
        raise BadInputError(f"{path} holds no global position: the vehicle had no GNSS fix.")
    try:
        fixes = px4_fixes(topics[name], [topics[name] for name in _GNSS_TOPICS if name in topics])
        home = topics.get("home_position", {"alt": np.empty(0)})
        homes_m = home["alt"][np.isfinite(home["alt"]) & (home.get("valid_alt", 1) != 0)]
    except KeyError as error:
        raise BadInputError(f"The positions in {path} have no field {error}.") from None
    ground_m = float(homes_m[0]) if len(homes_m) else None
    return Fixes(fixes.table, fixes.zero, fixes.boot_unit, ground_m)


def px4_fixes(position: Topic, clocks: list[Topic]) -> Fixes:
    """The track in a PX4 position topic, from a ULog or a ulog2csv table. `clocks` give UTC."""
    stamps_us = np.asarray(position["timestamp"], float)
    lat, lon, alt_m = (
        np.asarray(position[new] if new in position else position[old], float)
        for new, old in (
            ("latitude_deg", "lat"),
            ("longitude_deg", "lon"),
            ("altitude_msl_m", "alt"),
        )
    )
    if (np.abs([lat, lon]) > 360).any():  # before PX4 1.15, a receiver's values are integers
        lat, lon, alt_m = lat / 1e7, lon / 1e7, alt_m / 1e3
    quality = np.asarray(position.get("fix_type", FIX_3D))
    lat = np.where((quality >= FIX_2D) & (position.get("lat_lon_valid", 1) != 0), lat, np.nan)
    alt_m = np.where((quality >= FIX_3D) & (position.get("alt_valid", 1) != 0), alt_m, np.nan)
    boots_us: list[float] = []
    for clock in clocks:
        utc_us = np.asarray(clock.get("time_utc_usec", 0), float)
        since_us = np.asarray(clock["timestamp"], float) + clock.get("timestamp_time_relative", 0)
        boots_us.extend((utc_us - since_us)[(utc_us > YEAR_2001_S * 1e6) & (since_us >= 0)])
    times_s = (stamps_us + (np.median(boots_us) if boots_us else 0)) / 1e6
    table = np.column_stack([times_s, lat, lon, alt_m, np.zeros(len(lat))])
    return Fixes(table, HeightsFrom.SEA, "microseconds" if (times_s < YEAR_2001_S).all() else "")


def _load_ulog(path: Path, **options: Any) -> Any:
    import pyulog

    with _Resyncing(path) as file, _library_reading(path, "ULog"):
        return pyulog.ULog(file, **options)


class _Resyncing(io.BufferedReader):
    """A file that fails after too many seeks. pyulog seeks past damage, so this bounds its time."""

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(path))
        self._path, self._seeks = path, 0

    def seek(self, offset: int, whence: int = 0, /) -> int:
        self._seeks += 1
        # Its search for a marker seeks every 500 bytes, and may cross the whole file.
        if self._seeks > _MAX_DAMAGED + limits.MAX_UNZIPPED_BYTES // 500:
            raise _too_damaged(self._path)
        return super().seek(offset, whence)


def _count_fields(
    name: str, formats: Mapping[str, Any], counted: dict[str, int], depth: int, path: Path
) -> int:
    """The number of fields in a ULog message type, with nested arrays expanded.

    Too many are refused here, because pyulog expands them all before it reads any data.
    """
    limits.refuse_nesting(depth, path)
    if name in formats and name not in counted:
        counted[name] = sum(
            max(length, 1) * _count_fields(kind, formats, counted, depth + 1, path)
            for kind, length, _ in formats[name].fields
        )
        if counted[name] > _MAX_FIELDS:
            raise BadInputError(f"{path} defines a message larger than a ULog can hold.")
    return counted.get(name, 1)


def read_tlog(path: Path, warn: Warn) -> Fixes:
    """A tlog's track, on the ground station's clock. Each MAVLink system is a vehicle."""
    estimated, raw, ahead_s = [], [], []
    for message in _mavlink_messages(path, warn):
        kind, time_s, system = message.get_type(), message._timestamp, message.get_srcSystem()
        if kind == "GLOBAL_POSITION_INT":
            place = (time_s, message.lat / 1e7, message.lon / 1e7)
            estimated.append((*place, message.relative_alt / 1e3, system))
        elif kind == "GPS_RAW_INT" and message.fix_type >= FIX_2D:
            alt_m = message.alt / 1e3 if message.fix_type >= FIX_3D else np.nan
            raw.append((time_s, message.lat / 1e7, message.lon / 1e7, alt_m, system))
        elif kind == "SYSTEM_TIME" and message.time_unix_usec > YEAR_2001_S * 1e6:
            ahead_s.append(time_s - message.time_unix_usec / 1e6)
    if not estimated and not raw:
        raise BadInputError(f"{path} is no tlog, or holds no position from a vehicle.")
    if ahead_s and abs(lead_s := np.median(ahead_s)) > _CLOCKS_AGREE_S:
        warn(
            f"The ground station's clock in {path} is {lead_s:+.0f} s from the vehicle's. If the "
            f"receiver kept the vehicle's time, give --clock-offset {lead_s:.0f}."
        )
    if raw and not any(lat or lon for _, lat, lon, *_ in estimated):
        return Fixes(np.array(raw), HeightsFrom.SEA)
    return Fixes(np.array(estimated), HeightsFrom.LAUNCH)


def _mavlink_messages(path: Path, warn: Warn) -> Iterator[Any]:
    _refuse_unreadable(path, limits.MAX_FILE_BYTES)
    try:
        from pymavlink import mavutil
        from pymavlink.dialects.v20 import common
    except ImportError:
        raise BadInputError("Reading a tlog needs pymavlink: pip install pymavlink.") from None
    damaged = 0
    with (
        _library_reading(path, "tlog"),
        contextlib.closing(mavutil.mavlogfile(str(path))) as log,
    ):
        # This parser reads both versions. Left to choose, pymavlink would change the environment.
        log.first_byte, log.mav = False, common.MAVLink(None)
        log.mav.robust_parsing = True
        while (message := log.recv_msg()) is not None:
            damaged += message.get_type() == "BAD_DATA"
            if damaged > _MAX_DAMAGED:
                raise _too_damaged(path)
            yield message
    if damaged:
        warn(f"{damaged} pieces of {path} are damaged, and left out.")


@contextlib.contextmanager
def _library_reading(path: Path, kind: str) -> Iterator[None]:
    """Silence a log library's prints, which would spoil --json, and convert its exceptions."""
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            yield
    except BadInputError:
        raise
    except Exception as error:  # what they raise on damage differs by version
        raise BadInputError(f"{path} is not a {kind}, or is damaged ({error}).") from None


def _too_damaged(path: Path) -> BadInputError:
    return BadInputError(f"{path} is too damaged to read. Copy it from the vehicle again.")


def _refuse_unreadable(path: Path, max_bytes: int) -> None:
    try:
        size = path.stat().st_size
    except OSError as error:
        raise BadInputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if path.suffix.lower() == ".gz":  # both libraries need a file in which they can seek
        raise BadInputError(f"{path} is gzipped. Unzip it first.")
    if size > max_bytes:
        raise BadInputError(
            f"{path} is larger than {max_bytes // 10**6} MB, which is the limit. Export its "
            "positions as CSV or GPX, with ulog2csv or mavtogpx.py."
        )
