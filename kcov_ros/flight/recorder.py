"""Gives each sample a position, and writes rows and finished hovers to the journal.

The setpoint thread only appends to a queue here. All that is slow happens in `pump`.
"""

import bisect
import dataclasses
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from kcov_ros.errors import KcovError
from kcov_ros.flight.hover import Dwell, Miss
from kcov_ros.flight.intake import Batch, Intake, Ration
from kcov_ros.flight.journal import Journal
from kcov_ros.flight.projection import moved, offset_m, scaled
from kcov_ros.flight.situation import MissionProgress
from kcov_ros.settings.executor import ExecutorSettings
from kcov_ros.types.measurement import Measurement, Sample
from kcov_ros.types.plan import Stop

_HISTORY_S = 120.0
_OLDEST_SAMPLE_S = 30.0
_TRACK_GAP_S = 1.0
_BATCHES_PER_PUMP = 50


@dataclass(frozen=True)
class Note:
    """What one step of the mission tells the recorder.

    `place` is where the vehicle was at `place_s`, if it was armed and in a mission.
    """

    time_s: float
    place_s: float = 0.0
    place: Stop | None = None
    ground_amsl_m: float | None = None
    listening_from_s: float | None = None
    events: tuple[Dwell | Miss, ...] = ()
    ground_at: Stop | None = None


