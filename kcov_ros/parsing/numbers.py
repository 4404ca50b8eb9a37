"""Parsers for numbers, angles and times as people write them. Each raises ValueError."""

import math
import re
import unicodedata
from datetime import datetime, timezone

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_DASHES = str.maketrans("−–—‐‑", "-----")
_UNSIGNED = r"\d+(?:[.,]\d+)?"
# One angle: 47°23'51.7"N, N 47 23.862, 47:23:51.7, -47.3977°, 47d23m51.7s.
_ANGLE = re.compile(
    rf"""(?P<before>[NSEW])?\s*(?P<sign>[+-])?\s*
    (?P<degrees>{_UNSIGNED})(?![\d.,])\s*(?:°|deg|(?-i:d)|:|-(?=\d))?\s*
    (?:(?P<minutes>{_UNSIGNED})(?![\d.,])\s*(?:'|(?P<lettered>(?-i:m))|:|-(?=\d))?\s*
       (?:(?P<seconds>{_UNSIGNED})\s*(?:"|''|(?(lettered)(?-i:s)|))?)?)?
    \s*(?P<after>[NSEW])?""",
    re.VERBOSE | re.IGNORECASE,
)
_MOMENT = re.compile(
    r"(\d{1,4})([-/.])(\d\d?)\2(\d{1,4})[T, ]+(\d\d?)(:[\d:.,]+) ?([AP]M)? ?"
    r"(Z|(?:UTC|GMT)?(?:[+-][\d:]+)?)"
)
_ISO_8601 = re.compile(
    r"(\d{4})-?(\d\d)-?(\d\d)(?:\D(\d\d)(?::?(\d\d)(?::?(\d\d)(?:[.,](\d+))?)?)?"
    r" ?(?:Z|([+-]\d\d):?(\d\d)?)?)?"
)
_LATEST_S = 1e11  # the year 5138: a greater count is of milli-, micro- or nanoseconds
_ANGLE_MARKS = str.maketrans("º˚′’‘´″”“", "°°''''\"\"\"")


def plain_text(text: str) -> str:
    """ASCII digits, signs, spaces and angle marks in place of their typographic forms."""
    if text.isascii():
        return text.strip()
    text = unicodedata.normalize("NFKC", text.translate(_ANGLE_MARKS)).translate(_DASHES)
    return "".join(c for c in text if unicodedata.category(c) != "Cf").strip()


def decimal_mark_of(text: str) -> str:
    """The decimal mark in a number, or "" if it has none or is ambiguous, like 1,234."""
    match = re.fullmatch(r"[+-]?([\d.,]*\d)([.,])(\d+)", text)
    if not match or match[2] in match[1]:
        return ""
    return "" if re.fullmatch(r"[1-9]\d{0,2}", match[1]) and len(match[3]) == 3 else match[2]


def parse_number(text: str, decimal_mark: str = "") -> float:
    """Parse a finite number that may have a decimal comma or thousands separators.

    `decimal_mark` is the file's, and decides whether 1,234 is about 1 or about 1000.
    """
    text = plain_text(text)
    if decimal_mark == "," or not _PLAIN.fullmatch(text):
        mark = decimal_mark_of(text) or decimal_mark or ("." if "." in text else ",")
        group = "," if mark == "." else r"\."
        if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{group} '_]\d{{3}})+(\{mark}\d*)?", text):
            text = re.sub(rf"[{group} '_]", "", text)
        text = text.replace(",", ".")
    if not _PLAIN.fullmatch(text) or not math.isfinite(float(text)):
        raise ValueError(text)
    return float(text)


def hemisphere_of(word: str) -> tuple[str, str]:
    """The axis and the letter of a word such as S or West, or two empty strings."""
    word = word.upper()
    if word not in ("N", "S", "E", "W", "NORTH", "SOUTH", "EAST", "WEST"):
        return "", ""
    return "lat" if word[0] in "NS" else "lon", word[0]


def parse_angle(text: str) -> tuple[float, str]:
    """Degrees, and the axis that a hemisphere letter shows: "lat", "lon" or ""."""
    text = plain_text(text)
    if _PLAIN.fullmatch(text.replace(",", ".")):
        return parse_number(text.replace(",", ".")), ""
    match = _ANGLE.fullmatch(text) if len(text) < 60 else None
    if not match or (match["before"] and match["after"]):
        raise ValueError(text)
    written = [match[name] for name in ("degrees", "minutes", "seconds") if match[name]]
    parts = [float(part.replace(",", ".")) for part in written]
    letter = (match["before"] or match["after"] or "").upper()
    if (
        any(part > 60 for part in parts[1:])  # 60 itself comes of rounding
        or not all(part.isdigit() for part in written[:-1])
        or (letter and match["sign"] == "-")
    ):
        raise ValueError(text)
    size = sum(part / 60**place for place, part in enumerate(parts))
    axis, _ = hemisphere_of(letter)
    return (-size if match["sign"] == "-" or letter in ("S", "W") else size), axis


def parse_packed_angle(text: str) -> tuple[float, str]:
    """As `parse_angle`, for the digits that NOTAMs and NMEA run together: 464753N, 00949.643E."""
    digits = re.fullmatch(r"([NSEW]?) ?(\d{4,7})([.,]\d+)?[ ,]*([NSEW]?)", plain_text(text).upper())
    before, whole, fraction, after = digits.groups("") if digits else ("", "", "", "")
    width = {"lat": 2, "lon": 3}.get(hemisphere_of(before + after)[0])
    if width is None or len(whole) - width not in (2, 4):
        raise ValueError(text)
    parts = filter(None, (whole[:width], whole[width : width + 2], whole[width + 2 :]))
    return parse_angle(" ".join(parts) + fraction + before + after)


def parse_moment(text: str, decimal_mark: str = "") -> float:
    """Parse a count, or a date and time, into seconds. No zone means UTC."""
    try:
        count = parse_number(text, decimal_mark)
    except ValueError:
        moment = datetime.fromisoformat(_in_full(_iso_8601(plain_text(text).upper())))
        return moment.replace(tzinfo=moment.tzinfo or timezone.utc).timestamp()
    while abs(count) > _LATEST_S:
        count /= 1000
    return count


def _in_full(text: str) -> str:
    """An ISO 8601 time in the one form that Python 3.10 reads."""
    if not (match := _ISO_8601.fullmatch(text)):
        return text
    year, month, day, hour, minute, second, fraction, zone_h, zone_min = match.groups("00")
    zone = f"{zone_h:+>3}:{zone_min}"
    return f"{year}-{month}-{day}T{hour}:{minute}:{second}.{fraction[:6]:0<6}{zone}"


def _iso_8601(text: str) -> str:
    """A written date and time, rewritten as ISO 8601.

    With dots the day comes first. An ambiguous date, such as 01/02/2025, raises ValueError.
    """
    if not (match := _MOMENT.fullmatch(text)):
        return text
    first, mark, second, third, hour, rest, half, zone = match.groups("")
    if len(first) == 4:
        year, month, day = first, second, third
    elif mark == "." or int(first) > 12 or int(first) == int(second):
        year, month, day = third, second, first
    elif int(second) > 12:
        year, month, day = third, first, second
    else:
        raise ValueError(text)
    hours = int(hour) % 12 + 12 * (half == "PM") if half else int(hour)
    return f"{year}-{month:0>2}-{day:0>2}T{hours:02}{rest}{zone.lstrip('UTCGM') or 'Z'}"
