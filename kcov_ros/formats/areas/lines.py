"""Parses a vertex list that has no header: finds the vertex lines and their coordinates."""

import csv
import itertools
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

from kcov_ros.errors import BadInputError
from kcov_ros.formats.areas.radius import radius_in_words
from kcov_ros.formats.table import ERROR_CELL
from kcov_ros.geo.position import CODED, decoded, parse_position
from kcov_ros.parsing.numbers import hemisphere_of, parse_angle, plain_text

_LONGEST_LINE = 1000
_LONGEST_CODED_LINE = 20_000
_MOST_LABEL_WORDS = 6
_ROUND = re.compile(r"(?i)\b(radius|diameter)\b|clockwise")
_ROUND_DOUBT = (
    "is in a list whose line {} speaks of a circle or an arc that fits no single position. Write "
    "each circle on one line, such as: 464800N 0094948E radius 2 NM."
)
_COMMENT = re.compile(rf"(?:^|\s)(?!{ERROR_CELL})(?:#|//)")
_DATE_OR_TIME = re.compile(r"\d{1,4}[./-]\d\d?[./-]\d{2,4}(?![\d.])|\b\d\d?:\d\d(?::\d\d)?\b")
_LIKE_A_COORDINATE = re.compile(r"\d[.,]\d{3}|\d°|\d{6}")
_UNSIGNED_HEADING = re.compile(r"(?i)\b(lat|lon)[a-z]*[\W_]+(deg[a-z]*\W+)?(s|w|south|west)\b")
_COMMA_DECIMALS = re.compile(r"([^\d\s,]\S*\s+)*-?\d+,\d+(,?\s+-?\d+,\d+)+(,?\s+-?\d+)?")
_LETTERED = r"(\d[^NSEW]*[{0}]|[{0}] ?\d[^NSEW]*?)[\s,]*(\d[^NSEW]*[{1}]|[{1}] ?\d[^NSEW]*)"


@dataclass(frozen=True)
class Line:
    """One parsed vertex of a text list.

    `heading` is the last line of words above it. `angles` are as `parse_angle` returns them.
    `radius` is the amount that the line states in words.
    """

    number: int
    heading: str
    label: str
    angles: list[tuple[float, str]]
    radius: str = ""
    is_grid: bool = False


def vertex_lines(text: str, source: str, doubts: list[str] | None = None) -> Iterator[Line]:
    """Yield the vertices of a text list.

    A line that is nearly a vertex is refused, since skipping it would change the outline. Reasons
    not to trust the list as no-fly zones are appended to `doubts`.
    """
    heading, doubts = "", [] if doubts is None else doubts
    is_coded_list = False
    for number, written in enumerate(text.split("\n"), 1):
        whole = plain_text(_COMMENT.split(written[:_LONGEST_CODED_LINE], maxsplit=1)[0])
        radius, line = radius_in_words(whole)
        line = re.sub(r"^\d{1,3}[.):]\s+", "", line)  # "1. " is a bullet
        coded = [match for match in CODED.finditer(line) if _is_meant(match)]
        if _ROUND.search(line) or (radius and len(coded) > 1):
            doubts.append(_ROUND_DOUBT.format(number))
        blank = Line(number, heading, "", [], radius)
        if coded:
            if len(written) > _LONGEST_CODED_LINE:
                raise BadInputError(f"{source}, line {number}, is too long. Write a vertex a line.")
            is_coded_list = True
            yield from _coded_lines(blank, line, coded, source)
            continue
        line = line[:_LONGEST_LINE]
        words, angles = _words_and_angles(line)
        # A title may hold numbers too, but they are whole, or one among several words.
        fractions = sum(bool(angle % 1) for angle, _ in angles) if ":" not in line else 0
        is_data = _is_precise(line) or fractions >= (1 if len(words) < 2 else 2)
        is_vertex = len(angles) >= 2 and not any(map(_is_precise, words))
        if is_coded_list and any(abs(angle) > 360 for angle, _ in angles[:2]):
            is_vertex = False  # a mistyped coded position: a digit too few or too many
        elif (len(angles) > 3 or not is_vertex) and (found := _label_and_position(line)):
            (words, angles), is_vertex, is_data = found, True, True
        if is_vertex and (is_data or not words):
            yield replace(blank, label=" ".join(words), angles=angles)
        elif is_data:
            raise BadInputError(
                f"{source}, line {number}: {line[:60]!r} is not a vertex. Write one vertex a "
                "line, such as 47.3977, 8.5456, and begin other lines with #."
            )
        elif _UNSIGNED_HEADING.search(written[:_LONGEST_LINE]):
            raise BadInputError(
                f"{source}, line {number}, puts the hemisphere in a heading. Name the columns lat "
                "and lon, and give south and west a minus sign."
            )
        elif words or radius:
            heading = " ".join(words)
            doubts += [_ROUND_DOUBT.format(number)] if radius else []


