"""OpenStreetMap extracts, as XML or PBF, through libosmium.

GDAL's driver drops an outline that the extract cuts, and says nothing. libosmium is given bytes
and their format, so it opens no file. Shapes are put together here, where each loss is counted.
"""

import re
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
import shapely

from kcov_ros.errors import BadInputError
from kcov_ros.formats.areas.feature import Axes, Feature, FeatureLayer, positions
from kcov_ros.geo.frame import Floats
from kcov_ros.parsing import limits
from kcov_ros.parsing.text import Warn
from kcov_ros.parsing.xml_tree import check_xml

OSM_XML = re.compile(r"\s*(?:<\?.{0,200}?\?>\s*|<!--[^>]*>\s*){0,5}<osm[\s>/]", re.DOTALL)
PBF_MAGIC = re.compile(rb"\0\0..\x0a\x09OSMHeader", re.DOTALL)
OSM_KIND = "OpenStreetMap"
_BUILDING = "building"

_Nodes = dict[int, tuple[float, float]]


class _Picked(NamedTuple):
    """A node, a way or a relation. `ways` are the numbers of those that make up its shape."""

    kind: str
    number: int
    tags: dict[str, str]
    ways: list[int]


def read_osm_xml(text: str, source: str, keys: Collection[str], warn: Warn) -> FeatureLayer:
    check_xml(text, source)
    # The text is decoded already, so the encoding that it declares no longer holds.
    return _read(text[text.index("<osm") :].encode(), "osm", source, keys, warn)


def read_osm_pbf(data: bytes, source: str, keys: Collection[str], warn: Warn) -> FeatureLayer:
    try:
        unpacked_bytes = sum(_block_sizes(data))
    except (IndexError, KeyError, ValueError):
        raise BadInputError(
            f"{source} is a damaged PBF file, or is cut short. Copy it again."
        ) from None
    limits.refuse_past(unpacked_bytes, limits.MAX_UNZIPPED_BYTES, "bytes unzipped", source)
    return _read(data, "pbf", source, keys, warn)


def _read(data: bytes, form: str, source: str, keys: Collection[str], warn: Warn) -> FeatureLayer:
    """A layer of the OSM objects that have one of `keys` as a tag, or of the buildings."""
    import osmium

    buffer = osmium.io.FileBuffer(data, form)
    try:
        picked = _picked(buffer, keys, source)
        ways = _ways(buffer, {way for item in picked for way in item.ways}, source)
        wanted = {item.number for item in picked if item.kind == "node"}.union(*ways.values())
        nodes = {
            node.id: (node.lon, node.lat)
            for node in _numbered(buffer, osmium.osm.NODE, wanted)
            if node.location.valid()
        }
        nodes = _inline_nodes(buffer, ways.keys()) | nodes if wanted - nodes.keys() else nodes
    except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
        raise BadInputError(f"{source} is damaged OSM data ({error}). Export it again.") from None
    layer, cut = FeatureLayer(source, OSM_KIND, "EPSG:4326", Axes.NAMED), 0
    for item in picked:
        feature = _feature(item, ways, nodes)
        cut += bool(feature.doubt)
        layer.add(feature)
    if not picked:
        raise BadInputError(
            f"{source} holds nothing with the tag {' or '.join(sorted(keys or [_BUILDING]))}. "
            "Pick by another tag, such as --where landuse=forest."
        )
    if cut:
        warn(f"{source} lacks nodes of {cut:,} of its shapes. What it holds of them is used.")
    return layer


def _picked(buffer: Any, keys: Collection[str], source: str) -> list[_Picked]:
    import osmium

    picked = []
    item: Any
    having = osmium.filter.KeyFilter(*{*keys, *map(str.lower, keys)} or [_BUILDING])
    for item in osmium.FileProcessor(buffer).with_filter(having):
        tags = dict(item.tags)
        if item.deleted or (not keys and tags[_BUILDING] == "no"):
            continue
        if item.is_relation():
            ways = [member.ref for member in item.members if member.type == "w"]
            picked.append(_Picked("relation", item.id, tags, ways))
        else:
            kind, ways = ("way", [item.id]) if item.is_way() else ("node", [])
            picked.append(_Picked(kind, item.id, tags, ways))
        limits.refuse_past(len(picked), limits.MAX_FEATURES, "features", source)
    limits.refuse_past(sum(len(item.ways) for item in picked), limits.MAX_VERTICES, "ways", source)
    return picked


