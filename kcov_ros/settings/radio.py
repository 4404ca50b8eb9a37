"""The simulated phones and what a receiver hears of them."""

from dataclasses import dataclass

from kcov_ros.settings.base import setting
from kcov_ros.settings.signal import SignalSettings


@dataclass(frozen=True, kw_only=True)
class RadioSettings(SignalSettings):
    phones: int = setting(
        3, "Simulated phones hidden in the targets.", flag="--phones", within=(0, 10_000)
    )
    bystanders: int = setting(
        0,
        "Simulated phones of people in the open, around the targets.",
        flag="--bystanders",
        within=(0, 1000),
    )
    team: int = setting(
        0, "Simulated phones of the team, beside the launch point.", flag="--team", within=(0, 100)
    )
    phone_seed: int = setting(
        0, "Seed of the phones and their signals.", flag="--phone-seed", within=(0, 2**31 - 1)
    )
    ranging_m: float = setting(
        0.0,
        "Deviation of the simulated time-of-arrival ranges; 0 is a receiver with no ranges.",
        flag="--ranging",
        within=(0, 1000),
    )
    link_margin_db: float = setting(
        2.0,
        "Mean signal of a phone outdoors at the plan's range, over the weakest that is heard.",
        within=(-100, 100),
    )
    path_loss_exponent: float = setting(3.0, "Of the simulated signals.", within=(1, 10))
    shadowing_db: float = setting(
        4.0, "Deviation of the loss that depends on the receiver's place.", within=(0, 30)
    )
    shadowing_length_m: float = setting(
        30.0, "Distance over which shadowing loses its correlation.", within=(0.1, 10_000)
    )
    fading_db: float = setting(2.0, "Deviation from packet to packet.", within=(0, 30))
    wall_loss_db: float = setting(
        0.0, "Each phone loses a random amount up to this.", within=(0, 100)
    )
    antenna_null_db: float = setting(
        0.0,
        "The vehicle's antenna is an upright half-wave dipole that loses this much straight down; "
        "0 hears all ways alike.",
        within=(0, 60),
    )
    phone_height_m: float = setting(
        1.5, "Each phone is at a random height up to this.", within=(0, 500)
    )
    packet_rate_hz: float = setting(
        1.0, "Mean packets a second from a beacon.", within=(1e-4, 1000)
    )
    lost_fraction: float = setting(0.1, "Share of the packets that are lost.", within=(0, 1))
    blocked_fraction: float = setting(
        0.0, "Share of places from which a phone's direct path is blocked.", within=(0, 0.99)
    )
