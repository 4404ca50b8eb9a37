"""Detects an area file's format from its content, and calls the reader for that format."""

import re
import tempfile
from collections.abc import Collection
from pathlib import Path

from kcov_ros.errors import BadInputError
from kcov_ros.formats.areas import archives, gis, osm
from kcov_ros.formats.areas.feature import FeatureLayer
from kcov_ros.formats.areas.geojson import read_geojson, read_geojson_lines
from kcov_ros.formats.areas.markup import read_markup
from kcov_ros.formats.areas.qgc import is_qgc_plan, read_qgc_plan
from kcov_ros.formats.areas.vertices import read_vertices
from kcov_ros.formats.areas.waypoints import WPL_HEADER, read_waypoints
from kcov_ros.parsing import limits
from kcov_ros.parsing.text import STREAM_MAGIC, Warn, beside, decode, parse_json_values, read_bytes

_JSON_SUFFIXES = (".geojson", ".json", ".plan")


def read_layers(
    path: Path, encoding: str, warn: Warn, picked_by: Collection[str] = (), weighed_by: str = ""
) -> list[FeatureLayer]:
    """The layers of an area file in any supported format.

    `picked_by` and `weighed_by` are the attributes that --where and --priority-from name.
    """
    if path.suffix.lower() in gis.SIDECARS and path.exists():
        path = beside(path, ".shp") or path
    return _Opener(encoding, warn, picked_by, weighed_by).layers(path, str(path))


class _Opener:
    """Opens one file. The limits hold for all that it contains, taken together."""

    def __init__(
        self, encoding: str, warn: Warn, picked_by: Collection[str], weighed_by: str
    ) -> None:
        self._encoding, self._warn = encoding, warn
        self._picked_by, self._wanted = picked_by, {*picked_by, weighed_by}
        self._unpacker = archives.Unpacker(warn)
        self._features = self._vertices = 0

    def layers(self, path: Path, source: str, zip_depth: int = 0) -> list[FeatureLayer]:
        data = read_bytes(path)
        while data.startswith(STREAM_MAGIC):
            zip_depth = _deeper(zip_depth, source)
            data, path = self._unpacker.stream(data, source), path.with_suffix("")
        if data.startswith(gis.SHAPEFILE_MAGIC):
            layers = gis.read_shapefile(
                path, data, source, self._encoding, self._warn, self._wanted
            )
        elif data.startswith(gis.GEOPACKAGE_MAGIC):
            layers = gis.read_geopackage(data, source, self._wanted)
        elif osm.PBF_MAGIC.match(data):
            layers = [osm.read_osm_pbf(data, source, self._picked_by, self._warn)]
        elif archives.is_zip(data):
            return self._zip(data, source, _deeper(zip_depth, source))
        else:
            text = self._decode(data, source)
            del data
            layers = self._read_text(text, source, path.suffix.lower())
        self._features += sum(len(layer.features) for layer in layers)
        self._vertices += sum(layer.vertices for layer in layers)
        limits.refuse_past(self._features, limits.MAX_FEATURES, "features", source)
        limits.refuse_past(self._vertices, limits.MAX_VERTICES, "vertices", source)
        return layers

    def _decode(self, data: bytes, source: str) -> str:
        declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""", data[:200])
        if declared and not self._encoding and not declared[1].lower().startswith(b"utf"):
            for encoding in ("utf-8", declared[1].decode()):  # editors leave the declaration behind
                try:
                    return decode(data, source, encoding)
                except BadInputError:
                    continue
        return decode(data, source, self._encoding, self._warn)

    def _zip(self, data: bytes, source: str, depth: int) -> list[FeatureLayer]:
        layers = []
        with tempfile.TemporaryDirectory(prefix="kcov-") as folder:
            maps = self._unpacker.zip(data, Path(folder), source)
            for name, copy in maps:
                for layer in self.layers(copy, f"{source} ({name})", depth):
                    if len(maps) > 1:  # as with folders, the files' names may give roles
                        for feature in layer.features:
                            feature.folders = (name.stem, *feature.folders)
                            feature.member = str(name)
                            is_named = layer.kind == "GeoPackage"
                            feature.layer = feature.layer if is_named else name.stem
                    layers.append(layer)
        return layers

    def _read_text(self, text: str, source: str, suffix: str) -> list[FeatureLayer]:
        first = re.search(r"\S", text)
        if not first:
            raise BadInputError(f"{source} is empty. Export it again.")
        if osm.OSM_XML.match(text):
            return [osm.read_osm_xml(text, source, self._picked_by, self._warn)]
        if first[0] == "<" or (suffix in (".kml", ".gpx") and first[0] != "{"):
            return [read_markup(text, source)]
        if first[0] == "{" or re.match(r"\s*\[\s*\{", text) or suffix in _JSON_SUFFIXES:
            return _read_json(text, source)
        return [(read_waypoints if WPL_HEADER.match(text) else read_vertices)(text, source)]


def _deeper(zip_depth: int, source: str) -> int:
    if zip_depth >= limits.MAX_ZIP_DEPTH:
        raise BadInputError(
            f"{source} is zipped more than {limits.MAX_ZIP_DEPTH} deep, which is the limit. "
            "Unzip it first."
        )
    return zip_depth + 1


def _read_json(text: str, source: str) -> list[FeatureLayer]:
    limits.refuse_matches_past(r"\[\s*[-\d]", text, limits.MAX_VERTICES, "vertices", source)
    limits.refuse_past(text.count('"Feature"'), limits.MAX_FEATURES, "features", source)
    document, *more = documents = parse_json_values(text, source)
    if more:
        return read_geojson_lines(documents, source)
    return [(read_qgc_plan if is_qgc_plan(document) else read_geojson)(document, source)]
