"""From features to valid regions: repair outlines, close lines, and widen points and lines."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from kcov_ros.errors import BadInputError
from kcov_ros.formats import antimeridian
from kcov_ros.formats.areas.feature import NOTE_KEYS, Feature
from kcov_ros.formats.areas.outlines import (
    as_drawn,
    is_ring,
    runs,
    unwrapped,
    widened,
    with_sides_joined,
)
from kcov_ros.formats.areas.radius import (
    VAGUE_DOUBT,
    margins,
    radii,
    radius_in_words,
    stated_radius,
    unexplained_size,
)
from kcov_ros.formats.areas.roles import AREA, NO_FLY, TARGET, is_inclusion, some
from kcov_ros.formats.areas.selection import PRIORITY_WORDS
from kcov_ros.geo.frame import Floats, GeoPoint, LocalFrame
from kcov_ros.geo.longitude import wrapped
from kcov_ros.geo.site import Region, repaired
from kcov_ros.parsing.numbers import parse_number
from kcov_ros.parsing.text import Warn
from kcov_ros.settings.reading import ReadSettings

_NO_AREA_DEG2 = 1e-14  # about a square centimetre
_SPECK_DEG2 = 1e-12  # a target smaller than this, about a hand, is a point
_POINT_RADIUS_M = 1.0
_DRAWN_SHARE = 0.9  # a polygon this large relative to its stated radius is that circle
_LEAST_BARE_RADIUS_M = 10.0  # a zone's radius with no unit is likelier to be km or NM below this
# Names that a list's rows have when they are the corners of one outline.
_CORNER = re.compile(
    r"(?i)(?:[a-z]{1,2}|(?:corner|vertex|point|punkt|ecke|wpt|pos) ?[a-z]?)?[\W_]*\d*"
    r"|.*\b(?:corner|vertex|ecke)\b.*|(?:north|south|top|bottom)?\W?(?:east|west|left|right)?"
)
_NOTICES = {
    "repaired": "repaired the outline of {}, which crossed itself or had a part without area.",
    "closed": "closed the line {} to make a polygon. To search along a line, give --buffer.",
    "obstacle": "{} among the no-fly zones is a point or a line. It is kept as an obstacle, "
    "whose size is --obstacle-radius. To give it its own, add a radius_m.",
    "obstacles": "each row of the list at {} has a name of its own, so each is an obstacle. "
    "For one no-fly polygon, repeat its first vertex at the end.",
    "corners": "the rows of the list at {} may be corners or obstacles, so both the polygon and "
    "each corner are kept clear. For the polygon alone, repeat its first vertex at the end.",
    "widened": "widened the no-fly polygon {} by the buffer or radius that it states.",
    "bare": "the radius of {} has no unit. Read as metres.",
    "flat": "found no area in {}. Each is covered as a point or a line.",
    "fences": "there are several inclusion fences ({}). The flight area is what all of them hold.",
    "points": "with --buffer, the list at {} is read as separate points. "
    "For a polygon, repeat its first vertex at the end.",
    "line": "with --buffer, the list at {} is read as a trail. "
    "For a polygon, repeat its first vertex at the end.",
    "priority": "the priority of {} is not a number from 0 up, high, medium or low. Read as 1.",
    "ring": "ignored the closed line {}, because there are polygons beside it. "
    "If it is a boundary, pick it by name or draw it as a polygon.",
}


class Shaper:
    """Turns the features of one file into regions, and counts what it leaves out in `ignored`."""

    def __init__(self, source: str, settings: ReadSettings, ignored: Counter[str]) -> None:
        self._source, self._settings, self._ignored = source, settings, ignored
        self._noticed: dict[str, list[str]] = defaultdict(list)
        self._flat: list[Feature] = []  # targets that enclose nothing

    def regions(self, features: Sequence[Feature], role: str) -> tuple[Region, ...]:
        buffer_m = self._settings.buffer_m if role == TARGET else 0.0
        if buffer_m:
            features = [self._as_places(feature) for feature in features]
        if role == NO_FLY:
            features = [zone for feature in features for zone in self._as_zones(feature)]
        # Lines are boundaries only where nothing else could be meant.
        close_lines = not buffer_m and not any(
            f.polygons or (f.is_place and f.points) or self._radius_m(f, role) for f in features
        )
        if close_lines and role != NO_FLY:
            features = with_sides_joined(features)
        regions: list[Region] = []
        fences: list[Region] = []
        for feature in features:
            if parts := list(self._parts(feature, role, buffer_m, close_lines)):
                shape, *others = parts
                if others:
                    moved = (antimeridian.moved_near(part, shape.bounds[0]) for part in others)
                    shape = shapely.union_all([shape, *moved])
                region = Region(shape, feature.name, self._priority(feature))
                (fences if role == AREA and is_inclusion(feature) else regions).append(region)
        # With nothing else, a flat outline is more likely a slip than a place.
        if role == TARGET and not buffer_m and regions and len(self._flat) == len(regions):
            raise self._no_area(self._flat[0])
        return self._within_all(fences, regions) if fences else tuple(regions)

    def report(self, warn: Warn) -> None:
        for notice, labels in self._noticed.items():
            warn(f"{self._source}: {_NOTICES[notice].format(some(list(dict.fromkeys(labels))))}")

    def _within_all(self, fences: list[Region], others: list[Region]) -> tuple[Region, ...]:
        """The intersection of the inclusion fences and the other flight areas, as one region.

        An autopilot reports a breach as soon as the vehicle leaves any one inclusion fence.
        """
        if len(fences) == 1 and not others:
            return (fences[0],)
        lon = fences[0].shape_lonlat.bounds[0]
        shapes = [antimeridian.moved_near(region.shape_lonlat, lon) for region in fences + others]
        limits = shapes[: len(fences)] + [shapely.union_all(shapes[len(fences) :])] * bool(others)
        shared = antimeridian.polygons_in(shapely.intersection_all(limits))
        names = [region.name or "unnamed" for region in fences + others]
        if shared.area <= _NO_AREA_DEG2:
            raise BadInputError(
                f"{self._source}: the inclusion fences ({some(names)}) have no ground in common, "
                "and a vehicle must be inside all of them at once. Keep one, or let them overlap."
            )
        self._noticed["fences"] += names
        return (Region(shared, " and ".join(dict.fromkeys(names))[:200]),)

    def _as_zones(self, feature: Feature) -> list[Feature]:
        """The no-fly zones that a feature stands for: itself, an obstacle for each row, or both.

        A zone must not come out smaller than it was meant, so one in doubt is refused.
        """
        doubt = feature.doubt
        if feature.points and not feature.polygons and not self._radius_m(feature, NO_FLY):
            vague = unexplained_size(feature.attributes, _in_words(feature))
            doubt = doubt or (vague and VAGUE_DOUBT.format(vague))
        if doubt:
            raise BadInputError(f"{self._source}: the no-fly zone {feature.label} {doubt}")
        if not feature.rows:
            return [feature]
        (xy,) = feature.arrays()
        obstacles = [
            obstacle
            for row, point in zip(feature.rows, xy[:, None], strict=True)
            for obstacle in self._as_zones(replace(row, points=[point]))
        ]
        may_be_corners = all(_CORNER.fullmatch(row.name[:100]) for row in feature.rows)
        encloses = shapely.MultiPoint(xy).convex_hull.area > _NO_AREA_DEG2
        self._noticed["corners" if may_be_corners and encloses else "obstacles"].append(
            feature.place
        )
        return [feature, *obstacles] if may_be_corners and encloses else obstacles

    def _as_places(self, feature: Feature) -> Feature:
        if not feature.listed_as:
            return feature
        self._noticed[feature.listed_as].append(feature.label)
        (xy,) = feature.arrays()
        if feature.listed_as == "line":
            return replace(feature, polygons=[], lines=[xy])
        return replace(feature, polygons=[], lines=[], points=list(xy[:, None]))

    def _parts(
        self, feature: Feature, role: str, buffer_m: float, close_lines: bool
    ) -> Iterator[BaseGeometry]:
        # A point within a polygon's feature is where its label is drawn.
        thin = feature.lines + ([] if feature.polygons else feature.points)
        if feature.polygons:
            polygons = self._polygons(feature, role)
            yield from polygons
            if role == NO_FLY and not feature.lines:
                yield from self._room_round(feature, polygons)
        elif not thin:
            self._ignored["feature without a shape"] += 1
        if not thin:
            return
        if radius_m := self._radius_m(feature, role) or buffer_m:
            yield from (widened(xy, radius_m, outside=role != AREA) for xy in thin)
        elif role == TARGET and feature.is_place and not feature.lines:
            yield from (widened(xy, _POINT_RADIUS_M) for xy in thin)
        elif role == NO_FLY:
            yield from self._obstacles(feature, thin, close_lines)
        else:
            closed = self._closed(feature, runs(feature), role) if close_lines else []
            yield from closed
            if not closed:
                self._ignored["path" if feature.lines else "marker"] += 1
                if any(map(is_ring, feature.lines)):
                    self._noticed["ring"].append(feature.label)

    def _polygons(self, feature: Feature, role: str) -> list[BaseGeometry]:
        polygons = [self._valid(feature, rings, role) for rings in feature.polygons]
        least_deg2 = _SPECK_DEG2 if role == TARGET else _NO_AREA_DEG2
        kept, flat = [], []
        for rings, polygon in zip(feature.polygons, polygons, strict=True):
            if polygon.area > least_deg2:
                kept.append(polygon)
            elif role == TARGET and rings and len(rings[0]):
                flat.append(rings[0])
        if not kept and not flat:
            raise self._no_area(feature)
        if kept and len(kept) < len(polygons):
            self._noticed["repaired"].append(feature.label)
        if not kept:
            self._flat.append(feature)
            self._noticed["flat"].append(feature.label)
        reach_m = self._settings.buffer_m or _POINT_RADIUS_M
        return kept + [widened(xy, reach_m) for xy in flat]

    def _room_round(self, feature: Feature, polygons: list[BaseGeometry]) -> list[BaseGeometry]:
        """Bands that widen a no-fly polygon by its stated buffer, or a radius it falls short of."""

        def stated_m(attributes: dict[str, str]) -> float:
            bare = Feature(place=feature.label, decimal_mark=feature.decimal_mark)
            return self._radius_m(replace(bare, attributes=attributes), NO_FLY) if attributes else 0

        room_m = stated_m(margins(feature.attributes))
        if radius_m := stated_m(radii(feature.attributes)):
            lonlat = shapely.get_coordinates(polygons[0])
            frame = LocalFrame(GeoPoint(lonlat[0, 1], wrapped(lonlat[0, 0])))
            reach_m = shapely.minimum_bounding_radius(shapely.MultiPoint(frame.to_enu(lonlat)))
            room_m = max(room_m, radius_m * (reach_m < _DRAWN_SHARE * radius_m))
        if not room_m:
            return []
        self._noticed["widened"].append(feature.label)
        rings = shapely.get_rings(shapely.get_parts(polygons))
        return [widened(shapely.get_coordinates(ring), room_m) for ring in rings]

    def _no_area(self, feature: Feature) -> BadInputError:
        return BadInputError(
            f"{self._source}: {feature.label} is a polygon without area: it is empty, or its "
            "vertices lie on one line. Correct or remove it."
        )

    def _valid(self, feature: Feature, rings: list[Floats], role: str) -> BaseGeometry:
        if not rings or len(rings[0]) < 3:
            return shapely.Polygon()
        outline, *holes = (
            unwrapped(
                ring if ring[0].tolist() == ring[-1].tolist() else np.vstack([ring, ring[:1]]),
                rings[0][0, 0],
            )
            for ring in rings
            if len(ring) >= 3
        )
        if abs(outline[0, 0] - outline[-1, 0]) > 180:
            raise BadInputError(
                f"{self._source}: {feature.label} goes round a pole, where no plan can be made. "
                "If its coordinates are metres, give --crs."
            )
        polygon = shapely.Polygon(outline, holes) if holes else shapely.polygons(outline)
        if polygon.is_valid:
            return polygon
        drawn = as_drawn(polygon)
        if role == NO_FLY:  # even-odd filling would leave a hole where the outline loops twice
            drawn = antimeridian.polygons_in(drawn.union(repaired(polygon)))
        if not drawn.is_empty:
            self._noticed["repaired"].append(feature.label)
        return drawn

    def _closed(self, feature: Feature, lines: list[Floats], role: str) -> list[BaseGeometry]:
        polygons = [
            polygon
            for line in lines
            if shapely.MultiPoint(line).convex_hull.area > _NO_AREA_DEG2
            and (polygon := self._valid(feature, [line], role)).area > _NO_AREA_DEG2
        ]
        if polygons:
            self._noticed["closed"].append(feature.label)
        return polygons

    def _obstacles(
        self, feature: Feature, thin: list[Floats], close_lines: bool
    ) -> Iterator[BaseGeometry]:
        """Yield no-fly shapes for points and lines.

        A line may be a boundary or a cable, so both its inside and a band along it are kept clear.
        """
        lines = runs(feature) if close_lines else list(filter(is_ring, feature.lines))
        closed = self._closed(feature, lines, NO_FLY)
        yield from closed
        for xy in thin:
            if not (closed and is_ring(xy)):
                self._noticed["obstacle"].append(feature.label)
                yield widened(xy, self._settings.obstacle_radius_m)

    def _radius_m(self, feature: Feature, role: str) -> float:
        """A feature's radius, or 0. A no-fly zone may also state it in its name or notes."""
        stated = feature.attributes | ({"radius_m": feature.radius_m} if feature.radius_m else {})
        try:
            radius = stated_radius(stated, feature.decimal_mark)
            if not radius and role == NO_FLY:
                amount, _ = radius_in_words(_in_words(feature))
                radius = stated_radius({"radius": amount})
        except ValueError as error:
            raise BadInputError(
                f"{self._source}: {feature.label} {error}. Give a radius such as 60 m or 0.5 NM."
            ) from None
        if radius and not radius.has_unit:
            if role == NO_FLY and radius.metres < _LEAST_BARE_RADIUS_M:
                raise BadInputError(
                    f"{self._source}: {feature.label} has the radius {radius.metres:g} with no "
                    "unit, which may be km or NM. Add the unit, or name the attribute radius_m."
                )
            self._noticed["bare"].append(feature.label)
        return radius.metres if radius else 0.0

    def _priority(self, feature: Feature) -> float:
        priority = PRIORITY_WORDS.get(feature.priority.lower()) or _size(feature.priority)
        if priority is None:
            self._noticed["priority"].append(feature.label)
        return 1.0 if priority is None else priority


def _in_words(feature: Feature) -> str:
    notes = [text for name, text in feature.attributes.items() if name.lower() in NOTE_KEYS]
    return "; ".join([feature.name, *notes])[:10_000]


def _size(text: str) -> float | None:
    try:
        number = parse_number(text)
    except ValueError:
        return None
    return number if number >= 0 else None