def _numbered(buffer: Any, kind: Any, numbers: Collection[int]) -> Iterator[Any]:
    import osmium

    # Its IdFilter would be faster, but takes none of the negative numbers that editors give.
    return (item for item in osmium.FileProcessor(buffer, kind) if item.id in numbers)


def _ways(buffer: Any, numbers: set[int], source: str) -> dict[int, list[int]]:
    import osmium

    ways, vertices = {}, 0
    for way in _numbered(buffer, osmium.osm.WAY, numbers):
        vertices += len(way.nodes)
        limits.refuse_past(vertices, limits.MAX_VERTICES, "vertices", source)
        ways[way.id] = [node.ref for node in way.nodes]
    return ways


def _inline_nodes(buffer: Any, ways: Collection[int]) -> _Nodes:
    """The node positions stored inside ways, as Overpass writes them for `out geom`."""
    import osmium

    nodes = (node for way in _numbered(buffer, osmium.osm.WAY, ways) for node in way.nodes)
    return {node.ref: (node.lon, node.lat) for node in nodes if node.location.valid()}


def _feature(item: _Picked, ways: dict[int, list[int]], nodes: _Nodes) -> Feature:
    feature = Feature.described(item.tags, f"{item.kind} {item.number}")
    feature.folders, feature.role, feature.priority = (), "", ""  # OSM tags mean other things
    feature.is_place, feature.may_name_role = True, False
    runs = [ways.get(way, []) for way in item.ways] or [[item.number] * (item.kind == "node")]
    lines = [positions([nodes[node] for node in run if node in nodes]) for run in runs]
    if not all(0 < len(line) == len(run) for line, run in zip(lines, runs, strict=True)):
        feature.doubt = "is cut by the edge of the extract. Export a wider one."
    lines = [line for line in lines if len(line)]
    is_area = _BUILDING in item.tags or item.tags.get("type") in ("multipolygon", "boundary")
    if item.kind == "node":
        feature.points = lines
    elif item.kind == "way" and lines and (is_area or runs[0][0] == runs[0][-1]):
        feature.polygons = [lines]
    elif is_area and lines:
        _enclose(feature, lines, has_holes=item.tags.get("type") != _BUILDING)
    else:
        feature.lines = [line for line in lines if len(line) > 1]
    return feature


def _enclose(feature: Feature, lines: list[Floats], has_holes: bool) -> None:
    """Add the area inside a relation's ways to `feature`, or their hull if they do not close."""
    sides = shapely.MultiLineString([line for line in lines if len(line) > 1])
    is_closed = shapely.is_closed(shapely.get_parts(shapely.line_merge(sides))).all()
    if has_holes and is_closed and not feature.doubt:
        feature.add_shape(shapely.build_area(shapely.node(sides)))
    if not any(feature.polygons):
        hull = shapely.MultiPoint(np.concatenate(lines)).convex_hull
        feature.polygons = [[shapely.get_coordinates(hull)]]


def _block_sizes(data: bytes) -> Iterator[int]:
    """Yield the unpacked size that each PBF block declares, which libosmium enforces."""
    at = 0
    while at < len(data):
        header_end = at + 4 + int.from_bytes(data[at : at + 4], "big")
        at = header_end + _numbers(data, at + 4, header_end)[3]  # BlobHeader.datasize
        yield _numbers(data, header_end, at).get(2, at - header_end)  # Blob.raw_size


def _numbers(data: bytes, at: int, end: int) -> dict[int, int]:
    """The numbers in a protobuf message, by field. Its other fields must be strings of bytes."""
    if end > len(data):
        raise ValueError(end)

    def varint() -> int:
        nonlocal at
        value = 0
        for shift in range(0, 70, 7):
            value |= (data[at] & 0x7F) << shift
            at += 1
            if data[at - 1] < 0x80:
                return value
        raise ValueError(at)

    numbers = {}
    while at < end:
        (field, wire_type), value = divmod(varint(), 8), varint()
        if wire_type == 0:
            numbers[field] = value
        else:
            at += value
    return numbers
