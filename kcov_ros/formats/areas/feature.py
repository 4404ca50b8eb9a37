"""The types that every area reader returns: features as in the file, not checked or repaired."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from kcov_ros.geo.frame import Floats
from kcov_ros.parsing import limits

NAME_KEYS = ("name", "title", "label", "nom", "nombre", "nome", "naam", "bezeichnung")
ROLE_KEYS = ("role", "kcov_role")
FOLDER_KEYS = ("folder", "layer", "category", "kind", "type")
NOTE_KEYS = ("description", "desc", "cmt", "comment", "remarks", "note", "notes")
KNOWN_KEYS = (*NAME_KEYS, *ROLE_KEYS, *FOLDER_KEYS, "priority", "radius_m")
_DEEPEST_ATTRIBUTE = 3


class Axes(Enum):
    """How sure it is that the first coordinate is the longitude or easting."""

    NAMED = auto()  # by a header, a hemisphere letter or an attribute
    BY_FORMAT = auto()  # its standard says so, though people get it wrong
    OPEN = auto()  # a bare list


@dataclass
class Feature:
    """One object of an area file, with its geometry and attributes.

    Coordinates are arrays of rows (x, y). A polygon is a list of rings: its outline, then its
    holes.
    """

    name: str = ""
    place: str = ""  # where it is in the file, for messages
    folders: tuple[str, ...] = ()  # outermost first
    role: str = ""  # as the file states it
    priority: str = ""
    radius_m: str = ""  # where the format itself has one; otherwise `attributes` may state it
    polygons: list[list[Floats]] = field(default_factory=list)
    lines: list[Floats] = field(default_factory=list)
    points: list[Floats] = field(default_factory=list)
    is_track: bool = False  # its lines were walked one after another
    listed_as: str = ""  # "points" or "line": what an unclosed vertex list is with --buffer
    rows: tuple["Feature", ...] = ()  # an open list's rows, which may be separate obstacles
    attributes: dict[str, str] = field(default_factory=dict)  # by their names in the file
    decimal_mark: str = ""  # of its file, where that is known
    layer: str = ""  # the zipped file, GeoPackage layer or KML folder that holds it
    member: str = ""  # the whole name of the zipped file that holds it
    is_fence: bool = False  # a vehicle must be inside every such feature at once
    is_place: bool = False  # as a target, its points are covered, not ignored as markers
    may_name_role: bool = True  # False for map data, where a shop may be called Target
    doubt: str = ""  # why it cannot be trusted as a no-fly zone, and the remedy

    @classmethod
    def described(
        cls, properties: Mapping[str, Any], place: str, folders: tuple[str, ...] = ()
    ) -> "Feature":
        attributes = dict(_as_text(properties))
        known = {name.lower(): value for name, value in attributes.items()}
        return cls(
            name=next(filter(None, map(known.get, NAME_KEYS)), ""),
            place=place,
            folders=(*folders, *filter(None, map(known.get, FOLDER_KEYS))),
            role=next(filter(None, map(known.get, ROLE_KEYS)), ""),
            priority=known.get("priority", ""),
            attributes=attributes,
        )

    @property
    def label(self) -> str:
        return f"{self.name[:60]!r} ({self.place})" if self.name else self.place

    def arrays(self) -> Iterator[Floats]:
        for rings in self.polygons:
            yield from rings
        yield from self.lines
        yield from self.points

    def move(self, change: Callable[[Floats], Floats]) -> None:
        self.polygons = [[change(ring) for ring in rings] for rings in self.polygons]
        self.lines = [change(line) for line in self.lines]
        self.points = [change(point) for point in self.points]

    def add_shape(self, shape: BaseGeometry) -> None:
        if shape.geom_type == "Polygon" or (shape.is_empty and shape.geom_type == "MultiPolygon"):
            rings = shapely.get_rings(shape)
            self.polygons.append([shapely.get_coordinates(ring) for ring in rings])
        elif hasattr(shape, "geoms"):
            for part in shape.geoms:
                self.add_shape(part)
        elif not shape.is_empty:
            kind = self.points if shape.geom_type == "Point" else self.lines
            kind.append(shapely.get_coordinates(shape))


def _as_text(
    properties: Mapping[str, Any], path: tuple[str, ...] = ()
) -> Iterator[tuple[str, str]]:
    """The properties as (name, text) pairs, flattened to names such as "extent.radius".

    A missing value becomes an empty text.
    """
    for key, value in properties.items():
        name = (*path, key.strip())
        if isinstance(value, dict):
            if len(name) < _DEEPEST_ATTRIBUTE:
                yield from _as_text(value, name)
            continue
        if isinstance(value, list):  # ED-318 gives a text in each of several languages
            texts = [v["text"] for v in value[:20] if isinstance(v, dict) and "text" in v]
            value = texts[0] if texts else ", ".join(map(str, value[:20]))
        is_missing = value is None or value != value  # a GIS table has NaN for no value
        yield ".".join(name), "" if is_missing else " ".join(str(value).split())


@dataclass
class FeatureLayer:
    """Features that share a coordinate system. `crs` is empty where the file states none."""

    source: str
    kind: str
    crs: str = ""
    axes: Axes = Axes.BY_FORMAT
    features: list[Feature] = field(default_factory=list)
    ignored: Counter[str] = field(default_factory=Counter)
    vertices: int = 0
    from_grid: bool = False  # its degrees came from UTM or MGRS, taken to be on WGS84

    def add(self, feature: Feature) -> None:
        self.features.append(feature)
        self.vertices += sum(len(array) for array in feature.arrays())
        limits.refuse_past(len(self.features), limits.MAX_FEATURES, "features", self.source)
        limits.refuse_past(self.vertices, limits.MAX_VERTICES, "vertices", self.source)


Layer = FeatureLayer  # its name in release 0.1


def positions(rows: Any) -> Floats:
    """The first two numbers of each row. Raises ValueError or TypeError for anything else."""
    pairs = [row[:2] for row in rows]
    if not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs):
        raise ValueError("a position needs two numbers")
    try:
        return np.array(pairs, dtype=float).reshape(len(pairs), 2)
    except OverflowError:
        raise ValueError("a coordinate is too large") from None
