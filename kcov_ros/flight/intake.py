"""Limits the memory and the rate of the receiver's samples in the executor."""

from collections import Counter, OrderedDict, deque
from dataclasses import dataclass

from kcov_ros.types.measurement import Sample

_LARGEST_MESSAGE_BYTES = 2**20
_QUEUE_BYTES = 4 * 2**20
_QUEUE_MESSAGES = 20_000
_PER_EMITTER = 25
_REMEMBERED = 20_000
_LONGEST_NAME = 128


@dataclass(frozen=True)
class Batch:
    """An undecoded rf_samples message, whose stamps run `stamp_ahead_s` ahead of `time_s`."""

    time_s: float
    stamp_ahead_s: float
    data: bytes


class Intake:
    """A bounded queue of messages, from the subscriber's thread to the decoding thread."""

    def __init__(self) -> None:
        self.heard_s = self.lost_s = float("-inf")
        self.dropped = 0
        self._batches: deque[Batch] = deque()
        self._bytes_in = self._bytes_out = 0  # each has one writer, so there is no lock

    def offer(self, batch: Batch) -> None:
        self.heard_s, size = batch.time_s, len(batch.data)
        full = self._bytes_in - self._bytes_out + size > _QUEUE_BYTES
        if full or size > _LARGEST_MESSAGE_BYTES or len(self._batches) >= _QUEUE_MESSAGES:
            self.lose(batch)
            return
        self._bytes_in += size
        self._batches.append(batch)

    def lose(self, batch: Batch) -> None:
        self.dropped += 1
        self.lost_s = max(self.lost_s, batch.time_s)

    def take(self, until_s: float) -> Batch | None:
        if not self._batches or self._batches[0].time_s > until_s:
            return None
        batch = self._batches.popleft()
        self._bytes_out += len(batch.data)
        return batch


class Ration:
    """Limits the samples kept in each second.

    Half of the ration is for emitters kept in an earlier second, so that neither one chatty
    device nor a stream of new addresses drowns out a phone.
    """

    def __init__(self, per_second: int) -> None:
        self.dropped = 0
        self._half = per_second // 2
        self._second = 0
        self._kept: Counter[str] = Counter()
        self._new = self._known = 0
        self._first_second: OrderedDict[str, int] = OrderedDict()

    def admits(self, sample: Sample, time_s: float) -> bool:
        if int(time_s) > self._second or int(time_s) < self._second - 60:
            self._second, self._new, self._known = int(time_s), 0, 0
            self._kept.clear()
        name = sample.emitter
        known = self._first_second.get(name, self._second) != self._second
        spent = (self._known if known else self._new) >= self._half
        if spent or self._kept[name] >= _PER_EMITTER or len(name) > _LONGEST_NAME:
            self.dropped += 1
            return False
        self._kept[name] += 1
        self._known, self._new = self._known + known, self._new + (not known)
        self._first_second.setdefault(name, self._second)
        self._first_second.move_to_end(name)
        if len(self._first_second) > _REMEMBERED:
            self._first_second.popitem(last=False)
        return True
