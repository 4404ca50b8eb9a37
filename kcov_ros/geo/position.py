"""Parses a position in any notation: degrees in any form, NMEA, NOTAM, UTM or MGRS."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from kcov_ros.geo import grid
from kcov_ros.parsing.numbers import parse_angle, parse_packed_angle, plain_text

_LONGEST = 120
_METRES = r"(?:[.,]\d{1,3})?"
_UTM = (
    r"(?:UTM:? ?)?(?:ZONE )?(?P<zone>\d\d?) ?(?P<letter>NORTH|SOUTH|[C-HJ-NP-X])[\s,;]+"
    rf"(?:E:? ?)?(?P<east>0?\d{{6}}{_METRES})(?: ?M)?(?: ?E)?[\s,;/]+"
    rf"(?:N:? ?)?(?P<north>\d{{1,8}}{_METRES})(?: ?M)?(?: ?N)?"
)
_MGRS = (
    r"(?:(?:MGRS|USNG):? ?)?(?P<mgrs_zone>\d\d? ?(?=[C-X])|(?=[ABYZ]))(?P<band>[A-HJ-NP-Z]) ?"
    r"(?P<square>[A-HJ-NP-Z]{2}) ?(?P<digits>\d{3} \d{3}|\d{4} \d{4}|\d{5} \d{5}|\d{2,10})"
)
_LAT_DIGITS, _LON_DIGITS = r"\d{4}(?:\d\d)?(?:[.,]\d+)?", r"\d{5}(?:\d\d)?(?:[.,]\d+)?"
# A NOTAM's Q line ends in a radius of three digits, in nautical miles.
_PACKED = (
    rf"(?P<lat>{_LAT_DIGITS}[ ,]*[NS])[\s,;/]*(?P<lon>{_LON_DIGITS}[ ,]*[EW])(?P<miles>\d{{3}})?"
    rf"|(?P<lat_after>[NS] ?{_LAT_DIGITS})[\s,;/]*(?P<lon_after>[EW] ?{_LON_DIGITS})"
)
# The notations that can be recognised within a line of other text.
CODED = re.compile(rf"(?<![\w.])(?:{_UTM}|{_MGRS}|{_PACKED})(?!\w|\.\d)", re.IGNORECASE)
_GAP = re.compile(r"\s*[,;/|]\s*|\s+|(?<=[NSEW])|(?=[NSEW])", re.IGNORECASE)


class Position(NamedTuple):
    """A parsed position in degrees, not checked for range.

    Unless `is_ordered`, the text did not show which number is the latitude, and `lat` is the first.
    """

    lat: float
    lon: float
    is_ordered: bool = True


def parse_position(text: str) -> Position:
    """Parse a position. Raises a ValueError with the reason if it is unreadable or ambiguous."""
    text = " ".join(plain_text(text).strip("()[] ").removeprefix("geo:").split())
    if len(text) > _LONGEST:
        raise ValueError("it is too long")
    is_sentence = re.match(r"\$G[A-Z](GGA|RMC|GLL|GNS),", text)
    if coded := (CODED.search if is_sentence else CODED.fullmatch)(text):
        return decoded(coded)
    readings = set(_readings(text))
    if len(readings) != 1:
        raise ValueError("it can be read in two ways" if readings else "no notation fits it")
    return readings.pop()


def is_grid_reference(text: str) -> bool:
    coded = CODED.search(text)
    return bool(coded and (coded["zone"] or coded["square"]))


def decoded(coded: re.Match[str]) -> Position:
    """The position in a match of `CODED`, or a ValueError."""
    part = {name: text.upper().strip() for name, text in coded.groupdict("").items()}
    if part["zone"]:
        east_m, north_m = (float(part[axis].replace(",", ".")) for axis in ("east", "north"))
        return Position(*grid.from_utm(int(part["zone"]), part["letter"], east_m, north_m))
    if part["square"]:
        digits = part["digits"].replace(" ", "")
        return Position(*grid.from_mgrs(part["mgrs_zone"], part["band"], part["square"], digits))
    try:
        return _pair(
            part["lat"] or part["lat_after"], part["lon"] or part["lon_after"], parse_packed_angle
        )
    except ValueError:
        raise ValueError("it has more than 60 minutes or seconds") from None


def _readings(text: str) -> Iterator[Position]:
    """Yield a position for each way in which the text can be split into two angles."""
    text = re.sub(r"(?i)(?<=\d),(?=[NSEW]\b)", " ", text)  # the letter in a cell of its own
    for gap in _GAP.finditer(text):
        first, second = text[: gap.start()], text[gap.end() :]
        if "." in text and "," in first + second:  # a third number, not a decimal comma
            continue
        try:
            yield _pair(first, second, parse_angle)
        except ValueError:
            continue


def _pair(first: str, second: str, parse: Callable[[str], tuple[float, str]]) -> Position:
    (a, a_axis), (b, b_axis) = parse(first), parse(second)
    if {a_axis, b_axis} == {"lat", "lon"}:
        return Position(a, b) if a_axis == "lat" else Position(b, a)
    # With no letters, split where both halves have as many parts: 46 47 and 9 49.
    parts = {len(re.findall(r"[\d.,]+(?:[eE][+-]?\d+)?", half)) for half in (first, second)}
    if a_axis or b_axis or (len(parts) > 1 and not ("°" in first and "°" in second)):
        raise ValueError(first, second)
    return Position(a, b, is_ordered=False)
