"""Text without a header: which lines are vertices, and which of their parts are numbers."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass

from kcov_ros.errors import BadInputError
from kcov_ros.formats.numbers import hemisphere_of, parse_angle, plain_text
from kcov_ros.formats.table import ERROR_CELL

_LONGEST_LINE = 1000
_COMMENT = re.compile(rf"(?:^|\s)(?!{ERROR_CELL})(?:#|//)")
_DATE_OR_TIME = re.compile(r"\d{1,4}[./-]\d\d?[./-]\d{2,4}(?![\d.])|\b\d\d?:\d\d(?::\d\d)?\b")
_LIKE_A_COORDINATE = re.compile(r"\d[.,]\d{3}|\d°|\d{6}")
_UNSIGNED_HEADING = re.compile(r"(?i)\b(lat|lon)[a-z]*[\W_]+(deg[a-z]*\W+)?(s|w|south|west)\b")
_COMMA_DECIMALS = re.compile(r"([^\d\s,]\S*\s+)*-?\d+,\d+(,?\s+-?\d+,\d+)+(,?\s+-?\d+)?")
_LETTERED = r"(\d[^NSEW]*[{0}]|[{0}] ?\d[^NSEW]*?)[\s,]*(\d[^NSEW]*[{1}]|[{1}] ?\d[^NSEW]*)"


@dataclass(frozen=True)
class Line:
    """`heading` is the last line of words above it. An angle is as `parse_angle` gives it."""

    number: int
    heading: str
    label: str
    angles: list[tuple[float, str]]


def vertex_lines(text: str, source: str) -> Iterator[Line]:
    """A line that is nearly a vertex is refused: to pass over it would change the outline."""
    heading = ""
    for number, written in enumerate(text.split("\n"), 1):
        line = plain_text(_COMMENT.split(written[:_LONGEST_LINE], maxsplit=1)[0])
        words, angles = _words_and_angles(
            re.sub(r"^\d{1,3}[.):]\s+", "", line)
        )  # "1. " is a bullet
        # A title may hold numbers too, but they are whole, or one among several words.
        fractions = sum(bool(angle % 1) for angle, _ in angles) if ":" not in line else 0
        is_data = _is_precise(line) or fractions >= (1 if len(words) < 2 else 2)
        if len(angles) >= 2 and (is_data or not words) and not any(map(_is_precise, words)):
            yield Line(number, heading, " ".join(words), angles)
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
        elif words:
            heading = " ".join(words)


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
    """Joins a lone N, S, E or W to its number. They stand all before theirs, or all after."""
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