class Recorder:
    """Turns samples into measurements, and decides which hovers count as measured.

    A hover counts once the receiver was heard before, throughout and after its dwell, so a dead
    receiver is never taken for silence.
    """

    def __init__(
        self,
        settings: ExecutorSettings,
        decode: Callable[[bytes], list[Sample]],
        publish: Callable[[Measurement], None],
    ) -> None:
        self.intake, self.ration = Intake(), Ration(settings.max_rows_per_s)
        self.journal: Journal | None = None
        self.progress = MissionProgress()
        self.restamped = 0
        self._timeout_s, self._decode, self._publish = settings.receiver_timeout_s, decode, publish
        self._notes: deque[Note] = deque(maxlen=100_000)
        self._now_s = self._heard_s = self._unbroken_from_s = self._decided_s = -math.inf
        self._stamp_ahead_s = 0.0
        self._listening_from_s: float | None = None
        self._ground_amsl_m: float | None = None
        self._track_s: list[float] = []
        self._track: list[Stop] = []
        self._dwells: deque[Dwell] = deque()
        self._held: list[tuple[float, int, Measurement]] = []  # a hover may yet claim these
        self._news: tuple[object, ...] = ()  # what `progress` was made from

    def note(self, note: Note) -> None:
        self._notes.append(note)

    def use(self, journal: Journal | None) -> None:
        self.journal, self._ground_amsl_m, self.progress = journal, None, MissionProgress()
        self._news = ()
        self._dwells.clear()
        self._release(math.inf)
        self._flush()

    def refresh(self) -> None:
        """As `pump`, after records were added to the journal from outside."""
        self._news = ()
        self.pump()

    def pump(self) -> None:
        for _ in range(len(self._notes)):
            self._take_note(self._notes.popleft())
        for _ in range(_BATCHES_PER_PUMP):
            if (batch := self.intake.take(self._now_s)) is None:
                break
            self._take_batch(batch)
        else:
            self._flush()
            return
        while self._dwells and self._now_s - self._dwells[0].to_s > self._timeout_s:
            self._decided_s = self._dwells.popleft().to_s
        starts_s = [dwell.from_s for dwell in self._dwells] + [self._listening_from_s]
        self._release(
            min((start_s for start_s in starts_s if start_s is not None), default=math.inf)
        )
        self._flush()

    def _take_note(self, note: Note) -> None:
        self._now_s, self._listening_from_s = note.time_s, note.listening_from_s
        if self.journal is None:
            return
        for event in note.events:
            if isinstance(event, Dwell):
                self._dwells.append(event)
            else:
                self.journal.add_miss(event.stop, event.cause)
        if note.place is None or (self._track_s and note.place_s <= self._track_s[-1]):
            return
        if note.ground_amsl_m is not None and note.ground_amsl_m != self._ground_amsl_m:
            self._ground_amsl_m = note.ground_amsl_m
            self.journal.add_ground(note.ground_amsl_m, note.ground_at)
        self._track_s.append(note.place_s)
        self._track.append(note.place)
        if note.place_s - self._track_s[0] > 2 * _HISTORY_S:
            old = bisect.bisect(self._track_s, note.place_s - _HISTORY_S)
            del self._track_s[:old], self._track[:old]

    def _take_batch(self, batch: Batch) -> None:
        if batch.time_s - self._heard_s > self._timeout_s:
            self._unbroken_from_s = batch.time_s
        self._heard_s, self._stamp_ahead_s = batch.time_s, batch.stamp_ahead_s
        if self.journal is None:
            return
        if self._track_s and batch.time_s - self._track_s[-1] < _OLDEST_SAMPLE_S:
            self._take_samples(batch, self.journal)
        while self._dwells and self._dwells[0].to_s <= batch.time_s:
            dwell = self._dwells.popleft()
            if self._unbroken_from_s <= dwell.from_s and self.journal.has_room:
                self._commit(dwell, self.journal)
            self._decided_s = dwell.to_s

    def _take_samples(self, batch: Batch, journal: Journal) -> None:
        try:
            samples = self._decode(batch.data) if journal.has_room else []
        except (ValueError, RuntimeError, SystemError):  # such as a name that is not UTF-8
            self.intake.lose(batch)
            return
        times_s, rows = [], []
        for sample in samples:
            time_s = sample.time_s - batch.stamp_ahead_s
            if not -_TRACK_GAP_S < batch.time_s - time_s < _OLDEST_SAMPLE_S:
                self.restamped += 1  # its stamp is of another clock
                time_s = batch.time_s
            if sample.is_loss:
                self.intake.lost_s = max(self.intake.lost_s, batch.time_s)
            elif self.ration.admits(sample, time_s) and (place := self._place_at(time_s)):
                times_s.append(min(time_s, batch.time_s))
                rows.append(self._row(time_s, place, sample.emitter, sample.rss_db, sample.range_m))
        self._held += zip(times_s, journal.add_rows(rows), rows, strict=True)

    def _commit(self, dwell: Dwell, journal: Journal) -> None:
        heard = {n: row for time_s, n, row in self._held if dwell.from_s <= time_s <= dwell.to_s}
        if not heard and self.intake.lost_s >= dwell.from_s:
            return  # what was lost may have been a phone
        self._held = [held for held in self._held if held[1] not in heard]
        middle_s = (dwell.from_s + dwell.to_s) / 2
        silence = None if heard else self._row(middle_s, self._place_at(middle_s) or dwell.stop)
        stamps_s = dwell.from_s + self._stamp_ahead_s, dwell.to_s + self._stamp_ahead_s
        journal.add_hover(dwell.stop, heard, silence, stamps_s)
        self._release(dwell.from_s)
        for row in [silence] if silence else heard.values():
            self._publish(dataclasses.replace(row, waypoint=dwell.stop.waypoint))

    def _release(self, before_s: float) -> None:
        for time_s, _, row in self._held:
            if time_s < before_s:
                self._publish(row)
        self._held = [held for held in self._held if held[0] >= before_s]

    def _place_at(self, time_s: float) -> Stop | None:
        """The position interpolated on the track, or None in a gap, as before arming."""
        times_s, after = self._track_s, bisect.bisect(self._track_s, time_s)
        if 0 < after < len(times_s) and times_s[after] - times_s[after - 1] < 2 * _TRACK_GAP_S:
            share = (time_s - times_s[after - 1]) / (times_s[after] - times_s[after - 1])
            start, end = self._track[after - 1], self._track[after]
            return moved(start, scaled(offset_m(start, end), share))
        recent = after > 0 and time_s - times_s[after - 1] < _TRACK_GAP_S
        return self._track[after - 1] if recent else None

    def _row(
        self,
        time_s: float,
        place: Stop,
        emitter: str = "",
        rss_db: float | None = None,
        range_m: float | None = None,
    ) -> Measurement:
        stamp_s, alt_m = round(time_s + self._stamp_ahead_s, 6), round(place.alt_m, 3)
        lat, lon = round(place.lat, 8), round(place.lon, 8)
        return Measurement(stamp_s, lat, lon, alt_m, emitter, rss_db, range_m)

    def _flush(self) -> None:
        if self.journal is None:
            return
        problem, contents = "", self.journal.contents
        self.journal.settle(self._held[0][1] if self._held else None)
        try:
            self.journal.flush()
        except KcovError as error:
            problem = str(error)
        news = len(contents.measured), len(contents.missed), contents.pad, self._decided_s, problem
        if news != self._news:
            self._news, self.progress = news, MissionProgress.of(contents, self._decided_s, problem)