def _is_meant(coded: re.Match[str]) -> bool:
    """Whether a match of `CODED` is really a position, and not other text that looks like one.

    "Bay 12" is no MGRS reference, and "1 E 563138 N 5183072" is not in UTM zone 1E.
    """
    if coded["square"]:
        return len(coded["digits"]) >= 6 and bool(coded["mgrs_zone"] or coded[0] == coded.string)
    return not re.match(r"(?i)\d+ [EX]\b", coded[0]) or not coded["zone"]


def _coded_lines(blank: Line, line: str, coded: list[re.Match[str]], source: str) -> Iterator[Line]:
    """Yield a vertex for each NOTAM, NMEA, UTM or MGRS position on a line."""
    around = CODED.sub(" ", line)
    try:
        is_sentence = line.startswith("$G")
        places = [parse_position(line)] if is_sentence else list(map(decoded, coded))
        if _is_precise(around) and not is_sentence:
            raise ValueError("a part of it is no position")
    except ValueError as error:
        raise BadInputError(
            f"{source}, line {blank.number}: {line[:60]!r} is not a vertex: {error}. Correct it."
        ) from None
    is_single = len(coded) == 1 and not is_sentence
    label = " ".join(re.sub(r"[,;|]", " ", around).split()).strip("-. ") if is_single else ""
    # Like a third number on any other line, one after the position is a height or a radius.
    after = re.fullmatch(r"[\s,;|]*(\d+(?:\.\d+)?)[\s,;|]*", line[coded[-1].end() :])
    if after:
        label = label.removesuffix(after[1]).strip()
    for match, (lat, lon, _) in zip(coded, places, strict=False):
        yield replace(
            blank,
            label=label,
            angles=[(lat, "lat"), (lon, "lon"), *([(float(after[1]), "")] if after else [])],
            radius=f"{match['miles']} NM" if match["miles"] else blank.radius,
            is_grid=bool(match["zone"] or match["square"]),
        )


def _label_and_position(line: str) -> tuple[list[str], list[tuple[float, str]]] | None:
    """The label and angles of a line such as "Gate N46 47.892 E9 49.643", or None."""
    for word in itertools.islice(re.finditer(r"[^\s,;|]+", line), _MOST_LABEL_WORDS):
        label = line[: word.start()].strip(" ,;|\t")
        if _is_precise(label):
            break
        with suppress(ValueError):
            lat, lon, is_ordered = parse_position(rest := line[word.start() :])
            # A title such as "Sectors 3 4 5 6" must not pass for one.
            numbers = len(re.findall(r"\d[\d.]*", rest))
            if (
                numbers > 4
                or (numbers == 4 and "." in rest)
                or (is_ordered and (numbers == 4 or "°" in rest))
            ):
                axes = ("lat", "lon") if is_ordered else ("", "")
                return label.split(), list(zip((lat, lon), axes, strict=True))
    return None


def _is_precise(text: str) -> bool:
    return bool(_LIKE_A_COORDINATE.search(_DATE_OR_TIME.sub("", text)))


def _words_and_angles(line: str) -> tuple[list[str], list[tuple[float, str]]]:
    words, angles = [], []
    for cell in _with_hemispheres([c for cell in _cells(line) if (c := cell.strip(" ()[]"))]):
        try:
            angles.append(parse_angle(cell))
        except ValueError:
            words.append(cell)
    return words, angles


def _with_hemispheres(cells: list[str]) -> list[str]:
    """The cells, with each lone N, S, E or W joined to its number.

    The letters must all stand before their numbers, or all after.
    """
    letters = {at: letter for at, cell in enumerate(cells) if (letter := hemisphere_of(cell)[1])}
    for step in (-1, 1):
        owners = [at + step for at in letters]
        if all(0 <= at < len(cells) and re.match(r"\d+[.,°]", cells[at]) for at in owners):
            return [
                c + letters.get(at - step, "") for at, c in enumerate(cells) if at not in letters
            ]
    return cells


def _cells(line: str) -> list[str]:
    delimiter = next((mark for mark in ";\t|" if mark in line), "")
    if not delimiter:
        if _COMMA_DECIMALS.fullmatch(line):
            return re.split(r",?\s+", line)
        for axes in (("NS", "EW"), ("EW", "NS")):
            if match := re.fullmatch(_LETTERED.format(*axes), line.upper()):
                return [re.sub(r",\s*(?=[NSEW])", "", angle) for angle in match.groups()]
        if "," not in line:
            return re.sub(r"([°'])\s+(?=[\d.]+['\"])", r"\1", line).split()
    return next(csv.reader([line], delimiter=delimiter or ",", skipinitialspace=True))
