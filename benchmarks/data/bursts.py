"""When idle phones sent probe requests, from Pintor and Atzori's captures (Cagliari, 2021)."""

import io
import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import dpkt
from sources import Repository

CAPTURES = Repository("jkitlinska/MAC_derandomization", "6dad1e789982fc80c33244826281776c13be9bc7")
# Mode S has the screen off and Wi-Fi on. PS adds power saving.
SCREEN_OFF = re.compile(r"/([A-Z])-ts-[^/]*-mode(P?)S(?:_new)?-ch-(\d+)-th-\d+\.pcap$")
PROBE_REQUEST = 0x40
LOCALLY_ADMINISTERED = 0x02
BURST_GAP_S = 2.0


class Probe(NamedTuple):
    time_s: float
    channel: int
    address: bytes


def phone_bursts(clones: Path) -> bytes:
    # The repository has each capture in many folders, under one name.
    captures = {Path(path).name: path for path in CAPTURES.paths(clones)}
    recordings: dict[tuple[str, int], list[Probe]] = defaultdict(list)
    for path in captures.values():
        if match := SCREEN_OFF.search(path):
            device, saving, channel = match.groups()
            capture = CAPTURES.read(clones, path)
            recordings[device, int(bool(saving))] += _probes(capture, int(channel))

    lines = ["device,power_saving,time_s,frames,channels,address,random"]
    for device, saving in sorted(recordings, key=lambda key: (key[0], -key[1])):
        probes = sorted(recordings[device, saving])
        numbers: dict[bytes, int] = {}
        for burst in _bursts(probes):
            address = burst[0].address
            channels = " ".join(map(str, sorted({probe.channel for probe in burst})))
            lines.append(
                f"{device},{saving},{burst[0].time_s - probes[0].time_s:.1f},{len(burst)},"
                f"{channels},{numbers.setdefault(address, len(numbers))},"
                f"{int(bool(address[0] & LOCALLY_ADMINISTERED))}"
            )
    return "\n".join([*lines, ""]).encode()


def _probes(capture: bytes, channel: int) -> list[Probe]:
    probes = []
    for time_s, packet in dpkt.pcap.Reader(io.BytesIO(capture)):
        radiotap_length = int.from_bytes(packet[2:4], "little")
        frame = packet[radiotap_length:]
        if frame[0] == PROBE_REQUEST:
            probes.append(Probe(float(time_s), channel, frame[10:16]))
    return probes


def _bursts(probes: list[Probe]) -> list[list[Probe]]:
    bursts: list[list[Probe]] = []
    for probe in probes:
        if not bursts or probe.time_s - bursts[-1][-1].time_s >= BURST_GAP_S:
            bursts.append([])
        bursts[-1].append(probe)
    return bursts
