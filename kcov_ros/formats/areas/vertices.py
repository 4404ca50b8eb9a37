"""Lists of vertices: a table with a header, a table of WKT, or bare lines of text."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely

from kcov_ros.errors import BadInputError
from kcov_ros.formats.areas.feature import (
    FOLDER_KEYS,
    KNOWN_KEYS,
    NAME_KEYS,
    NOTE_KEYS,
    Axes,
    Feature,
    FeatureLayer,
    positions,
)
from kcov_ros.formats.areas.lines import vertex_lines
from kcov_ros.formats.areas.radius import (
    VAGUE_DOUBT,
    Radius,
    radius_in_words,
    stated_radius,
    unexplained_size,
)
from kcov_ros.formats.table import LAT_HEADINGS, LON_HEADINGS, CsvTable, Row, find_table
from kcov_ros.geo.position import Position, is_grid_reference, parse_position
from kcov_ros.parsing import limits
from kcov_ros.parsing.numbers import plain_text

_GROUPS = ("polygon", "polygon_id", "shape", "shape_id", "zone", "area", "segment", "sector")
_GROUPS_AND_IDS = (*_GROUPS, "name", "title", "label", "part", "id", "fid")
_COLUMNS = dict.fromkeys((*KNOWN_KEYS, *_GROUPS_AND_IDS), ()) | {
    "lat": LAT_HEADINGS,
    "lon": LON_HEADINGS,
    "x": ("easting", "east", "point_x", "xcoord", "x_m", "east_m", "utm_e", "rechtswert"),
    "y": ("northing", "north", "point_y", "ycoord", "y_m", "north_m", "utm_n", "hochwert"),
    "wkt": ("geometry", "geom", "wkt_geom"),
    "zone": ("utm_zone",),
}
# Where spaces part the columns, a header counts only if all of its words are known.
_COLUMNS |= dict.fromkeys(("radius", "radius_km", "radius_ft", "radius_nm"), ())
_POSITION = {
    "position": (
        *("pos", "coordinates", "coords", "koordinaten", "location", "centre", "center"),
        *("lat_lon", "lat_long", "lat_lng", "mgrs", "usng", "utm", "grid", "grid_ref"),
    )
}
_ROW_NAMES = (*NAME_KEYS, "obstacle", "object", "site", *FOLDER_KEYS, "id", *NOTE_KEYS)
_UTM_ZONE = re.compile(r"\d\d? ?(?:[C-X]|north|south)", re.IGNORECASE)
_DESCRIBING = {*KNOWN_KEYS, *_GROUPS_AND_IDS} - {"radius_m"}
_LENGTH = re.compile(r"(?i)\d ?(m|km|ft|nm|mi)\b")
_THIRD = (
    "has a number beside its position, which may be a height or a radius. Put a header above the "
    "columns, such as name,lat,lon,radius_m."
)
_ADD_A_HEADER = "Put a header above the columns, such as lat,lon."


@dataclass(frozen=True)
class _Vertex:
    line: int
    xy: tuple[float, float]
    group: tuple[str, ...]  # its role, then its names; a change begins a new outline
    properties: dict[str, str]
    decimal_mark: str = ""
    doubt: str = ""  # a possible radius; ignored in a closed outline

    def feature(self) -> Feature:
        feature = Feature.described(self.properties, f"line {self.line}")
        feature.decimal_mark = self.decimal_mark
        return feature

    @property
    def radius(self) -> Radius | str | None:
        """The radius that the row states, None if there is none, or why it cannot be read."""
        try:
            return stated_radius(self.properties, self.decimal_mark)
        except ValueError as error:
            return str(error)


def read_vertices(text: str, source: str) -> FeatureLayer:
    limits.refuse_past(text.count("\n"), limits.MAX_VERTICES, "lines", source)
    layer = FeatureLayer(source, "vertex list")
    if table := find_table(text, source, _COLUMNS, ["wkt"], keep_all=True):
        features = [_wkt_feature(row) for row in table.rows]
    elif table := (
        find_table(text, source, _COLUMNS, ["lat", "lon"], keep_all=True)
        or find_table(text, source, _COLUMNS, ["x", "y"], keep_all=True)
        or _table_of_positions(text, source)
    ):
        features = _outlines(_table_vertices(table, layer), source)
    else:
        doubts: list[str] = []
        features = _outlines(_bare_vertices(text, layer, doubts), source)
        features = [
            replace(feature, doubt=doubts[0]) if doubts else feature for feature in features
        ]
    for feature in features:
        layer.add(feature)
    return layer


def _table_of_positions(text: str, source: str) -> CsvTable | None:
    """The table, if it has each position in one cell; otherwise None.

    The first row must parse, because a list's title may look like such a header.
    """
    try:
        table = find_table(text, source, _COLUMNS | _POSITION, ["position"], keep_all=True)
        return table if table and parse_position(table.rows[0].text("position")) else None
    except (BadInputError, IndexError, ValueError):
        return None


def _properties(row: Row) -> dict[str, str]:
    """A row's cells without its WKT. Radius columns keep their headings, which may hold units."""
    known = {column: row.text(column) for column in row.cells if column in _DESCRIBING}
    others = (row.written or {}).items()
    return {
        name: cell for name, cell in others if cell is not row.cells.get("wkt") or not cell
    } | known


