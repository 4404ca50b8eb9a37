import struct

import pytest
from helpers.packets import ALL, ROUTER, extended_report, on_air, radiotap, report, wifi
from helpers.rf import OTHER, PHONE, probe
from hypothesis import given
from hypothesis import strategies as st

from kcov_ros.errors import KcovError
from kcov_ros.rf.addresses import Addresses
from kcov_ros.rf.listener import PacketListener
from kcov_ros.rf.packets import PacketKind
from kcov_ros.rf.radios import Radios
from kcov_ros.types.measurement import radio_of

NAME = PHONE.hex(":")
BARE = wifi(0x40, header=b"")


def heard(*packets, link=127):
    listener = PacketListener(Addresses(watch=frozenset([PHONE, OTHER, ROUTER])), 100)
    return [(s.emitter, s.rss_db) for packet in packets for s in listener.samples(0, packet, link)]


@pytest.mark.parametrize(
    "frame",
    [
        pytest.param(wifi(0x00), id="association request"),
        pytest.param(wifi(0xB0), id="authentication"),
        pytest.param(wifi(0xD0), id="action"),
        pytest.param(wifi(0x48, 0x11), id="null data, going to sleep"),
        pytest.param(wifi(0x88, 0x41, third=OTHER), id="encrypted data"),
        pytest.param(wifi(0x88, 0, to=OTHER), id="data straight to a peer"),
        pytest.param(wifi(0xA4), id="PS-Poll"),
    ],
)
def test_any_frame_from_a_phone_is_heard(frame):
    assert heard(frame) == [(NAME, -60)]


@pytest.mark.parametrize(
    ("first", "second"), [(0x80, 0), (0x50, 0), (0x10, 0), (0xC0, 0), (0xD0, 0), (0x88, 2), (8, 3)]
)
def test_an_access_point_is_left_out_and_never_taken_for_the_phone_it_names(first, second):
    third = PHONE if second else ROUTER
    assert heard(wifi(first, second, to=PHONE, sender=ROUTER, third=third)) == []


def test_a_control_frame_counts_only_if_it_goes_to_a_known_access_point():
    wide = bytes([PHONE[0] | 1]) + PHONE[1:]
    frames = [wifi(0xB4, sender=wide), wifi(0x94), wifi(0x94, to=PHONE, sender=ROUTER)]
    assert heard(*frames) == []
    assert heard(wifi(0x80, to=ALL, sender=ROUTER), *frames) == [(NAME, -60)] * 2


@pytest.mark.parametrize(
    ("header", "rss_db"),
    [
        pytest.param(radiotap([0xA0000020, 0x820], b"\xc4\xce\0"), -60, id="combined wins"),
        pytest.param(radiotap([0xA0000002, 0xA0000820, 0x820], b"\0\xb0\0\xb5\1"), -75, id="each"),
        pytest.param(radiotap([0xA0000020, 0x820], b"\0\xb5\0"), -75, id="combined is 0"),
        pytest.param(radiotap([0xA0000000, 0xA0000820, 0x820], b"\xb0\0\0\1"), -80, id="one is 0"),
        pytest.param(
            radiotap([0xA0400002, 0x820], bytes(4 + 12) + b"\xb5\0"), -75, id="after a timestamp"
        ),
        pytest.param(
            radiotap([0xC0000002, 0xA0000020, 0x820], b"\0\0oui\0\3\0\xd0\xd0\xd0\xb5\0"),
            -75,
            id="after a vendor's fields",
        ),
        pytest.param(radiotap([0x1000], b"\x21"), 33, id="relative"),
        pytest.param(radiotap([0], b""), None, id="no field"),
        *(pytest.param(radiotap(fields=bytes([b])), None, id=hex(b)) for b in (0, 0xFF, 0x80)),
    ],
)
def test_the_strength_is_found_wherever_radiotap_has_it_and_none_is_still_heard(header, rss_db):
    assert heard(wifi(0x40, header=header)) == [(NAME, rss_db)]


def test_a_frame_that_this_computer_sent_is_not_a_phone():
    assert heard(wifi(0x40, header=radiotap([0x8000], b"\0\0"))) == []


def ppi(*fields, link=105, aligned=0):
    body = b"".join(
        struct.pack("<HH", kind, len(data)) + data + bytes(-len(data) % 4 * aligned)
        for kind, data in fields
    )
    return struct.pack("<BBHI", 0, aligned, 8 + len(body), link) + body


def common(dbm, flags=0):
    return 2, struct.pack("<8xH8xbb", flags, dbm, -95)


def test_ppi_gives_the_combined_strength_or_the_best_antennas():
    antennas = 4, struct.pack("<24x8b16x", -71, -96, -66, -96, -128, -128, -128, -128)
    assert heard(
        ppi((30002, b"gps"), common(-60), antennas, aligned=1) + BARE,
        ppi(common(-128), antennas) + BARE,
        ppi(link=127) + probe(PHONE, -50),
        ppi(common(-60, flags=4)) + BARE,
        link=192,
    ) == [(NAME, -60), (NAME, -66), (NAME, -50)]


