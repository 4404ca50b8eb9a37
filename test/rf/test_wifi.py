import socket
import time

import pytest
from helpers.rf import OTHER, PHONE, probe
from hypothesis import given
from hypothesis import strategies as st

from kcov_ros.errors import BadInputError, KcovError
from kcov_ros.rf import sources
from kcov_ros.rf.addresses import Addresses
from kcov_ros.rf.wifi import ProbeListener, probe_request


def test_a_probe_request_gives_its_sender_and_strength():
    assert probe_request(probe(PHONE, -71)) == (PHONE, -71.0)


@pytest.mark.parametrize(
    "frame",
    [probe(PHONE, control=0x80), probe(PHONE, flags=0x40), probe(PHONE, 0), probe(PHONE)[:45], b""],
    ids=["beacon", "bad checksum", "no strength", "cut short", "empty"],
)
def test_other_frames_give_nothing(frame):
    assert probe_request(frame) is None


@given(st.integers(0, 31), st.binary(min_size=1, max_size=8))
def test_a_damaged_radiotap_header_never_raises(at, noise):
    frame = probe(PHONE)
    found = probe_request(frame[:at] + noise + frame[at + len(noise) :])
    assert found is None or len(found[0]) == 6


def test_addresses_are_hashed_unless_watched_and_dropped_if_ignored():
    def name(addresses):
        sample = ProbeListener(addresses, 100).sample(0, probe(PHONE))
        return sample and sample.emitter

    hashed = Addresses()
    assert name(hashed) == name(hashed) != name(Addresses())
    assert PHONE.hex() not in name(hashed).replace(":", "")
    assert name(Addresses(watch=frozenset([PHONE]))) == "02:00:5e:10:00:01"
    assert name(Addresses(ignore=frozenset([PHONE]))) is None


def test_a_flood_is_cut_to_the_limit_and_known_phones_get_through():
    addresses = Addresses(watch=frozenset([PHONE]))
    listener = ProbeListener(addresses, 100)
    listener.sample(0, probe(OTHER))
    flood = [probe(index.to_bytes(6)) for index in range(3000)]
    samples = [
        listener.sample(5.5, frame) for frame in [*flood, probe(OTHER), *flood, probe(PHONE)]
    ]
    names = [sample.emitter for sample in samples if sample]
    assert len(names) == 101
    assert {addresses.name(OTHER), addresses.name(PHONE)} <= set(names)
    assert listener.dropped == len(samples) - 101


def test_one_sender_cannot_take_the_whole_rate():
    listener = ProbeListener(Addresses(), 100)
    assert sum(bool(listener.sample(i / 500, probe(PHONE))) for i in range(1000)) == 20


def test_a_replay_keeps_its_pace_on_the_callers_clock_and_says_when_it_ends():
    replay = sources.Replay(iter([(1000.0, b"a"), (1004.0, b"b")]), speed=2)
    assert [replay.poll(now_s) for now_s in (50, 51.9, 53)] == [[(50, b"a")], [], [(52, b"b")]]
    with pytest.raises(KcovError, match="ended"):
        replay.poll(54)


@pytest.fixture
def radio(tmp_path, monkeypatch):
    """A made-up interface: its facts in a folder, and a socket pair in place of the air."""
    facts = tmp_path / "mon0"
    facts.mkdir()
    for name, value in {"type": "803", "flags": "0x1003", "ifindex": "7"}.items():
        (facts / name).write_text(value + "\n")
    air, antenna = socket.socketpair(socket.AF_UNIX, socket.SOCK_DGRAM)
    antenna.setsockopt(socket.SOL_SOCKET, sources._SO_TIMESTAMP, 1)
    monkeypatch.setattr(sources, "_INTERFACES", tmp_path)
    monkeypatch.setattr(sources, "_open_socket", lambda _: antenna)
    with air, antenna:
        yield facts, air


def test_an_interface_times_frames_by_their_arrival_and_sends_nothing(radio):
    _, air = radio
    interface = sources.MonitorInterface("mon0")
    air.send(probe(PHONE))
    time.sleep(0.2)
    ((time_s, frame),) = interface.poll(1000.0)
    assert frame == probe(PHONE)
    assert 900 < time_s < 999.85
    with pytest.raises(BlockingIOError):
        air.recv(1, socket.MSG_DONTWAIT)


@pytest.mark.parametrize(
    ("fact", "value", "cause"),
    [("flags", "0x1002", "is down"), ("type", "1", "monitor mode"), ("type", "", "no interface")],
)
def test_an_interface_that_stops_listening_is_not_taken_for_silence(radio, fact, value, cause):
    facts, _ = radio
    interface, before = sources.MonitorInterface("mon0"), (facts / fact).read_text()
    (facts / fact).write_text(value)
    with pytest.raises(BadInputError, match=cause):
        interface.poll(0)
    (facts / fact).write_text(before)
    assert interface.poll(1) == []
