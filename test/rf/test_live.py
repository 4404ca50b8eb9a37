"""The kernel's real packet socket on made-up devices, and bumble's virtual controllers."""

import contextlib
import socket
import struct
import time

import pytest
from helpers import air as made_up
from helpers.air import Adapter, BluetoothAir, set_up
from helpers.packets import radiotap, report, wifi
from helpers.rf import OTHER, PHONE, probe

from kcov_ros.errors import BadInputError, KcovError
from kcov_ros.rf import ble_scanner
from kcov_ros.rf.addresses import Addresses
from kcov_ros.rf.ble_scanner import BleScanner
from kcov_ros.rf.listener import PacketListener
from kcov_ros.rf.packet_ring import SLOTS
from kcov_ros.rf.sources import MonitorInterface

network = made_up.network


@pytest.fixture
def adapter(network):
    with contextlib.closing(Adapter("mon0")) as device:
        yield device


@pytest.fixture
def interface(adapter):
    with contextlib.closing(MonitorInterface("mon0")) as source:
        yield source


def test_frames_are_timed_by_arrival_and_the_kernel_keeps_their_payload(adapter, interface):
    long_header = radiotap(fields=b"\xc4" + bytes(300))
    adapter.hear(wifi(0x88, 1), wifi(0x40, header=long_header))
    time.sleep(0.2)
    (time_s, data), (_, request) = interface.poll(1000.0)
    assert (data, request) == (wifi(0x88, 1, body=b""), wifi(0x40, header=long_header, body=b""))
    assert 900 < time_s < 999.85
    assert not adapter.has_sent()


def test_the_kernel_drops_access_points_and_nothing_that_would_be_heard(adapter, interface):
    frames = [wifi(first, second) for first in range(256) for second in range(4)]
    adapter.hear(*frames)
    passed = {frame[9:11] for _, frame in interface.poll(0)}
    wanted = set()
    for frame in frames:
        listener = PacketListener(Addresses(), None)
        listener.samples(0, wifi(0x48, 1, sender=OTHER))  # which makes the access point known
        if listener.samples(0, frame):
            wanted.add(frame[9:11])
    assert len(wanted) > 80
    assert wanted <= passed
    assert not passed & {b"\x80\0", b"\x50\0", b"\x08\2", b"\x88\2", b"\xd4\0", b"\xc4\0"}


def test_a_full_ring_counts_what_it_loses_and_goes_on(adapter, interface):
    adapter.hear(*[probe(PHONE)] * (SLOTS + 7))
    assert (len(interface.poll(0)), interface.lost) == (SLOTS, 7)
    adapter.hear(probe(PHONE))
    assert (len(interface.poll(0)), interface.lost) == (1, 7)


def test_an_interface_that_was_down_is_not_taken_for_silence(adapter, interface):
    set_up("mon0", False)
    with pytest.raises(BadInputError, match="is down"):
        interface.poll(0)
    set_up("mon0", True)
    with pytest.raises(KcovError, match="was down"):
        interface.poll(0)
    adapter.hear(probe(PHONE))
    assert len(interface.poll(0)) == 1


def test_an_adapter_that_is_plugged_in_again_is_heard_again(network):
    with contextlib.closing(Adapter("mon0")):
        interface = MonitorInterface("mon0")
    with contextlib.closing(interface):
        with pytest.raises(BadInputError, match="no interface"):
            interface.poll(0)
        with contextlib.closing(Adapter("mon0")) as again:
            with pytest.raises(KcovError, match="unplugged"):
                interface.poll(0)
            again.hear(probe(PHONE))
            assert len(interface.poll(0)) == 1


def test_an_interface_in_another_mode_is_refused(network):
    with pytest.raises(BadInputError, match="monitor mode"):
        MonitorInterface("lo")


def eventually(condition):
    deadline_s = time.monotonic() + 90
    while not (value := condition()):
        assert time.monotonic() < deadline_s
        time.sleep(0.02)
    return value