def with_radio(packet, flags=0x0C03):
    return struct.pack("<Bb6xH", 0, -70, flags) + packet


def nordic(packet, flags=1):
    return struct.pack("<BHBHBBBBB6x", 0, 10 + len(packet), 3, 1, 2, 10, flags, 37, 70) + packet


BLUETOOTH = [
    (187, report(), -70),
    (187, report(dbm=127), None),
    (187, extended_report(PHONE), -70),
    (201, b"\0\0\0\1" + report(), -70),
    (254, b"\0\0\0\3" + report()[1:], -70),
    (251, on_air(), None),
    (256, with_radio(on_air()), -70),
    (256, with_radio(on_air(), flags=1), None),
    (256, with_radio(on_air(3, PHONE[::-1] + OTHER[::-1])), -70),  # the phone's own scan request
    (256, with_radio(on_air(7, b"\x07\x01" + PHONE[::-1])), -70),
    (272, nordic(on_air()), -70),
]


@pytest.mark.parametrize(("link", "packet", "rss_db"), BLUETOOTH)
def test_each_kind_of_bluetooth_record_gives_its_sender(link, packet, rss_db):
    assert heard(packet, link=link) == [(f"{NAME}-ble", rss_db)]


@pytest.mark.parametrize(
    ("link", "packet"),
    [
        pytest.param(187, extended_report(PHONE, kind=0xFF), id="anonymous"),
        pytest.param(187, report()[:-3], id="cut short"),
        pytest.param(187, report()[:13] + b"\xff" + report()[14:], id="a wrong length"),
        pytest.param(256, with_radio(on_air(), flags=0x0403), id="bad checksum"),
        pytest.param(272, nordic(on_air(), flags=0), id="bad checksum at a Nordic"),
        pytest.param(251, b"conn" + on_air()[4:], id="in a connection"),
    ],
)
def test_bluetooth_with_no_sure_sender_gives_nothing(link, packet, caplog):
    assert heard(packet, link=link) == []
    assert PHONE[::-1].hex() not in caplog.text


@given(
    st.sampled_from([*BLUETOOTH, (127, probe(PHONE), 0), (192, ppi(common(-60)) + BARE, 0)]),
    st.integers(0, 40),
    st.binary(max_size=6),
    st.integers(0, 70),
)
def test_a_damaged_packet_is_counted_and_never_raises(case, at, noise, length):
    link, packet, _ = case
    listener = PacketListener(Addresses(), 100)
    samples = listener.samples(0, (packet[:at] + noise + packet[at + len(noise) :])[:length], link)
    assert listener.counts.total() >= max(len(samples), 1)


def test_bluetooth_addresses_are_hashed_or_ignored_and_the_salt_can_be_replaced():
    listener = PacketListener(Addresses(ignore=frozenset([OTHER])), 100)
    (before,) = listener.samples(0, extended_report(OTHER, PHONE), 187)
    listener.addresses = stored = Addresses()
    (after,) = listener.samples(0, report(), 187)
    assert before.emitter != after.emitter == stored.name(PHONE) + "-ble"
    assert (before.emitter[:5], radio_of(before.emitter)) == ("anon-", "ble")
    assert listener.counts[PacketKind.IGNORED] == 1


def test_a_flood_on_one_radio_leaves_the_other_its_share():
    listener = PacketListener(Addresses(), 10)
    for index in range(50):
        listener.samples(0, report(index.to_bytes(6, "big")), 187)
    assert listener.dropped == 45
    assert listener.samples(0, probe(PHONE))


class Scripted:
    """A source whose polls give frames, fail on None, or lose so many."""

    def __init__(self, *polls):
        self.lost, self._polls = 0, iter(polls)

    def poll(self, now_s):
        if (step := next(self._polls)) is None:
            raise KcovError("Deaf.")
        self.lost += step if isinstance(step, int) else 0
        return [] if isinstance(step, int) else [(now_s, frame) for frame in step]


def batches(count, *sources):
    radios = Radios(sources, PacketListener(Addresses(), 100))
    polls = (radios.poll(0).samples for _ in range(count))
    return [each and "".join("L" if s.is_loss else "s" for s in each) for each in polls]


def test_each_loss_is_marked_once():
    crowd = [probe(index.to_bytes(6, "big")) for index in range(1, 60)]
    assert batches(5, Scripted([], 3, [], crowd, [])) == [[], "L", [], "s" * 50 + "L", []]


def test_the_repeats_of_a_busy_phone_are_thinned_and_are_no_loss():
    assert batches(2, Scripted([probe(PHONE)] * 99, [probe(PHONE)])) == ["s" * 10, []]


def test_a_deaf_receiver_has_no_heartbeat_and_marks_the_break_afterwards():
    assert batches(4, Scripted([], None, [], [])) == [[], None, "L", []]


def test_while_one_radio_is_deaf_the_other_is_heard_but_nothing_is_silence():
    one, other = Scripted(None, None, [], []), Scripted([probe(PHONE)], [], [], [])
    assert batches(4, one, other) == ["sL", "L", "L", []]
