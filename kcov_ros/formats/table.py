"""The one CSV reader: any delimiter, decimal commas, title rows, empty rows and any letter case."""

import csv
import io
import itertools
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from kcov_ros.errors import BadInputError
from kcov_ros.parsing import limits
from kcov_ros.parsing.numbers import (
    decimal_mark_of,
    hemisphere_of,
    parse_angle,
    parse_moment,
    parse_number,
    parse_packed_angle,
    plain_text,
)
from kcov_ros.parsing.text import Warn, ignore, read_text

# For each column, the other headings under which it is found.
Columns = Mapping[str, Collection[str]]

LAT_HEADINGS = (
    *("latitude", "lat_deg", "lat_dd", "latitude_deg"),
    *("breite", "breitengrad", "latitud", "위도", "緯度", "纬度"),
)
LON_HEADINGS = (
    *("longitude", "long", "lng", "lon_deg", "lon_dd", "longitude_deg"),
    *("länge", "längengrad", "longitud", "경도", "経度", "经度"),
)
# A spreadsheet's error value, such as #N/A. Its # does not begin a comment.
ERROR_CELL = r"#(?:N/A|NV\b|[A-Z/0]+[!?]|##+(?=[,;\t]))"

_DELIMITERS = ",;\t| "
_HEADER_WITHIN_LINES = 50
NO_VALUE = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-"}
_FORMULA_STARTS = tuple("=+-@\t\r\n'")


@dataclass(frozen=True, slots=True)
class Row:
    """One row. A cell that cannot be read raises a BadInputError that names its line."""

    source: str
    line: int
    cells: Mapping[str, str]
    decimal_mark: str
    written: Mapping[str, str] | None = None  # every cell by its own heading, if asked for

    def text(self, column: str) -> str:
        """The cell, or "" where the file has no such column. Undoes `as_text_cell`."""
        cell = self.cells.get(column, "")
        return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_STARTS) else cell

    def optional_number(self, column: str) -> float | None:
        return None if self.text(column).lower() in NO_VALUE else self.number(column)

    def number(self, column: str) -> float:
        try:
            return parse_number(self.text(column), self.decimal_mark)
        except ValueError:
            raise self.error(column, "Give a number.") from None

    def time_s(self, column: str = "time") -> float:
        """A cell's time: a count of seconds as it is, or a date as Unix time. No zone means UTC."""
        try:
            return parse_moment(self.text(column), self.decimal_mark)
        except ValueError:
            raise self.error(
                column, "Give seconds, or the year first, as in 2025-03-01T14:05:09Z."
            ) from None

    def latitude(self, column: str = "lat") -> float:
        return self._angle(column, "lat", 90)

    def longitude(self, column: str = "lon") -> float:
        return self._angle(column, "lon", 180)

    def error(self, column: str, remedy: str) -> BadInputError:
        found = repr(self.text(column)[:60]) if self.text(column) else "empty"
        return BadInputError(f"{self.source}, line {self.line}: {column} is {found}. {remedy}")

    def _angle(self, column: str, axis: str, limit: int) -> float:
        try:
            degrees, shown_axis = _any_angle(self.text(column))
        except ValueError:
            raise self.error(column, "Give degrees, such as 47.3977 or 47°23'52\"N.") from None
        if shown_axis not in ("", axis) or abs(degrees) > limit:
            raise self.error(
                column,
                f"Give degrees from -{limit} to {limit}; "
                "latitude and longitude may be swapped, or in metres.",
            )
        return degrees


def _any_angle(text: str) -> tuple[float, str]:
    try:
        return parse_packed_angle(text)
    except ValueError:
        return parse_angle(text)


@dataclass(frozen=True)
class CsvTable:
    """The rows of a CSV file. `columns` names the wanted columns that the file has."""

    columns: tuple[str, ...]
    rows: list[Row]


Table = CsvTable  # its name in release 0.1


def read_table(
    path: Path,
    columns: Columns,
    required: Collection[str],
    encoding: str = "",
    warn: Warn = ignore,
) -> CsvTable:
    """Read the rows below the first line that names all `required` columns.

    Other columns, empty rows, lines that begin with # and repeats of the header are passed over.
    """
    text = read_text(path, encoding, warn)
    table = find_table(text, str(path), columns, required)
    if table is None:
        found = max((set(names) for _, _, names in _headers(text, columns)), key=len, default=set())
        missing = ", ".join(name for name in required if name not in found)
        raise BadInputError(
            f"{path} has no column named {missing}. Its header must name: {', '.join(required)}."
        )
    return table


