"""What the phones send. One setting serves the planner and the simulator."""

from collections.abc import Mapping
from dataclasses import dataclass

from kcov_ros.settings.base import Settings, setting


@dataclass(frozen=True)
class Signal:
    """How a kind of phone behaves, and what a plan for it should ask.

    `gaps_s` are quantiles, over phones, of a phone's mean time between bursts.
    """

    label: str
    reach_m: float
    gaps_s: Mapping[float, float]
    listen_s: float = 0.0
    max_hdop: float = 0.0


# Of 42 recordings of 22 phones with the screen off (Pintor and Atzori, University of Cagliari).
_PROBE_GAPS_S = {0: 5, 0.1: 31, 0.3: 54, 0.5: 85, 0.7: 149, 0.9: 239, 0.975: 270, 1: 1200}

SIGNALS = {
    "beacon": Signal("a beacon", 150.0, {0: 1, 1: 1}),
    # Nine in ten of those phones average a burst in 240 s or less.
    "wifi": Signal("an idle phone", 150.0, _PROBE_GAPS_S, listen_s=240.0, max_hdop=5.0),
    "ble": Signal("a Bluetooth LE phone", 60.0, {0: 1.5, 1: 2.5}, listen_s=20.0, max_hdop=5.0),
}


@dataclass(frozen=True, kw_only=True)
class SignalSettings(Settings):
    signal: str = setting(
        "beacon",
        "What phones send: a packet a second under one address, the rare Wi-Fi probes of an idle "
        "phone, or Bluetooth LE adverts. It picks listen_s, range_m and max_hdop unless given.",
        flag="--signal",
        choices=SIGNALS,
    )
