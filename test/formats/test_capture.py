import gzip

import pytest
from helpers.rf import PHONE, START_S, pcap, pcapng, probe

from kcov_ros.errors import BadInputError
from kcov_ros.formats.capture import read_frames

FRAMES = [(START_S + 0.25, probe(PHONE, -50)), (START_S + 1.5, probe(PHONE, -70))]


def read(tmp_path, data, warnings=None):
    (tmp_path / "capture").write_bytes(data)
    return list(
        read_frames(tmp_path / "capture", pytest.fail if warnings is None else warnings.append)
    )


@pytest.mark.parametrize(
    "data",
    [
        pytest.param(pcap(FRAMES), id="pcap"),
        pytest.param(pcap(FRAMES, ">", 10**9), id="big-endian nanoseconds"),
        pytest.param(pcapng(FRAMES), id="pcapng"),
        pytest.param(pcapng(FRAMES[:1], ">") + pcapng(FRAMES[1:]), id="two sections"),
        pytest.param(gzip.compress(pcapng(FRAMES)), id="gzip"),
    ],
)
def test_each_kind_gives_the_same_frames(tmp_path, data):
    assert read(tmp_path, data) == FRAMES


@pytest.mark.parametrize(
    "data",
    [pcap(FRAMES)[:-9], pcapng(FRAMES)[:-9], pcap(FRAMES[:1]) + b"\xff" * 40],
    ids=["pcap", "pcapng", "a length of 4 GB"],
)
def test_a_damaged_end_gives_the_rest_and_a_warning(tmp_path, data):
    warnings = []
    assert read(tmp_path, data, warnings) == FRAMES[:1]
    assert "cut short" in warnings[0]


@pytest.mark.parametrize(
    ("data", "cause"),
    [(b"", "not a pcap"), (b"time,lat,lon\n" * 9, "not a pcap"), (pcap(FRAMES, link=1), "monitor")],
    ids=["empty", "text", "ethernet"],
)
def test_other_files_are_refused(tmp_path, data, cause):
    with pytest.raises(BadInputError, match=cause):
        read(tmp_path, data)
