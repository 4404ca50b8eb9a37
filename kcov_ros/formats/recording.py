"""Measurements from what another program recorded: a capture or a log, and the flight's track."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from kcov_ros.errors import BadInputError
from kcov_ros.formats.address_lists import read_addresses
from kcov_ros.formats.capture import CaptureLoss, first_bytes, is_capture, read_packets
from kcov_ros.formats.clocks import YEAR_2001_S
from kcov_ros.formats.flight_heights import GivenHeights, HeightsFrom, above_launch
from kcov_ros.formats.kismet import SQLITE_MAGIC, read_kismet
from kcov_ros.formats.measurement_logs import refuse_unplaced
from kcov_ros.formats.scanner_logs import Logged, read_plain_log, scanner_log_reader
from kcov_ros.formats.track import TrackPoint, load_track
from kcov_ros.parsing.text import Warn, ignore
from kcov_ros.rf.addresses import Addresses
from kcov_ros.rf.join import join
from kcov_ros.rf.listener import PacketListener
from kcov_ros.rf.packets import PacketKind
from kcov_ros.settings.receiver import JoinSettings
from kcov_ros.types.measurement import Measurement, Sample

_MAX_SAMPLES = 1_000_000
_TABLES = (".csv", ".tsv", ".txt")
_HEARD = (PacketKind.PROBE, PacketKind.WIFI, PacketKind.BLUETOOTH)
_CLOCK_JUMP_S = 3600  # a longer pause between packets is a clock being set, or a recorder off
_ZONE_STEP_S, _FARTHEST_ZONE_S = 1800, 14 * 3600


def is_log(path: Path) -> bool:
    """Whether the file is a log from Kismet, WiGLE or airodump-ng."""
    return _is_kismet(path) or scanner_log_reader(path) is not None


def read_recording(
    capture: Path, track: Path, settings: JoinSettings, encoding: str = "", warn: Warn = ignore
) -> list[Measurement]:
    reader = RecordingReader(read_addresses(settings), settings, GivenHeights(), encoding, warn)
    return reader.with_track([capture], track)


@dataclass
class _Recorded:
    """One file's samples, each with its latitude, longitude and height above the sea, or NaN."""

    path: Path
    samples: list[Sample] = field(default_factory=list)
    places: list[tuple[float, float, float]] = field(default_factory=list)
    lossy_s: list[tuple[float, float]] = field(default_factory=list)
    first_s: float = math.inf
    last_s: float = -math.inf


