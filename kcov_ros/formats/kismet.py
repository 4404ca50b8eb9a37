"""Kismet's log, which is an SQLite database with a row for each packet."""

import contextlib
import math
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from kcov_ros.errors import BadInputError
from kcov_ros.formats.scanner_logs import Logged
from kcov_ros.parsing.text import Warn
from kcov_ros.rf.addresses import parse_address
from kcov_ros.rf.listener import PacketListener
from kcov_ros.rf.packets import PacketKind, Sighting, measured_dbm

SQLITE_MAGIC = b"SQLite format 3\0"

_RADIOS = {
    "IEEE802.11": PacketKind.WIFI,
    "Bluetooth": PacketKind.BLUETOOTH,
    "BTLE": PacketKind.BLUETOOTH,
}
_NOT_STATIONS = ("Wi-Fi AP", "Wi-Fi Bridged", "Wi-Fi WDS", "Wi-Fi WDS AP")
_COMMON = ("ts_sec", "ts_usec", "lat", "lon", "alt", "phyname", "signal")
_HEAD_BYTES = 1024  # of a packet: its headers
_FLOAT_DEGREES_FROM_VERSION = 5


def read_kismet(path: Path, listener: PacketListener, warn: Warn) -> Iterator[Logged]:
    """Yield a Kismet log's packets, and then the Bluetooth devices in its data table."""
    rows = 0
    try:
        # Immutable, so that nothing is written beside it and a crashed run's journal is no bar.
        uri = f"{path.resolve().as_uri()}?mode=ro&immutable=1"
        with contextlib.closing(sqlite3.connect(uri, uri=True)) as database:
            database.text_factory = lambda text: text.decode(errors="replace")
            for logged in _logged(database, listener, path):
                rows += 1
                yield logged
    except (sqlite3.Error, TypeError, ValueError) as error:
        if not rows:
            raise BadInputError(f"{path} is no Kismet log, or is damaged ({error}).") from None
        warn(f"{path} is cut short or damaged. Only its first {rows} packets are used.")


def _logged(database: sqlite3.Connection, listener: PacketListener, path: Path) -> Iterator[Logged]:
    if not _columns(database, "packets"):
        raise BadInputError(f"{path} is a database with no packets, so it is not Kismet's log.")
    (version,) = next(_select(database, "KISMET", ("db_version",)), (math.inf,))
    per_degree = 1 if version >= _FLOAT_DEGREES_FROM_VERSION else 100_000
    devices = _select(database, "devices", ("devmac", "type"))
    access_points = {name for name, kind in devices if kind in _NOT_STATIONS}

    def named(radio: str, sender: str | None) -> Sighting:
        address = parse_address(sender or "")
        if radio not in _RADIOS or not address or not any(address):
            return Sighting(PacketKind.OTHER)
        if sender in access_points:
            return Sighting(PacketKind.ACCESS_POINT)
        return Sighting(_RADIOS[radio], address)

    def placed(common: list[Any], sighting: Sighting) -> Logged:
        seconds, microseconds, lat, lon, amsl_m, _, dbm = common
        if sighting.rss_db is None:
            sighting = sighting._replace(rss_db=measured_dbm(dbm))
        time_s = seconds + (microseconds or 0) / 1e6
        if not lat and not lon:
            return Logged(time_s, sighting)
        return Logged(time_s, sighting, lat / per_degree, lon / per_degree, float(amsl_m or "nan"))

    columns = (*_COMMON, "sourcemac", "error", "dlt", "packet")
    for *common, sender, error, link, packet in _select(database, "packets", columns):
        if error:
            sightings = [Sighting(PacketKind.DAMAGED)]
        elif packet:
            sightings = listener.sightings(packet, link)
        else:  # Kismet's tools can strip the packets from a log, and leave their addresses
            sightings = [named(common[5], sender)]
        yield from (placed(common, sighting) for sighting in sightings)
    for *common, sender in _select(database, "data", (*_COMMON, "devmac")):
        if _RADIOS.get(common[5]) is PacketKind.BLUETOOTH:
            yield placed(common, named(common[5], sender))


def _select(database: sqlite3.Connection, table: str, columns: tuple[str, ...]) -> Iterator[Any]:
    """The rows of a table, with None for each column that this Kismet version lacks."""
    present = _columns(database, table)
    cut = {"packet": f"substr(CAST(packet AS BLOB), 1, {_HEAD_BYTES})"}
    wanted = ", ".join(cut.get(name, name) if name in present else "NULL" for name in columns)
    return database.execute(f"SELECT {wanted} FROM {table}") if present else iter(())


def _columns(database: sqlite3.Connection, table: str) -> set[str]:
    """A table's column names. Empty for a view, whose query could run for ever."""
    query = "SELECT 1 FROM sqlite_master WHERE type = 'table' AND name = ? COLLATE NOCASE"
    if not database.execute(query, (table,)).fetchone():
        return set()
    return {name for _, name, *_ in database.execute(f"PRAGMA table_info({table})")}
