"""Tell what kind a file is, by its content, and hand it to the reader of that kind."""

import re
import shutil
import tempfile
import zipfile
import zlib
from pathlib import Path, PurePosixPath

from kcov_ros.errors import BadInputError
from kcov_ros.formats import limits
from kcov_ros.formats.areas import gis
from kcov_ros.formats.areas.feature import Layer
from kcov_ros.formats.areas.geojson import read_geojson
from kcov_ros.formats.areas.markup import read_markup
from kcov_ros.formats.areas.qgc import is_qgc_plan, read_qgc_plan
from kcov_ros.formats.areas.vertices import read_vertices
from kcov_ros.formats.text import Warn, beside, decode, parse_json, read_bytes

_ZIP_MAGIC = (b"PK\x03\x04", b"PK\x05\x06")
_JSON_SUFFIXES = (".geojson", ".json", ".plan")
_MAP_SUFFIXES = (".kml", ".kmz", ".zip", ".gpx", ".shp", ".gpkg", ".geojson", ".plan")
_TEXT_SUFFIXES = (".json", ".csv", ".tsv", ".txt")  # beside a map, these are its notes


def read_layers(path: Path, encoding: str, warn: Warn) -> list[Layer]:
    if path.suffix.lower() in gis.SIDECARS and path.exists():
        path = beside(path, ".shp") or path
    return _Opener(encoding, warn).layers(path, str(path))


class _Opener:
    """Opens one file. The limits hold for all that it contains, taken together."""

    def __init__(self, encoding: str, warn: Warn) -> None:
        self._encoding, self._warn = encoding, warn
        self._unzipped_bytes = self._members = self._features = self._vertices = 0

    def layers(self, path: Path, source: str, zip_depth: int = 0) -> list[Layer]:
        data = read_bytes(path)
        if data.startswith(_ZIP_MAGIC):
            del data
            return self._zip(path, source, zip_depth + 1)
        if data.startswith(gis.SHAPEFILE_MAGIC):
            layers = gis.read_shapefile(path, data, source, self._encoding, self._warn)
        elif data.startswith(gis.GEOPACKAGE_MAGIC):
            layers = gis.read_geopackage(data, source)
        else:
            text = self._decode(data, source)
            del data
            layers = [_read_text(text, source, path.suffix.lower())]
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

    def _zip(self, path: Path, source: str, depth: int) -> list[Layer]:
        if depth > limits.MAX_ZIP_DEPTH:
            raise BadInputError(
                f"{source} is zipped more than {limits.MAX_ZIP_DEPTH} deep, which is the limit. "
                "Unzip it first."
            )
        layers = []
        with tempfile.TemporaryDirectory(prefix="kcov-") as folder:
            try:
                with zipfile.ZipFile(path) as archive:
                    maps = self._extract(archive, Path(folder), source)
            except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError) as error:
                raise BadInputError(
                    f"{source} is a damaged or encrypted zip ({error}). Export it again."
                ) from None
            for name, copy in maps.items():
                for layer in self.layers(copy, f"{source} ({name})", depth):
                    if len(maps) > 1:  # as with folders, the files' names may give roles
                        for feature in layer.features:
                            feature.folders = (name.stem, *feature.folders)
                    layers.append(layer)
        return layers

    def _extract(
        self, archive: zipfile.ZipFile, folder: Path, source: str
    ) -> dict[PurePosixPath, Path]:
        """Copies get numbers for names, so that no name in the zip decides where a file lands."""
        self._members += len(archive.infolist())
        limits.refuse_past(self._members, limits.MAX_ZIP_MEMBERS, "zipped files", source)
        members = {
            name: member
            for member in archive.infolist()
            if not (name := PurePosixPath(member.filename.replace("\\", "/"))).name.startswith(".")
        }
        if "[Content_Types].xml" in archive.namelist() or "content.xml" in archive.namelist():
            raise BadInputError(f"{source} is a spreadsheet or a document. Save it as CSV.")
        maps = [name for name in members if name.suffix.lower() in _MAP_SUFFIXES] or [
            name for name in members if name.suffix.lower() in _TEXT_SUFFIXES
        ]
        if not maps:
            raise BadInputError(
                f"{source} is a zip with no KML, Shapefile or other area file in it."
            )
        wanted = maps + [name for name in members if name.suffix.lower() in gis.SIDECARS]
        self._unzipped_bytes += sum(members[name].file_size for name in wanted)
        limits.refuse_past(
            self._unzipped_bytes, limits.MAX_UNZIPPED_BYTES, "bytes unzipped", source
        )
        stems: dict[str, int] = {}
        copies = {}
        for name in wanted:
            member, what = members[name], f"{source} ({name})"
            if name in maps:
                limits.refuse_past(member.file_size, limits.MAX_FILE_BYTES, "bytes unzipped", what)
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                # Only these two are unpacked a piece at a time, whatever size is claimed.
                raise BadInputError(f"{what} is packed in an unusual way. Unzip it first.")
            stem = stems.setdefault(str(name.with_suffix("")).casefold(), len(stems))
            copies[name] = folder / f"{stem}{name.suffix.lower()}"
            with archive.open(member) as packed, copies[name].open("wb") as copy:
                shutil.copyfileobj(packed, copy)
        return {name: copies[name] for name in maps}


def _read_text(text: str, source: str, suffix: str) -> Layer:
    first = re.search(r"\S", text)
    if not first:
        raise BadInputError(f"{source} is empty. Export it again.")
    if first[0] == "<" or (suffix in (".kml", ".gpx") and first[0] != "{"):
        return read_markup(text, source)
    if first[0] == "{" or suffix in _JSON_SUFFIXES:
        limits.refuse_matches_past(r"\[\s*+[-\d]", text, limits.MAX_VERTICES, "vertices", source)
        limits.refuse_past(text.count('"Feature"'), limits.MAX_FEATURES, "features", source)
        document = parse_json(text, source)
        return (read_qgc_plan if is_qgc_plan(document) else read_geojson)(document, source)
    return read_vertices(text, source)
