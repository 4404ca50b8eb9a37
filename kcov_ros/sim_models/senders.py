"""When simulated phones send, and under which address.

Bursts and addresses follow from the seed and the time alone. So two vehicles hear the same burst,
and a simulator that is started again carries on where it stopped.
"""

import hashlib
import math

import numpy as np

from kcov_ros.coverage.instance import Indices
from kcov_ros.geo.frame import Floats
from kcov_ros.rf.detection import at_quantiles
from kcov_ros.settings.radio import RadioSettings
from kcov_ros.settings.signal import SIGNALS

# Quantiles over the same recordings as the gaps: the deviation of a phone's gaps over their mean,
# and the frames of its bursts on one channel.
_PROBE_IRREGULARITY = {0: 0.002, 0.2: 0.05, 0.3: 0.19, 0.5: 0.37, 0.7: 0.56, 0.9: 1.0, 1: 2.0}
_PROBE_FRAMES = {0: 1, 0.1: 1, 0.3: 3.8, 0.5: 5, 0.9: 9, 1: 13}
_FIXED_FRACTION = 0.2  # of those phones never change their address
_FRAME_GAP_S = 0.02
_LEAST_PROBE_GAP_S = 2.0  # frames any nearer are one burst
_ADVERT_IRREGULARITY = 0.01
_BLE_ADDRESS_S = 900.0
_EPOCH_GAPS = 60  # bursts are drawn for this many median gaps at a time
_RUN_UP_GAPS = 5  # gaps drawn before an epoch, so that it starts in a steady state


class Senders:
    """The packet times and addresses of `count` phones of one signal.

    `rng` draws a beacon's packets, and which packets are lost.
    """

    def __init__(self, settings: RadioSettings, count: int, rng: np.random.Generator) -> None:
        self._settings, self._count, self._rng = settings, count, rng
        levels = np.random.default_rng([settings.phone_seed, 1]).uniform(size=(count, 4)).T
        gaps_s = SIGNALS[settings.signal].gaps_s
        self._gap_s = at_quantiles(gaps_s, levels[0])
        self._epoch_s = _EPOCH_GAPS * float(at_quantiles(gaps_s, 0.5))
        if settings.signal == "wifi":
            self._irregularity = at_quantiles(_PROBE_IRREGULARITY, levels[1])
            self._frames = at_quantiles(_PROBE_FRAMES, levels[2]).round().astype(int)
            self._is_fixed = levels[3] < _FIXED_FRACTION
        else:
            self._irregularity = np.full(count, _ADVERT_IRREGULARITY)
            self._frames = np.ones(count, int)
            self._is_fixed = np.full(count, settings.signal == "beacon")
        self._address_phase = levels[3]
        self._epochs: dict[int, tuple[Indices, Floats]] = {}

    def packets(self, from_s: float, to_s: float) -> tuple[Indices, Floats | None]:
        """The sender and the time of each packet that is not lost. A beacon's have no set time."""
        settings, rng = self._settings, self._rng
        if settings.signal == "beacon":
            arriving_hz = settings.packet_rate_hz * (1 - settings.lost_fraction)
            packets = rng.poisson(arriving_hz * max(0.0, to_s - from_s), self._count)
            return rng.permutation(np.repeat(np.arange(self._count), packets)), None
        senders, began_s = self._bursts(from_s - _LEAST_PROBE_GAP_S, to_s)
        frames = self._frames[senders]
        place = np.arange(frames.sum()) - np.repeat(frames.cumsum() - frames, frames)
        senders, times_s = senders.repeat(frames), began_s.repeat(frames) + place * _FRAME_GAP_S
        kept = np.flatnonzero((from_s <= times_s) & (times_s < to_s))
        kept = kept[rng.uniform(size=len(kept)) >= settings.lost_fraction]
        kept = kept[times_s[kept].argsort()]
        return senders[kept], times_s[kept]

    def address(self, sender: int, time_s: float) -> bytes:
        """The address on a packet that `packets` gave."""
        if self._is_fixed[sender]:
            life = 0.0
        elif self._settings.signal == "ble":
            life = (time_s / _BLE_ADDRESS_S + self._address_phase[sender]) // 1
        else:  # a new one for each burst
            senders, began_s = self._bursts(time_s - _LEAST_PROBE_GAP_S, time_s + _FRAME_GAP_S / 2)
            life = began_s[senders == sender][-1]
        seed = f"{self._settings.phone_seed} {sender} {life:.3f}"
        first, *rest = hashlib.blake2b(seed.encode(), digest_size=6).digest()
        # Marked as a resolvable private address, or as a locally administered one of one device.
        marked = first & 0x3F | 0x40 if self._settings.signal == "ble" else first & 0xFC | 0x02
        return bytes([marked, *rest])

    def lasting_address(self, sender: int) -> str:
        """A phone's fixed address, as text for a watch or ignore list; "" if it changes."""
        return self.address(sender, 0.0).hex(":") if self._is_fixed[sender] else ""

    def _bursts(self, from_s: float, to_s: float) -> tuple[Indices, Floats]:
        """The senders and times of the bursts that begin in a span, oldest first."""
        senders, times_s = [np.zeros(0, np.int64)], [np.zeros(0)]
        for epoch in range(int(from_s // self._epoch_s), int(to_s // self._epoch_s) + 1):
            if epoch not in self._epochs:
                self._epochs = {n: each for n, each in self._epochs.items() if abs(n - epoch) < 3}
                self._epochs[epoch] = self._drawn(epoch)
            sender, time_s = self._epochs[epoch]
            span = slice(*np.searchsorted(time_s, [from_s, to_s]))
            senders.append(sender[span])
            times_s.append(time_s[span])
        return np.concatenate(senders), np.concatenate(times_s)

    def _drawn(self, epoch: int) -> tuple[Indices, Floats]:
        rng = np.random.default_rng([self._settings.phone_seed, 2, epoch % 2**63])
        least_s = _LEAST_PROBE_GAP_S * (self._settings.signal == "wifi")
        senders, times_s = [np.zeros(0, np.int64)], [np.zeros(0)]
        for sender, gap_s in enumerate(self._gap_s):
            shape = self._irregularity[sender] ** -2
            # Twice as many gaps as the epoch needs on average, so that they span it.
            count = 2 * math.ceil(self._epoch_s / gap_s + 2 * _RUN_UP_GAPS)
            at_s = np.cumsum(least_s + rng.gamma(shape, (gap_s - least_s) / shape, count))
            at_s -= gap_s * (_RUN_UP_GAPS + rng.uniform())
            times_s.append(at_s[(at_s >= 0) & (at_s < self._epoch_s)])
            senders.append(np.full(len(times_s[-1]), sender))
        time_s = np.concatenate(times_s) + epoch * self._epoch_s
        order = time_s.argsort()
        return np.concatenate(senders)[order], time_s[order]
