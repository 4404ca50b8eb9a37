"""Measurements from a Wi-Fi capture and the track of the flight that made it."""

import math
from pathlib import Path

import numpy as np

from kcov_ros.errors import BadInputError
from kcov_ros.formats.address_lists import read_addresses
from kcov_ros.formats.capture import read_frames
from kcov_ros.formats.text import Warn, ignore
from kcov_ros.formats.track import read_track
from kcov_ros.rf.join import join
from kcov_ros.rf.measurement import Measurement
from kcov_ros.rf.wifi import ProbeListener
from kcov_ros.settings.receiver import JoinSettings

_MAX_SAMPLES = 1_000_000


def read_recording(
    capture: Path, track: Path, settings: JoinSettings, encoding: str = "", warn: Warn = ignore
) -> list[Measurement]:
    points = read_track(track, encoding)
    if len(points) < 2 or len({point.vehicle for point in points}) > 1:
        raise BadInputError(f"{track} must hold two or more points, all of one vehicle.")
    listener = ProbeListener(read_addresses(settings), settings.max_samples_hz)
    samples, first_s, last_s = [], math.inf, -math.inf
    for recorded_s, frame in read_frames(capture, warn):
        time_s = recorded_s + settings.clock_offset_s
        first_s, last_s = min(first_s, time_s), max(last_s, time_s)
        if sample := listener.sample(time_s, frame):
            samples.append(sample)
        if len(samples) > _MAX_SAMPLES:
            raise BadInputError(
                f"{capture} gives more than {_MAX_SAMPLES:,} samples, which is the limit. "
                "Split it, or lower max_samples_hz."
            )
    if first_s > points[-1].time_s or last_s < points[0].time_s:
        lag_s = settings.clock_offset_s + points[0].time_s - first_s
        raise BadInputError(
            f"The times in {capture} and {track} do not overlap. Times with no zone are read as "
            f"UTC. If the two began together, give --clock-offset {lag_s:.0f}."
        )
    table = np.array([(point.time_s, point.lat, point.lon, point.alt_m) for point in points])
    rows = join(samples, table, (first_s, last_s))
    if lost := len(samples) - sum(bool(row.emitter) for row in rows):
        warn(f"{lost} of {len(samples)} samples are outside {track} or in its gaps, and left out.")
    if listener.dropped:
        warn(f"{listener.dropped} probe requests were over the rate limits, and left out.")
    return rows