def find_table(
    text: str, source: str, columns: Columns, required: Collection[str], keep_all: bool = False
) -> CsvTable | None:
    """As `read_table`, for text; None if no line is such a header. `keep_all` fills `written`."""
    limits.refuse_past(text.count("\n"), limits.MAX_ELEMENTS, "lines", source)
    headers = [header for header in _headers(text, columns) if set(required) <= set(header[2])]
    if not headers:
        return None
    # A title may name some columns too, so take the line that names the most.
    index, delimiter, names = max(headers, key=lambda h: (len(set(h[2]) - {""}), h[1] != " "))
    for name in filter(None, names):
        if names.count(name) > 1:
            raise BadInputError(f"{source} has two columns for {name}. Remove or rename one.")
    body = text.split("\n", index)[-1]
    records = list(_records(body, delimiter, names, source, index, keep_all))
    marks = {decimal_mark_of(cell) for _, cells, _ in records[:1000] for cell in cells.values()} - {
        ""
    }
    mark = marks.pop() if len(marks) == 1 else ""
    rows = [Row(source, line, cells, mark, written) for line, cells, written in records]
    return CsvTable(tuple(filter(None, names)), rows)


def as_text_cell(text: str) -> str:
    """`text` in a form that no spreadsheet runs as a formula."""
    return f"'{text}" if text.startswith(_FORMULA_STARTS) else text


def heading_key(heading: str) -> str:
    """A heading without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", plain_text(heading).casefold())


def _split(text: str, delimiter: str) -> Iterator[list[str]]:
    lines = (line.strip(" \n") + "\n" for line in io.StringIO(text))
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _headers(text: str, columns: Columns) -> Iterator[tuple[int, str, list[str]]]:
    """Yield candidate headers: a line's index, a delimiter, and the column that each cell names."""
    known = {heading_key(h): name for name, others in columns.items() for h in (*others, name)}
    for index, line in enumerate(itertools.islice(io.StringIO(text), _HEADER_WITHIN_LINES)):
        for delimiter in _DELIMITERS:
            cells = next(_split(line[:100_000].lstrip("# "), delimiter), [])
            names = [known.get(heading_key(cell)) or _without_unit(cell, known) for cell in cells]
            # Any sentence splits at spaces, so there every word must be a heading.
            if any(names) and (delimiter != " " or all(names)):
                yield index, delimiter, names


def _without_unit(cell: str, known: Mapping[str, str]) -> str:
    """The column that a heading such as "alt (m)" names, or "".

    Only the units that the readers assume are stripped: a column in feet is not one in metres.
    """
    units = r"m|(?-i:s)|°? ?[ne]?|dd|dms|deg|degrees|decimal degrees|db|dbm|utc|wgs ?84"
    return known.get(heading_key(re.sub(rf"(?i)[(\[]({units})[)\]]", "", cell)), "")


def _records(
    body: str, delimiter: str, names: list[str], source: str, lines_above: int, keep_all: bool
) -> Iterator[tuple[int, dict[str, str], dict[str, str] | None]]:
    reader = _split(body, delimiter)
    line = lines_above
    try:
        headings = [cell.strip("# ") for cell in next(reader)]
        header = [heading_key(cell) for cell in headings]
        for cells in reader:
            line = lines_above + reader.line_num  # type: ignore[attr-defined]
            cells = [cell.strip().strip("\ufeff\u200b") for cell in cells]
            if not any(cells) or _is_comment(cells, names) or _repeats(cells, header):
                continue
            if any(cells[len(names) :]) or any("\n" in c and delimiter in c for c in cells[-1:]):
                raise BadInputError(
                    f"{source}, line {line}: the cells do not match the header. Check its quotes, "
                    "and put quotes round any cell that holds a comma."
                )
            written = dict(zip(headings, cells, strict=False)) if keep_all else None
            yield line, _by_column(cells, names), written
    except csv.Error as error:
        raise BadInputError(f"{source}, after line {line}: {error}. Check its quotes.") from None


def _by_column(cells: list[str], names: list[str]) -> dict[str, str]:
    """A row's cells by column name. A hemisphere in a cell of its own is joined to its angle."""
    named = {name: cell for name, cell in zip(names, cells, strict=False) if name}
    for index, cell in enumerate(cells[: len(names)]):
        axis, letter = hemisphere_of(cell) if not names[index] else ("", "")
        if axis in named and axis in names[max(index - 1, 0) : index + 2]:
            is_bare = named[axis][:1].isdigit() and not named[axis][-1].isalpha()
            named[axis] += letter if is_bare else ""
    return named


def _is_comment(cells: list[str], names: list[str]) -> bool:
    """Whether a row is a comment. A full row whose name begins with #, such as #3, is data."""
    if not cells[0].startswith("#") or re.match(ERROR_CELL, ",".join(cells)):
        return False
    return names[0] not in ("", "name") or len(cells) < len(names) or not any(cells[1:])


def _repeats(cells: list[str], header: list[str]) -> bool:
    return not cells[0][:1].isdigit() and [heading_key(cell) for cell in cells] == header
