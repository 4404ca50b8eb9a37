"""Numbers, tables, config files and atomic writes."""

import os

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kcov_ros.errors import BadInputError, KcovError
from kcov_ros.formats.atomic import write_atomically
from kcov_ros.formats.config import read_config
from kcov_ros.formats.table import as_text_cell, read_table
from kcov_ros.parsing.numbers import parse_angle, parse_moment, parse_number

COLUMNS = {"name": (), "alt_m": ("alt",)}
KNOWN = ["k", "range_m", "solver"]


@pytest.mark.parametrize(
    ("text", "mark", "value"),
    [
        ("−71,5", "", -71.5),
        ("1.234,5", "", 1234.5),
        ("1,234.5", "", 1234.5),
        ("1\xa0234,5", "", 1234.5),
        ("1,234", ".", 1234),
        ("1,234", ",", 1.234),
        ("1.234", ",", 1234),
        ("0.234", ",", 0.234),
        ("1,5E+03", ",", 1500),
    ],
)
def test_numbers(text, mark, value):
    assert parse_number(text, mark) == value


@pytest.mark.parametrize("text", ["", "nan", "inf", "1e999", "1,2,3", "12 5", "5 ft"])
def test_what_is_no_number(text):
    with pytest.raises(ValueError):
        parse_number(text)


@pytest.mark.parametrize(
    ("text", "degrees", "axis"),
    [
        ("0°30'S", -0.5, "lat"),
        ("-0°30'", -0.5, ""),
        ("W 122 30,0", -122.5, "lon"),
        ("10:30:36", 10.51, ""),
        ("10d30m36s", 10.51, ""),
        ("10d30m36sS", -10.51, "lat"),
        ("10 30 36s", -10.51, "lat"),
        ("10º30’36”e", 10.51, "lon"),
    ],
)
def test_angles(text, degrees, axis):
    assert parse_angle(text) == (pytest.approx(degrees), axis)


@pytest.mark.parametrize("text", ["10°75'", "10.5°30'", "N10S", "-10°S", "10 20 30 40", '10°30"'])
def test_what_is_no_angle(text):
    with pytest.raises(ValueError):
        parse_angle(text)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]
)
@pytest.mark.parametrize(
    "text",
    [
        "name,alt_m\nZoë,80.5\n",
        "Flight log; day 2\r\n\r\nALT (m);Name;Other\r\n;;\r\n80,5;Zoë;x\r\nALT (m);Name;Other\r\n",
        '# made by hand\r"name"\t"Alt"\r Zoë \t 80.5 \r# the end',
    ],
)
def test_tables(write, text, encoding):
    (row,) = read_table(write("a.csv", text.encode(encoding)), COLUMNS, COLUMNS).rows
    assert (row.text("name"), row.number("alt_m")) == ("Zoë", 80.5)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,alt (ft)\na,80", "no column named alt_m"),
        ("name,alt,alt_m\na,1,2", "two columns"),
        ("name,alt\na,80,5", "line 2: the cells do not match"),
        ('alt,name\n80,"a\n81,b\n', "the cells do not match"),
        ("name,alt\n\na,high", "line 3: alt_m is 'high'"),
    ],
)
def test_a_doubtful_table_is_refused(write, text, cause):
    with pytest.raises(BadInputError, match=cause):
        read_table(write("a.csv", text), COLUMNS, COLUMNS).rows[0].number("alt_m")


@given(st.text("=+-@'a1", min_size=1))
def test_text_is_no_formula_and_comes_back(tmp_path_factory, name):
    path = tmp_path_factory.getbasetemp() / "text.csv"
    path.write_text(f"name,alt\n{as_text_cell(name)},1\n")
    assert as_text_cell(name)[0] not in "=+-@"
    assert read_table(path, COLUMNS, COLUMNS).rows[0].text("name") == name


@pytest.mark.parametrize(
    "content",
    [
        "k: 4\nrange_m: 150.5",
        "# Größe\r\nK: 4\r\nRange-M: 150,5\r\n".encode("cp1252"),
        "k: 4\nrange_m: 150.5".encode("utf-16"),
        "/**:\n\tplanner:\n\t\tros__parameters: {k: 4, range_m: 150.5, dwell_s: 3}",
    ],
)
def test_config_files(write, content):
    assert read_config(write("a.yaml", content), KNOWN) == {"k": "4", "range_m": "150.5"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("rang_m: 5", "Did you mean range_m"),
        ("planner: {ros__parameters: {rang_m: 5}}", "Did you mean range_m"),
        ("k: 3\nk: 4", "both '3' and '4'"),
        ("range_m: 1,500", "1.500 or 1500"),
        ("k: [1, 2]", "several values"),
        ("k = 3", "holds no settings"),
        ("k: 3\n  x: [", "line 2"),
        ("[" * 5000, "levels deep"),
    ],
)
def test_a_doubtful_config_file_is_refused(write, text, cause):
    with pytest.raises(BadInputError, match=cause):
        read_config(write("a.yaml", text), KNOWN)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(write, monkeypatch):
    def disk_full(_):
        raise OSError(28, "No space left on device")

    path = write("plan.geojson", "old")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(KcovError, match="No space left"):
        write_atomically(path, "new")
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]


def test_a_write_keeps_links_and_modes(write, tmp_path):
    (path := write("a", "old")).chmod(0o600)
    (link := tmp_path / "link").symlink_to(path)
    write_atomically(link, "new")
    assert (path.read_text(), path.stat().st_mode & 0o777, link.is_symlink()) == (
        "new",
        0o600,
        True,
    )


@pytest.mark.parametrize(
    "text",
    [
        "1702472700",
        "1702472700000",
        "2023-12-13T13:05:00Z",
        "2023-12-13 14:05+01:00",
        "20231213T130500Z",
        "13.12.2023 13:05",
        "12/13/2023 1:05 PM",
        "2023/12/13 13:05:00,000 UTC",
    ],
)
def test_times(text):
    assert parse_moment(text) == 1_702_472_700


@pytest.mark.parametrize(
    "text", ["01/02/2024 10:00", "13.12.23 10:00", "2023-12-13 10:00 CST", "10:00"]
)
def test_a_doubtful_time(text):
    with pytest.raises(ValueError):
        parse_moment(text)
