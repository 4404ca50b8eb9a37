"""Size limits on one input file. A town of 5,000 buildings takes under a tenth of each."""

import itertools
import re

from kcov_ros.errors import BadInputError

MAX_FILE_BYTES = 64_000_000
MAX_UNZIPPED_BYTES = 256_000_000
MAX_CONFIG_BYTES = 1_000_000
MAX_ZIP_MEMBERS = 10_000
MAX_ZIP_DEPTH = 2
MAX_NESTING = 100
MAX_FEATURES = 100_000
MAX_VERTICES = 1_000_000
MAX_ELEMENTS = 2_000_000  # of XML, JSON containers, or lines of a table


def refuse_past(count: int, limit: int, what: str, source: object) -> None:
    if count > limit:
        raise BadInputError(
            f"{source} has more than {limit:,} {what}, which is the limit. "
            "Export only the search area, or simplify it."
        )


def refuse_matches_past(pattern: str, text: str, limit: int, what: str, source: object) -> None:
    """Refuse a text with over `limit` matches of `pattern`, before parsing fills the memory."""
    matches = itertools.islice(re.finditer(pattern, text), limit + 1)
    refuse_past(sum(1 for _ in matches), limit, what, source)


def refuse_nesting(depth: int, source: object) -> None:
    if depth > MAX_NESTING:
        raise BadInputError(
            f"{source} is nested more than {MAX_NESTING} levels deep, which is the limit. "
            "Export it again with fewer levels."
        )