@dataclass(frozen=True)
class RecordingReader:
    """Turns captures and scanner logs into measurements.

    All files that it reads share one salt, so that a phone keeps its name between them.
    """

    addresses: Addresses
    settings: JoinSettings
    heights: GivenHeights
    encoding: str = ""
    warn: Warn = ignore

    def with_track(self, paths: Sequence[Path], track: Path) -> list[Measurement]:
        """The measurements in captures and logs, each placed on the track by its time."""
        points, boot_unit = load_track(track, self.encoding, self.heights, self.warn)
        if len(points) < 2 or len({point.vehicle for point in points}) > 1:
            raise BadInputError(f"{track} must hold two or more points, all of one vehicle.")
        files = sorted(map(self._read, paths), key=lambda file: file.first_s)
        apart = [f for f in files if f.first_s > points[-1].time_s or f.last_s < points[0].time_s]
        if len(apart) == len(files):
            raise BadInputError(self._why_apart(files[0], track, points, boot_unit))
        for file in apart:
            self.warn(self._why_apart(file, track, points, boot_unit))
        ends_s = list(itertools.accumulate((file.last_s for file in files), max))
        between_s = [(end_s, file.first_s) for end_s, file in zip(ends_s, files[1:], strict=False)]
        lossy_s = [span for span in between_s if span[0] < span[1]]
        lossy_s += [span for file in files for span in file.lossy_s]
        samples = [sample for file in files for sample in file.samples]
        table = np.array([(point.time_s, point.lat, point.lon, point.alt_m) for point in points])
        rows = join(samples, table, (files[0].first_s, ends_s[-1]), lossy_s)
        if lost := len(samples) - sum(bool(row.emitter) for row in rows):
            outside = f"{lost} of {len(samples)} samples are outside {track} or in its gaps"
            if lost == len(samples):
                raise BadInputError(f"{outside}. Check that both clocks agree (--clock-offset).")
            self.warn(f"{outside}, and left out.")
        return rows

    def alone(self, path: Path) -> list[Measurement]:
        """The measurements in a log that has GNSS fixes of its own."""
        file = self._read(path)
        times_s = np.array([sample.time_s for sample in file.samples])
        lat, lon, amsl_m = np.reshape(file.places, (-1, 3)).T
        kept = np.flatnonzero((np.abs(lat) <= 90) & (np.abs(lon) <= 180))
        refuse_unplaced(len(kept), len(times_s), path, self.warn, " Give the flight's --track.")
        kept = kept[times_s[kept].argsort(kind="stable")]
        heights_m = above_launch(
            times_s[kept], amsl_m[kept], HeightsFrom.SEA, self.heights, path, self.warn
        )
        heard = ((file.samples[index], *file.places[index][:2]) for index in kept)
        return [
            Measurement(sample.time_s, lat, lon, alt_m, sample.emitter, sample.rss_db)
            for (sample, lat, lon), alt_m in zip(heard, heights_m.tolist(), strict=True)
        ]

    def _read(self, path: Path) -> _Recorded:
        file, offset_s = _Recorded(path), self.settings.clock_offset_s
        losses: list[CaptureLoss] = []
        read_text_log = scanner_log_reader(path)
        if not read_text_log and path.suffix.lower() in _TABLES and not is_capture(path):
            read_text_log = read_plain_log
        # A text log is bounded by its size, and stamps a whole scan with one second.
        limit_hz = None if read_text_log else self.settings.max_samples_hz
        listener = PacketListener(self.addresses, limit_hz)
        logged: Iterator[Logged]
        if read_text_log:
            logged = read_text_log(path, self.encoding, self.warn)
        elif _is_kismet(path):
            logged = read_kismet(path, listener, self.warn)
        else:
            logged = (
                Logged(time_s, sighting)
                for time_s, packet, link in read_packets(path, self.warn, losses.append)
                for sighting in listener.sightings(packet, link)
            )
        limited_s, busy_s = set(), set()
        for each in logged:
            time_s, crowded_out = each.time_s + offset_s, listener.crowded_out
            busy_s.add(time_s // 1)
            file.first_s, file.last_s = min(file.first_s, time_s), max(file.last_s, time_s)
            if sample := listener.admit(time_s, each.sighting):
                file.samples.append(sample)
                file.places.append(each[2:])
            elif listener.crowded_out > crowded_out:
                limited_s.add(round(time_s, 1))
            if len(file.samples) > _MAX_SAMPLES:
                raise BadInputError(
                    f"{path} gives more than {_MAX_SAMPLES:,} samples, which is the limit. "
                    "Split it, or lower max_samples_hz."
                )
        file.lossy_s += [(time_s - 0.05, time_s + 0.05) for time_s in limited_s]
        file.lossy_s += [(loss.from_s + offset_s, loss.to_s + offset_s) for loss in losses]
        pauses_s = itertools.pairwise(sorted(busy_s))
        file.lossy_s += [(a + 1, b - 1) for a, b in pauses_s if b - a > _CLOCK_JUMP_S]
        self._account(file, listener, sum(loss.packets for loss in losses))
        return file

    def _account(self, file: _Recorded, listener: PacketListener, lost: int) -> None:
        """Warn of the packets that were left out or lost, and refuse a file with nothing usable."""
        path, counts = file.path, listener.counts
        if not counts:
            raise BadInputError(f"{path} holds no packets. Record it again.")

        def listed(kinds: Sequence[PacketKind]) -> str:
            return ", ".join(f"{counts[kind]} {kind.value}" for kind in kinds if counts[kind])

        used, left_out = listed(_HEARD), listed([kind for kind in PacketKind if kind not in _HEARD])
        if counts[PacketKind.DAMAGED] + counts[PacketKind.OTHER] == counts.total():
            raise BadInputError(
                f"Nothing in {path} shows that Wi-Fi or Bluetooth was being listened to. Its "
                f"packets are: {left_out}."
            )
        unprobed = counts[PacketKind.WIFI] and not counts[PacketKind.PROBE] and is_capture(path)
        if left_out or unprobed:
            self.warn(
                f"{path} holds {counts.total()} frames"
                + (" and no probe request" if unprobed else "")
                + f". Heard: {used or 'nothing that a phone sends'}."
                + (f" Left out: {left_out}." if left_out else "")
            )
        if blank := sum(sample.rss_db is None for sample in file.samples):
            self.warn(
                f"{blank} of {len(file.samples)} frames in {path} were heard with no strength. "
                "Only where they were heard is used."
            )
        if listener.dropped:
            self.warn(
                f"{listener.dropped} frames of {path} were over the rate limits, and left out. "
                f"{listener.dropped - listener.crowded_out} of them only repeat a busy address."
            )
        if lost:
            self.warn(
                f"The recorder of {path} lost {lost} frames. A hover in which that may have "
                "happened does not count as silent."
            )

    def _why_apart(self, file: _Recorded, track: Path, points: list[TrackPoint], unit: str) -> str:
        apart = f"The times in {file.path} and {track} do not overlap."
        if unit:
            return (
                f"{apart} The track's are {unit} since boot, not dates. Give a track with UTC, "
                "such as the ULog itself or its vehicle_gps_position; or give minus the Unix time "
                "of that boot, in seconds, as --clock-offset."
            )
        offset_s, begin_s, end_s = self.settings.clock_offset_s, points[0].time_s, points[-1].time_s
        lag_s = (begin_s + end_s - file.first_s - file.last_s) / 2
        zone_s = round(lag_s / _ZONE_STEP_S) * _ZONE_STEP_S
        fits = file.first_s + zone_s <= end_s and file.last_s + zone_s >= begin_s
        if file.last_s - offset_s < YEAR_2001_S:
            return (
                f"{apart} The recording's count from boot, or its clock was never set. Give the "
                "Unix time at which that clock read zero, in seconds, as --clock-offset."
            )
        if fits and abs(zone_s) <= _FARTHEST_ZONE_S:
            remedy = f"If one is in local time, give --clock-offset {offset_s + zone_s:.0f}."
        else:
            together_s = offset_s + begin_s - file.first_s
            remedy = f"Only if the two began together, give --clock-offset {together_s:.0f}."
        return f"{apart} Times with no zone are read as UTC. {remedy}"


def _is_kismet(path: Path) -> bool:
    return first_bytes(path, len(SQLITE_MAGIC)) == SQLITE_MAGIC