def poll(scanner):
    """The packets, or the problem."""
    try:
        return scanner.poll(time.time())
    except KcovError as error:
        return str(error)


def reports(scanner):
    return found if isinstance(found := poll(scanner), list) else []


# From the Bluetooth Core Specification, volume 4, part E, section 7. None of these transmits.
RESET, SCAN_PARAMETERS, SCAN_ENABLE = 0x0C03, (0x200B, 0x2041), (0x200C, 0x2042)
EVENT_MASKS, SUGGEST_DATA_LENGTH = (0x0C01, 0x0C63, 0x2001), 0x2024
READS = (*range(0x1001, 0x100A), 0x2002, 0x2003, 0x2023, 0x203A, 0x203B, 0x2060, 0x2087)


@pytest.mark.parametrize("extended", [False, True])
def test_a_scan_hears_repeats_and_never_asks_or_advertises(extended):
    listener, samples = PacketListener(Addresses(watch=frozenset([PHONE])), None), []
    with contextlib.closing(BluetoothAir(PHONE, extended)) as air:
        with contextlib.closing(BleScanner(air.name)) as scanner:
            while len(samples) < 5:
                found = eventually(lambda: reports(scanner))
                samples += [sample for packet in found for sample in listener.samples(*packet)]
        eventually(lambda: air.commands[-1] == b"\x01\x03\x0c\x00")  # a reset ends the scan
    assert {(sample.emitter, sample.rss_db) for sample in samples} == {
        (f"{PHONE.hex(':')}-ble", -50)
    }
    assert air.senders == {"phone"}
    assert {packet[0] for packet in air.commands} == {1}  # commands, and no data
    sent = [(struct.unpack_from("<H", packet, 1)[0], packet[4:]) for packet in air.commands]
    harmless = {RESET, SUGGEST_DATA_LENGTH, *EVENT_MASKS, *READS}
    assert sent[0][0] == RESET
    (set_code, parameters), (start_code, enable) = (c for c in sent if c[0] not in harmless)
    assert (set_code, start_code) == (SCAN_PARAMETERS[extended], SCAN_ENABLE[extended])
    scan_type, interval, window = struct.unpack("<3xBHH" if extended else "<BHH2x", parameters)
    assert (scan_type, interval) == (0, window)  # passive, so no scan requests; and no pauses
    assert enable[:2] == b"\1\0"  # with no filter of duplicates


@pytest.fixture
def scanning(monkeypatch):
    monkeypatch.setattr(ble_scanner, "_RETRY_S", 0.05)
    with (
        contextlib.closing(BluetoothAir(PHONE)) as air,
        contextlib.closing(BleScanner(air.name)) as scanner,
    ):
        yield air, scanner


def test_a_controller_that_stops_answering_is_not_taken_for_silence(scanning):
    air, scanner = scanning
    air.deaf = True
    eventually(lambda: "not scanning" in poll(scanner))


def test_a_controller_that_reports_a_fault_is_started_again(scanning):
    air, scanner = scanning
    air.from_controller(b"\x04\x10\x01\x00")
    eventually(lambda: "not scanning" in poll(scanner))
    eventually(lambda: sum(packet[1:3] == b"\x42\x20" for packet in air.commands) == 2)
    eventually(lambda: reports(scanner))


def test_reports_that_overflow_the_queue_are_counted(scanning, monkeypatch):
    air, scanner = scanning
    monkeypatch.setattr(ble_scanner, "_QUEUED", 5)
    air.from_controller(report() * 500)
    eventually(lambda: scanner.lost >= 495)


def test_a_controller_that_cannot_be_opened_is_refused():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        for name in ("nonsense", f"tcp-client:127.0.0.1:{unused.getsockname()[1]}"):
            with pytest.raises(BadInputError, match=f"Cannot scan on {name}"):
                BleScanner(name)
