import csv
from pathlib import Path

import pytest

from kcov_ros.errors import BadInputError
from kcov_ros.formats.measurements import read_measurements, write_measurements
from kcov_ros.types.measurement import Measurement

FORMAT_1 = Path(__file__).parent / "data" / "measurements_format1.csv"
TEXT = FORMAT_1.read_text("utf-8")
ROWS = [
    Measurement(1740837909.25, 47.3977, 8.5456, 80.0, "anon-3fa2c1d09b7e", -71.5, None, 0),
    Measurement(1740837920.0, 47.398, 8.546, 79.5, "=Zoë", -80.25, 212.4, None),
    Measurement(1740837931.5, 47.3985, 8.5465, 80.25, "", None, None, 1),
]


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "m.csv").write_bytes(text.encode(encoding))
    return read_measurements(tmp_path / "m.csv")


def test_format_1_is_read_and_written(tmp_path):
    assert read_measurements(FORMAT_1) == ROWS
    write_measurements(ROWS, tmp_path / "m.csv")
    assert (tmp_path / "m.csv").read_text("utf-8") == TEXT


@pytest.mark.parametrize("name", ["+1", "@x", "-a", 'a,"b"', "'q", "a\nb", "#3", "NaN"])
def test_names_stay_text(tmp_path, name):
    rows = [Measurement(0.0, 1.0, 2.0, 3.0, name, -60.0)]
    write_measurements(rows, tmp_path / "m.csv")
    with (tmp_path / "m.csv").open(newline="") as file:
        assert next(csv.DictReader(file))["emitter"][0] not in "=+-@"
    assert read_measurements(tmp_path / "m.csv") == rows


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TEXT, "utf-8-sig"),
        (TEXT.replace("\n", "\r\n"), "utf-16"),
        (TEXT.replace(",", ";").replace(".", ","), "cp1252"),
        (
            "Flight 3\n\n" + TEXT.replace("\n", "\n,,\n").replace("lat,lon", "LAT,Longitude"),
            "utf-8",
        ),
    ],
    ids=["mark", "utf-16", "semicolons", "title"],
)
def test_as_spreadsheets_save_it(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding) == ROWS


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (",0,1\n", ",0,2\n", "line 2: format is '2'.*Upgrade"),
        ("rss_db", "watts", "no column named rss_db"),
        ("47.39800000", "147.398", "line 3: lat"),
        ("-71.50", "loud", "line 2: rss_db"),
        ("-71.50", "-7150", "line 2: rss_db"),
        (",0,1\n", ",0.5,1\n", "line 2: waypoint"),
        (",-71.50,,0,1", "", "line 2: rss_db.*cut short"),
    ],
)
def test_a_fault_is_named(tmp_path, old, new, cause):
    with pytest.raises(BadInputError, match=cause):
        read(tmp_path, TEXT.replace(old, new))


def test_a_strength_with_no_emitter_is_not_taken_for_silence_unseen(tmp_path):
    (tmp_path / "m.csv").write_text(TEXT.replace("anon-3fa2c1d09b7e", ""), "utf-8")
    warnings = []
    read_measurements(tmp_path / "m.csv", warn=warnings.append)
    assert "1 rows with a strength and no emitter" in warnings[0]
