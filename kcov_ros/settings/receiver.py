"""The Wi-Fi and Bluetooth receivers, and whose addresses they keep."""

from dataclasses import dataclass

from kcov_ros.settings.base import setting
from kcov_ros.settings.search import SearchSettings


@dataclass(frozen=True, kw_only=True)
class ListeningSettings(SearchSettings):
    watch: str = setting(
        "",
        "Addresses that are stored in clear: a comma-separated list, or a file with one a line.",
        flag="--watch",
    )
    ignore: str = setting(
        "", "Addresses that are dropped, such as the team's own; as for watch.", flag="--ignore"
    )
    salt_file: str = setting(
        "",
        "A file with the hashes' secret salt, made if missing; empty is the search's own.",
        flag="--salt-file",
    )
    max_samples_hz: int = setting(
        200,
        "Samples passed on each second from each radio, besides the watch list's.",
        within=(10, 10_000),
    )


@dataclass(frozen=True, kw_only=True)
class ReceiverSettings(ListeningSettings):
    interface: str = setting("", "Wi-Fi interfaces in monitor mode, separated by commas.")
    bluetooth: str = setting(
        "", "Bluetooth controllers to scan passively, such as usb:0 or hci0, separated by commas."
    )
    capture: str = setting(
        "", "Files in pcap, pcapng or btsnoop to replay in place of radios, separated by commas."
    )
    replay_speed: float = setting(1.0, "Speed of a replay.", within=(0.01, 10_000))


@dataclass(frozen=True, kw_only=True)
class JoinSettings(ListeningSettings):
    clock_offset_s: float = setting(
        0.0,
        "Added to a capture's times to match its track's.",
        flag="--clock-offset",
        within=(-1e10, 1e10),
    )
