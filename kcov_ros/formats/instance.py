"""Reads a bare coverage instance from JSON. docs/method.md describes the two forms."""

import difflib
import json
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from kcov_ros.coverage.instance import Instance
from kcov_ros.errors import BadInputError
from kcov_ros.geo.frame import Floats
from kcov_ros.parsing import limits
from kcov_ros.parsing.text import read_json

_FORMAT = 1
_KEYS = ("k", "radius", "candidates", "targets", "covers")
_FORMS = 'Give "k", and either "radius", "candidates" and "targets", or "covers".'
_MAX_K = 1_000_000
_MAX_CANDIDATES = 2_000_000
_MAX_PAIRS = 20_000_000
_MAX_METRES = 1e9
_ROUNDING = 1e-9  # a target that is on the circle, but for rounding, is heard


def read_instance(path: Path) -> Instance:
    document = read_json(path)
    try:
        _check_keys(document)
        instance = _from_covers(document) if "covers" in document else _from_discs(document)
    except BadInputError as error:
        raise BadInputError(f"{path}: {error}") from None
    return instance


def _check_keys(document: Any) -> None:
    if not isinstance(document, dict):
        raise BadInputError(f"An instance is a JSON object. {_FORMS}")
    if document.get("type") in ("FeatureCollection", "Feature", "Polygon", "MultiPolygon"):
        raise BadInputError("This is GeoJSON, not an instance. Use kcov plan for a site.")
    if document.get("format", _FORMAT) != _FORMAT:
        raise BadInputError(
            f"Its format is {_show(document['format'])}, and this version reads format {_FORMAT}. "
            "Update kcov_ros."
        )
    if "covers" in document and "radius" in document:
        raise BadInputError('It has both "covers" and "radius". Keep the one that is meant.')
    for key in ("k",) if "covers" in document else _KEYS[:4]:
        if key not in document:
            others = {name.strip().lower(): name for name in document if name not in _KEYS}
            near = difflib.get_close_matches(key, others, n=1)
            hint = f"Is {_show(others[near[0]])} meant for it? " if near else ""
            raise BadInputError(f'"{key}" is missing. {hint}{_FORMS}')


def _from_discs(document: dict[str, Any]) -> Instance:
    radius_m = document["radius"]
    if not _is_number(radius_m) or radius_m <= 0:
        raise BadInputError(f'"radius" is {_show(radius_m)}. Give a positive number of metres.')
    radius_m *= 1 + _ROUNDING
    candidates_m, targets_m = _points(document, "candidates"), _points(document, "targets")
    pairs = KDTree(candidates_m).count_neighbors(KDTree(targets_m), radius_m)
    if pairs > _MAX_PAIRS:
        raise BadInputError(
            f"{pairs:,} pairs of a candidate and a target are within the radius, and the limit is "
            f"{_MAX_PAIRS:,}. Check that all are in metres, or use fewer points."
        )
    demand = _demand(document["k"], len(targets_m))
    return Instance.from_points(candidates_m, targets_m, radius_m, demand)


def _from_covers(document: dict[str, Any]) -> Instance:
    covers = _list(document, "covers")
    candidates_m, targets_m = (
        _points(document, key) if key in document else None for key in ("candidates", "targets")
    )
    if targets_m is not None and len(targets_m) != len(covers):
        raise BadInputError(
            f'"covers" has {len(covers)} lists for {len(targets_m)} targets. Give one for each.'
        )
    limit = _MAX_CANDIDATES if candidates_m is None else len(candidates_m)
    for target, row in enumerate(covers):
        if not isinstance(row, list):
            raise BadInputError(f"covers[{target}] is {_show(row)}. Give a list of candidates.")
        for index in row:
            if not _is_whole(index) or not 0 <= index < limit:
                raise BadInputError(
                    f"covers[{target}] holds {_show(index)}. Give candidates as whole numbers "
                    f"from 0 to {limit - 1}."
                )
    if candidates_m is None:
        limit = 1 + int(max(max(row, default=-1) for row in covers))
    demand = _demand(document["k"], len(covers))
    return Instance.from_lists(covers, demand, limit, candidates_m, targets_m)


def _demand(k: Any, n_targets: int) -> list[int]:
    demand = k if isinstance(k, list) else [k] * n_targets
    if len(demand) != n_targets:
        raise BadInputError(
            f'"k" has {len(demand)} values for {n_targets} targets. Give one, or one for each.'
        )
    for value in demand:
        if not _is_whole(value) or not 1 <= value <= _MAX_K:
            raise BadInputError(f'"k" is {_show(value)}. Give a whole number from 1 to {_MAX_K}.')
    return demand


def _points(document: dict[str, Any], key: str) -> Floats:
    points = _list(document, key)
    for i, point in enumerate(points):
        if not (isinstance(point, list) and len(point) == 2 and all(map(_is_number, point))):
            raise BadInputError(f"{key}[{i}] is {_show(point)}. Give [x, y], in metres.")
    return np.array(points, np.float64)


def _list(document: dict[str, Any], key: str) -> list[Any]:
    value = document[key]
    if not isinstance(value, list) or not value:
        raise BadInputError(f'"{key}" is {_show(value)}. Give a list that is not empty.')
    limits.refuse_past(len(value), _MAX_CANDIDATES, key, "It")
    return value


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= _MAX_METRES  # false for NaN too


def _is_whole(value: Any) -> bool:
    return _is_number(value) and value == int(value)


def _show(value: Any) -> str:
    text = json.dumps(value)
    return text if len(text) <= 40 else f"{text[:37]}..."
