"""What `kcov localize` reads: measurements, other programs' logs, or captures and their track."""

import argparse
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from kcov_ros.cli import output
from kcov_ros.errors import BadInputError
from kcov_ros.rf.addresses import parse_address
from kcov_ros.settings.receiver import JoinSettings
from kcov_ros.types.measurement import BLE_SUFFIX, MAX_ALT_M, Measurement


def add_input_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--track", type=Path, help="the flight's ULog, tlog, GPX or CSV, to place captures and logs"
    )
    add(
        "--ground-amsl",
        type=float,
        metavar="M",
        help="the launch point's height above the sea, for heights that count from the sea",
    )
    add(
        "--height",
        type=float,
        metavar="M",
        help="the height flown above the launch point, for a log or track that lacks it",
    )
    add("--encoding", default="", help="of text files that are not UTF-8 or UTF-16")


def read_rows(
    args: argparse.Namespace, settings: JoinSettings, warn: Callable[[str], None] = output.warn
) -> list[Measurement]:
    from kcov_ros.formats.address_lists import read_addresses
    from kcov_ros.formats.capture import is_capture
    from kcov_ros.formats.flight_heights import GivenHeights
    from kcov_ros.formats.measurement_logs import read_measurement_log
    from kcov_ros.formats.recording import RecordingReader, is_log

    for flag, value_m in (("--ground-amsl", args.ground_amsl), ("--height", args.height)):
        if not abs(value_m or 0) <= MAX_ALT_M:
            raise BadInputError(f"{flag} is {value_m}. Give metres, up to {MAX_ALT_M:,.0f}.")
    addresses, heights = read_addresses(settings), GivenHeights(args.ground_amsl, args.height)
    reader = RecordingReader(addresses, settings, heights, args.encoding, warn)
    if args.track:
        return reader.with_track(args.sources, args.track)
    if capture := next(filter(is_capture, args.sources), None):
        raise BadInputError(f"{capture} is a capture, with no positions. Give --track too.")
    rows = []
    for path in args.sources:
        if is_log(path):
            rows += reader.alone(path)
        else:
            read = read_measurement_log(path, args.encoding, heights, warn)
            rows += _without(addresses.ignore, read, path, warn)
    return rows


def _without(
    ignored: frozenset[bytes], rows: list[Measurement], path: Path, warn: Callable[[str], None]
) -> list[Measurement]:
    """The rows without those from ignored addresses.

    An ignored row from a hover is kept, blank, since it shows that the receiver listened there.
    """
    theirs = {
        name
        for name in {row.emitter for row in rows}
        if parse_address(name.removesuffix(BLE_SUFFIX)) in ignored
    }
    if count := sum(row.emitter in theirs for row in rows):
        warn(f"{count} rows of {path} are from ignored addresses, and left out.")
    return [
        replace(row, emitter="", rss_db=None, range_m=None) if row.emitter in theirs else row
        for row in rows
        if row.emitter not in theirs or row.waypoint is not None
    ]
