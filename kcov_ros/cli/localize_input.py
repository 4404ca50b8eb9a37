"""What `kcov localize` reads: measurements, or a capture and its track."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from kcov_ros.cli.output import warn
from kcov_ros.errors import BadInputError
from kcov_ros.settings.receiver import JoinSettings

if TYPE_CHECKING:
    from kcov_ros.rf.measurement import Measurement


def add_input_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--track", type=Path, help="the GPX or CSV track of a pcap or pcapng capture")
    add("--encoding", default="", help="of text files that are not UTF-8 or UTF-16")


def read_rows(args: argparse.Namespace, settings: JoinSettings) -> "list[Measurement]":
    from kcov_ros.formats.address_lists import read_addresses
    from kcov_ros.formats.capture import is_capture
    from kcov_ros.formats.measurements import read_measurements
    from kcov_ros.formats.recording import read_recording
    from kcov_ros.rf.addresses import parse_address

    if args.track:
        if len(args.sources) > 1:
            raise BadInputError("--track goes with one capture. Merge several with mergecap.")
        return read_recording(args.sources[0], args.track, settings, args.encoding, warn)
    if capture := next(filter(is_capture, args.sources), None):
        raise BadInputError(f"{capture} is a capture, with no positions. Give --track too.")
    ignored = read_addresses(settings).ignore
    rows = [row for path in args.sources for row in read_measurements(path, args.encoding, warn)]
    if not ignored:
        return rows
    # An ignored device still shows that the receiver was listening at that hover.
    return [
        replace(row, emitter="", rss_db=None, range_m=None) if theirs else row
        for row in rows
        if not (theirs := parse_address(row.emitter) in ignored) or row.waypoint is not None
    ]