def _wkt_feature(row: Row) -> Feature:
    feature = Feature.described(_properties(row), f"line {row.line}")
    feature.decimal_mark = row.decimal_mark
    limits.refuse_nesting(row.text("wkt").upper().count("COLLECTION"), row.source)
    try:
        if row.text("wkt"):
            feature.add_shape(shapely.from_wkt(row.text("wkt")))
    except (shapely.errors.ShapelyError, NotImplementedError):
        raise row.error("wkt", "Give a WKT polygon, line or point.") from None
    return feature


def _table_vertices(table: CsvTable, layer: FeatureLayer) -> Iterator[_Vertex]:
    places = _places(table, layer)
    filled = {
        column: _filled_down([row.text(column) for row in table.rows])
        for column in _GROUPS_AND_IDS
        if column in table.columns and not (column == "zone" and layer.from_grid)
    }
    groups = {column: values for column, values in filled.items() if _names_outlines(values)}
    roles = _filled_down([row.text("role") for row in table.rows], only_if_sparse=True)
    for index, row in enumerate(table.rows):
        properties = _properties(row)
        names = [values[index] for values in groups.values()]
        if names:
            properties["name"] = names[0]
        if roles[index]:
            properties["role"] = roles[index]
        group = tuple(map(_group_key, (roles[index], *names)))
        notes = " ".join(text for name, text in properties.items() if name.lower() in NOTE_KEYS)
        vague = unexplained_size(properties, radius_in_words(notes)[1])
        doubt = VAGUE_DOUBT.format(vague) if vague else ""
        yield _Vertex(row.line, places[index], group, properties, row.decimal_mark, doubt)


def _places(table: CsvTable, layer: FeatureLayer) -> list[tuple[float, float]]:
    """Each row's (x, y). Also sets the layer's CRS and axis order where the table shows them."""
    if {"lat", "lon"} <= set(table.columns):
        layer.crs, layer.axes = "EPSG:4326", Axes.NAMED
        return [(row.longitude(), row.latitude()) for row in table.rows]
    if "position" in table.columns:
        found = [_position(row, "position", row.text("position")) for row in table.rows]
        layer.from_grid = all(is_grid_reference(row.text("position")) for row in table.rows)
    else:
        xy = [(_grid(row, "x"), _grid(row, "y")) for row in table.rows]
        zones = [row.text("zone") for row in table.rows]
        if not (xy and all(map(_UTM_ZONE.fullmatch, zones)) and 1e5 <= xy[0][0] < 1e6):
            return xy
        layer.from_grid = True
        found = [
            _position(row, "zone", f"{zone} {x:.3f} {y:.3f}")
            for row, zone, (x, y) in zip(table.rows, zones, xy, strict=True)
        ]
    says_lat_first = any(re.match(r"(?i)lat\W*_?l", name) for name in table.rows[0].written or ())
    if says_lat_first or all(position.is_ordered for position in found):
        layer.crs, layer.axes = "EPSG:4326", Axes.NAMED
        return [(position.lon, position.lat) for position in found]
    layer.axes = Axes.OPEN
    if any(position.is_ordered for position in found):
        row = table.rows[[position.is_ordered for position in found].index(False)]
        raise row.error("position", "Give it hemisphere letters, as other rows have.")
    return [(first, second) for first, second, _ in found]


def _position(row: Row, column: str, text: str) -> Position:
    try:
        return parse_position(text)
    except ValueError as error:
        raise row.error(column, f"That is not a position: {error}.") from None


def _grid(row: Row, column: str) -> float:
    if re.search(r"°|^[NSEW] ?\d|\d ?[NSEW]$", row.text(column)):
        return row.longitude(column) if column == "x" else row.latitude(column)
    return row.number(column)


def _filled_down(values: list[str], only_if_sparse: bool = False) -> list[str]:
    """The column with blanks filled from above: people name only an outline's first row."""
    if only_if_sparse and any(a and a == b for a, b in itertools.pairwise(values)):
        return values
    above = ""
    return [above := value or above for value in values]


