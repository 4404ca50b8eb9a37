"""The text logs of Wi-Fi scanners: WiGLE's CSV, airodump-ng's .log.csv, and plain tables."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from kcov_ros.errors import BadInputError
from kcov_ros.formats.capture import first_bytes
from kcov_ros.formats.clocks import YEAR_2001_S, from_spreadsheet_s, read_times_s
from kcov_ros.formats.table import Row, find_table, read_table
from kcov_ros.formats.track import has_fix
from kcov_ros.parsing import limits
from kcov_ros.parsing.text import Warn, decode, ignore
from kcov_ros.rf.addresses import parse_address
from kcov_ros.rf.packets import PacketKind, Sighting, measured_dbm
from kcov_ros.types.measurement import BLE_SUFFIX

_WIGLE = {
    "address": ("mac",),
    "time": ("firstseen",),
    "rss_db": ("rssi",),
    "lat": ("currentlatitude",),
    "lon": ("currentlongitude",),
    "alt_m": ("altitudemeters",),
    "type": (),
}
_AIRODUMP = {
    "address": ("bssid",),
    "time": ("localtime",),
    "gpstime": (),
    "rss_db": ("power",),
    "lat": ("latitude",),
    "lon": ("longitude",),
    "type": (),
}
_PLAIN = {  # the names with dots are tshark's
    "time": ("timestamp", "time_s", "datetime", "frame.time_epoch"),
    "mac": ("address", "emitter", "wlan.sa", "wlan.ta"),
    "rssi": (
        *("rss", "rss_db", "rss_dbm", "rssi_db", "rssi_dbm", "signal"),
        *("radiotap.dbm_antsignal", "wlan_radio.signal_dbm"),
    ),
}
# A phone is in WiGLE's Wi-Fi rows only as a hotspot, so there access points are kept.
_KINDS = {
    **dict.fromkeys(("wifi", "client"), PacketKind.WIFI),
    **dict.fromkeys(("ble", "bt"), PacketKind.BLUETOOTH),
    "ap": PacketKind.ACCESS_POINT,
}
_ADDRESS, _DATE = rb"(?:\w\w:){5}\w\w", rb"\d{4}-\d\d?-\d\d? [\d:]+"
# Networks' names are cut out before a file is read. They are no business of ours, and loggers
# write them as they come: with commas, quotes, line ends, and in any encoding.
_NAME = rb"(?:[^\n]|\n(?!%s,|%s,)){0,400}?" % (_ADDRESS, _DATE)
_WIGLE_NAMES = (rb"(?m)^(%s,)%s(,%s,)" % (_ADDRESS, _NAME, _DATE), rb"\1,\2")
_AIRODUMP_NAMES = (rb"(?m)^(%s,%s,)%s(,%s,)" % (_DATE, _DATE, _NAME, _ADDRESS), rb"\1\2")
_SUMMARY = re.compile(r"BSSID\W+First time seen|Network;NetType;|<detection-run", re.IGNORECASE)
_HEAD_BYTES = 8192


class Logged(NamedTuple):
    """A logged packet and where it was heard. `amsl_m` is above sea level; NaN is unknown."""

    time_s: float
    sighting: Sighting
    lat: float = math.nan
    lon: float = math.nan
    amsl_m: float = math.nan


def scanner_log_reader(path: Path) -> Callable[[Path, str, Warn], Iterator[Logged]] | None:
    """The reader for a WiGLE or airodump-ng log, chosen by its header; None for other files."""
    head = first_bytes(path, _HEAD_BYTES).replace(b"\0", b"").decode("latin-1")
    if _SUMMARY.search(head):
        raise BadInputError(
            f"{path} is a summary with one row for each device, which cannot locate it. Give "
            "airodump-ng's .log.csv, or Kismet's .kismet file."
        )
    words = re.sub(r"[ _]", "", head.lower())
    if "firstseen" in words and "currentlatitude" in words:
        return _read_wigle
    return _read_airodump if "localtime" in words and "bssid" in words else None


def read_plain_log(path: Path, encoding: str, warn: Warn) -> Iterator[Logged]:
    """Yield the packets in a table of times, addresses and strengths, which has no positions."""
    rows = read_table(path, _PLAIN, _PLAIN, encoding, warn).rows
    for row, time_s in zip(rows, read_times_s(rows)[0].tolist(), strict=True):
        name = row.text("mac")
        kind = PacketKind.BLUETOOTH if name.endswith(BLE_SUFFIX) else PacketKind.WIFI
        address = parse_address(name.removesuffix(BLE_SUFFIX))
        if name and not address:
            raise row.error("mac", "Give six pairs of hex digits.")
        # tshark lists the antennas' strengths after the combined one.
        listed = re.match(r"(-\d+),-\d", row.text("rssi"))
        rss_db = measured_dbm(float(listed[1]) if listed else row.optional_number("rssi"))
        yield Logged(
            time_s, Sighting(kind, address, rss_db) if address else Sighting(PacketKind.OTHER)
        )


def _read_wigle(path: Path, encoding: str, warn: Warn) -> Iterator[Logged]:
    logged = list(_logged(_rows(path, encoding, _WIGLE, _WIGLE_NAMES, warn), path, warn))
    if count := sum(each.sighting.kind is PacketKind.WIFI for each in logged):
        warn(
            f"The {count} Wi-Fi rows of {path} are access points, since WiGLE logs no others. A "
            "phone is among them only if its hotspot is on."
        )
    return iter(logged)


def _read_airodump(path: Path, encoding: str, warn: Warn) -> Iterator[Logged]:
    """The packets in airodump-ng's log, with local time shifted to UTC where it has GNSS time."""
    rows = _rows(path, encoding, _AIRODUMP, _AIRODUMP_NAMES, warn)
    to_utc_s: Counter[float] = Counter()
    for row in filter(has_fix, rows):
        try:
            if (utc_s := from_spreadsheet_s(row.time_s("gpstime"))) > YEAR_2001_S:
                to_utc_s[round(utc_s - from_spreadsheet_s(row.time_s()))] += 1
        except BadInputError:  # with no GNSS it writes 1900-01-00
            continue
    shift_s = max(to_utc_s, key=to_utc_s.__getitem__, default=0.0)
    return (each._replace(time_s=each.time_s + shift_s) for each in _logged(rows, path, warn))


