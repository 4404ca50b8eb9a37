"""Opens a GeoJSON file of results that kcov_ros wrote, and checks its format's version."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import shapely

from kcov_ros.errors import BadInputError
from kcov_ros.parsing.text import read_json


@contextmanager
def stored_features(path: Path, kind: str, newest: int, fault: str) -> Iterator[Any]:
    """The file's features. If reading them fails, the error says that the file has the `fault`."""
    document = read_json(path)
    try:
        if (found := document["kcov"]["format"]) > newest:
            raise BadInputError(
                f"{path} has {kind} format {found}, and this kcov_ros reads {newest}. Upgrade it."
            )
        yield document["features"]
    except (AttributeError, LookupError, TypeError, ValueError, shapely.errors.ShapelyError):
        raise BadInputError(f"{path} {fault}") from None
