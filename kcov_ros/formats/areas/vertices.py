"""Lists of vertices: a table with a header, a table of WKT, or bare lines of text."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely

from kcov_ros.errors import BadInputError
from kcov_ros.formats import limits
from kcov_ros.formats.areas.feature import KNOWN_KEYS, Axes, Feature, Layer, positions
from kcov_ros.formats.areas.lines import vertex_lines
from kcov_ros.formats.numbers import plain_text
from kcov_ros.formats.table import LAT_HEADINGS, LON_HEADINGS, Row, Table, find_table

_GROUPS = ("polygon", "polygon_id", "shape", "shape_id", "zone", "area", "segment", "sector")
_GROUPS_AND_IDS = (*_GROUPS, "name", "title", "label", "part", "id", "fid")
_COLUMNS = dict.fromkeys((*KNOWN_KEYS, *_GROUPS_AND_IDS), ()) | {
    "lat": LAT_HEADINGS,
    "lon": LON_HEADINGS,
    "x": ("easting", "east", "point_x", "xcoord", "x_m", "east_m", "utm_e", "rechtswert"),
    "y": ("northing", "north", "point_y", "ycoord", "y_m", "north_m", "utm_n", "hochwert"),
    "wkt": ("geometry", "geom", "wkt_geom"),
}
_ADD_A_HEADER = "Put a header above the columns, such as lat,lon."


@dataclass(frozen=True)
class _Vertex:
    line: int
    xy: tuple[float, float]
    group: tuple[str, ...]  # its role, then its names; a change begins a new outline
    properties: dict[str, str]


def read_vertices(text: str, source: str) -> Layer:
    limits.refuse_past(text.count("\n"), limits.MAX_VERTICES, "lines", source)
    layer = Layer(source, "vertex list")
    if table := find_table(text, source, _COLUMNS, ["wkt"]):
        features = [_wkt_feature(row) for row in table.rows]
    elif table := (
        find_table(text, source, _COLUMNS, ["lat", "lon"])
        or find_table(text, source, _COLUMNS, ["x", "y"])
    ):
        features = _outlines(_table_vertices(table), source)
        if {"lat", "lon"} <= set(table.columns):
            layer.crs, layer.axes = "EPSG:4326", Axes.NAMED
    else:
        features = _outlines(_bare_vertices(text, layer), source)
    for feature in features:
        layer.add(feature)
    return layer


def _wkt_feature(row: Row) -> Feature:
    feature = Feature.described({c: row.text(c) for c in row.cells}, f"line {row.line}")
    limits.refuse_nesting(row.text("wkt").upper().count("COLLECTION"), row.source)
    try:
        if row.text("wkt"):
            feature.add_shape(shapely.from_wkt(row.text("wkt")))
    except (shapely.errors.ShapelyError, NotImplementedError):
        raise row.error("wkt", "Give a WKT polygon, line or point.") from None
    return feature


def _table_vertices(table: Table) -> Iterator[_Vertex]:
    in_degrees = "lat" in table.columns and "lon" in table.columns
    filled = {
        column: _filled_down([row.text(column) for row in table.rows])
        for column in _GROUPS_AND_IDS
        if column in table.columns
    }
    groups = {column: values for column, values in filled.items() if _names_outlines(values)}
    roles = _filled_down([row.text("role") for row in table.rows], only_if_sparse=True)
    for index, row in enumerate(table.rows):
        xy = (row.longitude(), row.latitude()) if in_degrees else (_grid(row, "x"), _grid(row, "y"))
        properties = {column: row.text(column) for column in row.cells}
        names = [values[index] for values in groups.values()]
        if names:
            properties["name"] = names[0]
        yield _Vertex(row.line, xy, tuple(map(_group_key, (roles[index], *names))), properties)


def _grid(row: Row, column: str) -> float:
    if re.search(r"°|^[NSEW] ?\d|\d ?[NSEW]$", row.text(column)):
        return row.longitude(column) if column == "x" else row.latitude(column)
    return row.number(column)


def _filled_down(values: list[str], only_if_sparse: bool = False) -> list[str]:
    """People write a name on the first row of its outline only."""
    if only_if_sparse and any(a and a == b for a, b in itertools.pairwise(values)):
        return values
    above = ""
    return [above := value or above for value in values]


def _names_outlines(values: Sequence[str]) -> bool:
    """As against naming each vertex: three rows running share a value."""
    return any(
        name and len(list(run)) >= 3 for name, run in itertools.groupby(map(_group_key, values))
    )


def _group_key(name: str) -> str:
    return " ".join(plain_text(name).casefold().split()).rstrip(".")


def _outlines(vertices: Iterator[_Vertex], source: str) -> list[Feature]:
    runs = list(_runs(vertices))
    for pair in itertools.pairwise(runs):
        short, long = sorted(pair, key=len)
        is_open = len(long) > 1 and long[0].xy != long[-1].xy
        if len(short) < 3 and is_open and short[0].group[0] == long[0].group[0]:
            raise BadInputError(
                f"{source}, line {short[0].line}, is set apart from the outline beside it, perhaps "
                "by a mistyped name. Correct it, or end that outline with its first vertex."
            )
    return [_outline(run) for run in runs]


def _runs(vertices: Iterator[_Vertex]) -> Iterator[list[_Vertex]]:
    """An outline ends where its group does, or where it comes back to its first vertex."""
    for _, group in itertools.groupby(vertices, lambda vertex: vertex.group):
        run: list[_Vertex] = []
        closed_at = None
        for vertex in group:
            if not run and vertex.xy == closed_at:  # the closing vertex, doubled
                continue
            run.append(vertex)
            if len(run) > 3 and vertex.xy == run[0].xy and len({v.xy for v in run}) > 2:
                yield run
                run, closed_at = [], vertex.xy
        if run:
            yield run


def _outline(run: list[_Vertex]) -> Feature:
    feature = Feature.described(run[0].properties, f"line {run[0].line}")
    xy = positions([vertex.xy for vertex in run])
    names = {Feature.described(vertex.properties, "").name for vertex in run[:3]}
    if len(run) == 1:
        return replace(feature, points=[xy])
    if len(names) > 1:
        feature.name = ""  # they name the vertices
    if run[0].xy != run[-1].xy:
        feature.listed_as = "points" if len(names) > 1 else "line"
    return replace(feature, lines=[xy]) if len(run) == 2 else replace(feature, polygons=[[xy]])


def _bare_vertices(text: str, layer: Layer) -> Iterator[_Vertex]:
    rows = list(vertex_lines(text, layer.source))
    if not rows:
        raise BadInputError(
            f"{layer.source} holds no coordinates that can be read. Give GeoJSON, KML, KMZ, GPX, a "
            "Shapefile, a GeoPackage, a QGroundControl plan, or a list with one vertex a line."
        )
    for row in rows:
        # By their letters too: a corner named South must not pass for a hemisphere.
        if [axis for _, axis in row.angles] != [axis for _, axis in rows[0].angles]:
            raise BadInputError(
                f"{layer.source}, line {row.number}, does not have the same numbers and hemisphere "
                f"letters as line {rows[0].number}. Correct it. {_ADD_A_HEADER}"
            )
    first = _first_coordinate(np.array([[a for a, _ in row.angles] for row in rows]), layer.source)
    pairs = [row.angles[first : first + 2] for row in rows]
    axes = tuple(axis for _, axis in pairs[0])
    if re.match(r"#\s*saved by (Mission|APM) Planner", text, re.IGNORECASE):
        axes = ("lat", "lon")
    layer.axes = Axes.NAMED if set(axes) == {"lat", "lon"} else Axes.OPEN
    if axes == ("lat", "lon"):
        pairs = [pair[::-1] for pair in pairs]
    if len(pairs) > 4 and pairs[1] == pairs[-1] != pairs[0]:  # as in an ArduPilot fence file
        rows, pairs = rows[1:], pairs[1:]
        layer.ignored["return point"] += 1
    by_label = _names_outlines([row.label for row in rows])
    by_heading = rows[0].heading != rows[-1].heading  # one heading is only a title
    for row, (a, b) in zip(rows, pairs, strict=True):
        heading = row.heading if by_heading else ""
        group = ("", heading, _group_key(row.label) if by_label else "")
        yield _Vertex(row.number, (a[0], b[0]), group, {"name": row.label or heading})


def _first_coordinate(numbers: np.ndarray, source: str) -> int:
    """Besides its two coordinates a row may have a running number first and a height last."""
    count, whole = numbers.shape[1], (numbers == numbers.round()).all(axis=0)
    numbered = len(numbers) > 1 and whole[0] and (np.diff(numbers[:-1, 0]) == 1).all()
    if count in (3, 4) and numbered:
        return 1
    if count == 2 or (count == 3 and (not whole[0] or numbers[:, 0].min() > 10_000)):
        return 0
    raise BadInputError(
        f"{source} has {count} numbers on a line, and it is unclear which are the coordinates. "
        + _ADD_A_HEADER
    )