def _names_outlines(values: Sequence[str]) -> bool:
    """Whether a column names outlines and not single vertices: three rows in a row are equal."""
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
        has_circle = any(run[0].radius for run in pair)
        if len(short) < 3 and is_open and not has_circle and short[0].group[0] == long[0].group[0]:
            raise BadInputError(
                f"{source}, line {short[0].line}, is set apart from the outline beside it, perhaps "
                "by a mistyped name. Correct it, or end that outline with its first vertex."
            )
    return [feature for run in runs for feature in _features(run)]


def _runs(vertices: Iterator[_Vertex]) -> Iterator[list[_Vertex]]:
    """Split the vertices into outlines, at each change of group or return to the first vertex."""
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


def _features(run: list[_Vertex]) -> list[Feature]:
    """The features in a run of rows: one outline, or a circle for each row if they have radii.

    Rows that share a name and a radius may also be a line.
    """
    radii = [vertex.radius for vertex in run]
    if not any(radii) or len(run) == 1:
        return [_outline(run)]
    circles = [_outline([vertex]) for vertex in run]
    names = {circle.name for circle in circles}
    if run[0].xy == run[-1].xy or (len(run) == 2 and len(names) == 1 and all(names)):
        outline = _outline(run)
        outline.lines = [positions([vertex.xy for vertex in run])]
        outline.attributes = next(c for c, r in zip(circles, radii, strict=True) if r).attributes
        return [outline] if len(set(radii)) == 1 else [outline, *circles]
    if len(names) == 1 and (all(names) or not all(radii)):
        circles[0].doubt = (
            "and the rows after it may be circles, or one outline or line. Give each circle a "
            "name and a radius of its own, or end an outline with its first vertex."
        )
    return circles


def _separate_rows(run: list[_Vertex]) -> tuple[Feature, ...]:
    """A feature for each row, if a column tells the rows apart or a note gives a radius."""
    headings = {heading.lower(): heading for heading in run[0].properties}
    for key in filter(headings.get, _ROW_NAMES):
        texts = [vertex.properties.get(headings[key], "") for vertex in run]
        is_note = key in NOTE_KEYS  # it may well describe a corner, so it is no name
        if len(set(map(_group_key, filter(None, texts)))) > 1 or (
            is_note and any(radius_in_words(text)[0] for text in texts)
        ):
            return tuple(
                replace(vertex.feature(), name="" if is_note else text)
                for vertex, text in zip(run, texts, strict=True)
            )
    return ()


def _outline(run: list[_Vertex]) -> Feature:
    feature = run[0].feature()
    xy = positions([vertex.xy for vertex in run])
    if len(run) < 3 or run[0].xy != run[-1].xy:
        feature.doubt = next((v.doubt for v in run if v.doubt and not v.radius), "")
    if len(run) == 1:
        return replace(feature, points=[xy])
    names_vertices = len({vertex.feature().name for vertex in run[:3]}) > 1
    if names_vertices:
        feature.name = ""
    if run[0].xy != run[-1].xy:
        feature.listed_as = "points" if names_vertices else "line"
        feature.rows = () if feature.name else _separate_rows(run)
    return replace(feature, lines=[xy]) if len(run) == 2 else replace(feature, polygons=[[xy]])


def _bare_vertices(text: str, layer: FeatureLayer, doubts: list[str]) -> Iterator[_Vertex]:
    rows = list(vertex_lines(text, layer.source, doubts))
    if not rows:
        raise BadInputError(
            f"{layer.source} holds no coordinates that can be read. Give GeoJSON, KML, GPX, OSM, a "
            "Shapefile, a GeoPackage, a mission plan or fence, or a list with one vertex a line."
        )
    for row in rows:
        # Compare the letters too: a corner named South must not pass for a hemisphere.
        if [axis for _, axis in row.angles] != [axis for _, axis in rows[0].angles]:
            raise BadInputError(
                f"{layer.source}, line {row.number}, does not have the same numbers and hemisphere "
                f"letters as line {rows[0].number}. Correct it. {_ADD_A_HEADER}"
            )
    numbers = np.array([[angle for angle, _ in row.angles] for row in rows])
    is_lettered = all(axis for _, axis in rows[0].angles[:2]) and numbers.shape[1] < 4
    first = 0 if is_lettered else _first_coordinate(numbers, layer.source)
    layer.from_grid = all(row.is_grid for row in rows)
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
        properties = {"name": row.label or heading} | ({"radius": row.radius} if row.radius else {})
        has_more = any(number for number, _ in row.angles[first + 2 :]) or _LENGTH.search(row.label)
        yield _Vertex(row.number, (a[0], b[0]), group, properties, doubt=_THIRD if has_more else "")


def _first_coordinate(numbers: np.ndarray, source: str) -> int:
    """The column of the first coordinate: a row may begin with a counter and end in a height."""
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