def _rows(
    path: Path,
    encoding: str,
    columns: dict[str, tuple[str, ...]],
    names: tuple[bytes, bytes],
    warn: Warn,
) -> list[Row]:
    data = first_bytes(path, limits.MAX_FILE_BYTES + 1, warn)
    limits.refuse_past(len(data), limits.MAX_FILE_BYTES, "bytes", path)
    text = decode(re.sub(*names, data), path, encoding, ignore)
    required = [column for column in columns if column != "gpstime"]
    table = find_table(text, str(path), columns, required)
    if table is None:
        headings = ", ".join((*columns[name], name)[0] for name in required)
        raise BadInputError(f"The header of {path} must name: {headings}.")
    return table.rows


def _logged(rows: list[Row], path: Path, warn: Warn) -> Iterator[Logged]:
    """Yield the rows' packets. Bad rows are counted and skipped, unless most are bad.

    A logger on a drone can lose power in the middle of a row.
    """
    bad, first = 0, ""
    for row in rows:
        try:
            yield _from_row(row)
        except BadInputError as error:
            bad, first = bad + 1, first or str(error)
    if bad > len(rows) / 2:
        raise BadInputError(first)
    if bad:
        warn(f"{bad} of {len(rows)} rows cannot be read, and are left out. The first is {first}")


def _from_row(row: Row) -> Logged:
    if not row.text("type"):
        raise row.error("type", "The row is cut short.")
    kind = _KINDS.get(row.text("type").lower(), PacketKind.OTHER)
    time_s = from_spreadsheet_s(row.time_s())
    if kind in (PacketKind.ACCESS_POINT, PacketKind.OTHER):
        return Logged(time_s, Sighting(kind))
    if not (address := parse_address(row.text("address"))):
        raise row.error("address", "Give six pairs of hex digits.")
    sighting = Sighting(kind, address, measured_dbm(row.optional_number("rss_db")))
    if not has_fix(row):
        return Logged(time_s, sighting)
    amsl_m = row.optional_number("alt_m") or math.nan
    return Logged(time_s, sighting, row.latitude(), row.longitude(), amsl_m)
