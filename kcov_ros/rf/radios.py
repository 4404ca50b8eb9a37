"""Several sources heard as one, with a mark wherever any of them lost something."""

from collections.abc import Sequence
from dataclasses import dataclass

from kcov_ros.errors import KcovError
from kcov_ros.rf.listener import PacketListener
from kcov_ros.rf.packets import Frame, Packet
from kcov_ros.rf.sources import Source
from kcov_ros.types.measurement import LOST, Sample


@dataclass(frozen=True)
class Polled:
    """The result of one poll. With no source listening, `samples` is None: send no heartbeat."""

    samples: list[Sample] | None
    problems: list[str]


class Radios:
    """Polls several sources as one. While any is not listening, batches are marked as lossy."""

    def __init__(self, sources: Sequence[Source], listener: PacketListener) -> None:
        self._sources, self._listener = sources, listener
        self._was_deaf = False
        self._marked = 0

    @property
    def lost(self) -> int:
        """The packets that overflowed a source's buffer so far."""
        return sum(source.lost for source in self._sources)

    def poll(self, now_s: float) -> Polled:
        packets: list[Frame | Packet] = []
        problems = []
        for source in self._sources:
            try:
                packets += source.poll(now_s)
            except KcovError as error:
                problems.append(str(error))
        # A break too short to show in the heartbeat must be marked when it is over.
        was_deaf, self._was_deaf = self._was_deaf, bool(problems)
        if len(problems) == len(self._sources):
            return Polled(None, problems)
        packets.sort(key=lambda packet: packet[0])
        samples = [sample for packet in packets for sample in self._listener.samples(*packet)]
        marked, self._marked = self._marked, self.lost + self._listener.crowded_out
        if problems or was_deaf or self._marked > marked:
            samples.append(Sample(now_s, "", LOST))
        return Polled(samples, problems)

    def close(self) -> None:
        for source in self._sources:
            source.close()
