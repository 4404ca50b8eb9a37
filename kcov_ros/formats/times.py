"""Times as loggers and spreadsheets write them."""

import re
from datetime import UTC, datetime

from dateutil import parser

from kcov_ros.formats.numbers import parse_number, plain_text
from kcov_ros.formats.table import Row

_LATEST_S = 1e11  # the year 5138: a greater count is of milli-, micro- or nanoseconds


def format_time(time_s: float) -> str:
    """ISO 8601 in UTC, to the microsecond."""
    return datetime.fromtimestamp(time_s, UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")


def parse_time(text: str, decimal_mark: str = "") -> float:
    """Unix time, from a count or a date. With no zone it is UTC. Raises ValueError."""
    text = plain_text(text)
    if ":" not in text and "T" not in text:
        try:
            count = parse_number(text, decimal_mark)
        except ValueError:
            pass
        else:
            while abs(count) > _LATEST_S:
                count /= 1000
            return count
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        moment = _written_date(text)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def row_time(row: Row, column: str = "time") -> float:
    try:
        return parse_time(row.text(column), row.decimal_mark)
    except ValueError:
        raise row.error(
            column, "Give the year first, as in 2024-05-17T09:30:00Z, or seconds since 1970."
        ) from None


def _written_date(text: str) -> datetime:
    """Refuses 01/02/2024, which is two days, and a zone such as CST, which is several."""

    def zone(name: str | None, offset_s: int | None) -> int:
        if name and offset_s is None:
            raise ValueError(text)
        return offset_s or 0

    orders = (True, False)
    if re.match(r"\d{4}\D|\d+\.\d+\.\d", text):
        orders = (not text[:4].isdigit(),) * 2
    try:
        first, second = (
            parser.parse(text, default=datetime(1970, 1, 1), dayfirst=order, tzinfos=zone)
            for order in orders
        )
    except OverflowError:
        raise ValueError(text) from None
    if first != second:
        raise ValueError(text)
    return first
