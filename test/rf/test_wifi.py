import pytest
from helpers.rf import OTHER, PHONE, probe
from hypothesis import given
from hypothesis import strategies as st

from kcov_ros.errors import KcovError
from kcov_ros.rf import sources
from kcov_ros.rf.addresses import Addresses
from kcov_ros.rf.wifi import ProbeListener, probe_request


def test_a_probe_request_gives_its_sender_and_strength():
    assert probe_request(probe(PHONE, -71)) == (PHONE, -71.0)


@pytest.mark.parametrize(
    "frame",
    [probe(PHONE, control=0x80), probe(PHONE, flags=0x40), probe(PHONE)[:45], b""],
    ids=["beacon", "bad checksum", "cut short", "empty"],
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
    flood = [probe(index.to_bytes(6, "big")) for index in range(3000)]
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
