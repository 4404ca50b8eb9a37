"""Extracts the area files from zips and gzipped files, within the size limits."""

import io
import shutil
import zipfile
import zlib
from pathlib import Path, PurePosixPath

from kcov_ros.errors import BadInputError
from kcov_ros.formats.areas.gis import SIDECARS
from kcov_ros.formats.areas.roles import names_a_zone, some
from kcov_ros.parsing import limits
from kcov_ros.parsing.text import Warn, unpacked

ZIP_MAGIC = (b"PK\x03\x04", b"PK\x05\x06")
_MAP_SUFFIXES = (
    *(".kml", ".kmz", ".zip", ".gpx", ".shp", ".gpkg", ".geojson", ".plan", ".cot", ".osm", ".pbf"),
    *(".geojsonl", ".geojsons", ".waypoints", ".poly", ".fen"),
)
# Read only if the zip has no map file or their name marks a no-fly zone. Beside a map they are
# usually its notes, or the same map again.
_TEXT_SUFFIXES = (".json", ".jsonl", ".ndjson", ".csv", ".tsv", ".txt")
_TRIMMINGS = (*(".png", ".jpg", ".jpeg", ".gif"), *(".xml", ".sld", ".lyr", ".qml", ".sbn", ".sbx"))
_MOST_NAMED = 60


def is_zip(data: bytes) -> bool:
    """Whether the data is a zip, even with other bytes before it, such as HTTP headers."""
    return data.startswith(ZIP_MAGIC) or zipfile.is_zipfile(io.BytesIO(data))


class Unpacker:
    """Unpacks one file. The limits hold for all that it contains, taken together."""

    def __init__(self, warn: Warn) -> None:
        self._warn = warn
        self._unzipped_bytes = self._members = 0

    def stream(self, data: bytes, source: str) -> bytes:
        """The content of a .gz or a .bz2."""
        content = unpacked(data, source)
        self._count(len(content), source)
        return content

    def zip(self, data: bytes, folder: Path, source: str) -> list[tuple[PurePosixPath, Path]]:
        """Extract the area files into `folder`, and return each one's name and copy.

        A warning names the files that were not read.
        """
        try:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                return self._extract(archive, folder, source)
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError) as error:
            raise BadInputError(
                f"{source} is a damaged or encrypted zip ({error}). Export it again."
            ) from None

    def _count(self, size_bytes: int, source: str) -> None:
        self._unzipped_bytes += size_bytes
        limits.refuse_past(
            self._unzipped_bytes, limits.MAX_UNZIPPED_BYTES, "bytes unzipped", source
        )

    def _extract(
        self, archive: zipfile.ZipFile, folder: Path, source: str
    ) -> list[tuple[PurePosixPath, Path]]:
        """Copy the wanted members into `folder`.

        Copies get numbers for names, so that no name in the zip decides where a file lands.
        """
        self._members += len(archive.infolist())
        limits.refuse_past(self._members, limits.MAX_ZIP_MEMBERS, "zipped files", source)
        if "[Content_Types].xml" in archive.namelist() or "content.xml" in archive.namelist():
            raise BadInputError(f"{source} is a spreadsheet or a document. Save it as CSV.")
        members = [
            (name, member)
            for member in archive.infolist()
            if not member.filename.endswith("/")
            and not _is_litter(name := PurePosixPath(member.filename.replace("\\", "/")))
        ]
        maps, wanted = _choose([name for name, _ in members], source, self._warn)
        self._count(sum(member.file_size for name, member in members if name in wanted), source)
        stems: dict[str, int] = {}
        copies = []
        for index, (name, member) in enumerate(members):
            if name not in wanted:
                continue
            what = f"{source} ({name})"
            if name in maps:
                limits.refuse_past(member.file_size, limits.MAX_FILE_BYTES, "bytes unzipped", what)
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                # zipfile streams only these two; others could fill the memory in one read.
                raise BadInputError(f"{what} is packed in an unusual way. Unzip it first.")
            is_shapefile = name.suffix.lower() in (".shp", *SIDECARS)
            stem = stems.setdefault(_stem(name), index) if is_shapefile else index
            copy = folder / f"{stem}{_kind(name)}{name.suffix.lower().removeprefix(_kind(name))}"
            if copy.exists():
                raise BadInputError(f"{source} holds {name} twice. Unzip it, and keep one.")
            with archive.open(member) as packed, copy.open("wb") as file:
                shutil.copyfileobj(packed, file)
            if name in maps:
                copies.append((name, copy))
        return copies


def _choose(
    names: list[PurePosixPath], source: str, warn: Warn
) -> tuple[set[PurePosixPath], set[PurePosixPath]]:
    """The names of the area files, and of all files to extract: those plus Shapefile sidecars."""
    maps = {name for name in names if _kind(name) in _MAP_SUFFIXES}
    drawn = set(map(_stem, maps))
    maps |= {
        name
        for name in names
        if _kind(name) in _TEXT_SUFFIXES
        and (not drawn or (names_a_zone(name.stem) and _stem(name) not in drawn))
    }
    shapefiles = {_stem(name) for name in maps if name.suffix.lower() == ".shp"}
    wanted = maps | {n for n in names if n.suffix.lower() in SIDECARS and _stem(n) in shapefiles}
    unread = [name for name in names if name not in wanted]
    unread.sort(key=lambda name: name.suffix.lower() in _TRIMMINGS or _stem(name) in drawn)
    listed = some([repr(str(name)[-100:]) for name in unread], _MOST_NAMED)
    if not maps:
        raise BadInputError(
            f"{source} is a zip with no KML, Shapefile or other area file in it."
            + (f" It holds {listed}." if unread else "")
        )
    if unread:
        warn(f"{source}: did not read {listed}. If one holds targets or zones, unzip it.")
    return maps, wanted


def _kind(name: PurePosixPath) -> str:
    """The suffix that tells the format: .csv for a.csv.gz."""
    is_packed = name.suffix.lower() in (".gz", ".bz2")
    return (PurePosixPath(name.stem) if is_packed else name).suffix.lower()


def _stem(name: PurePosixPath) -> str:
    return str(name.parent / name.stem).casefold()


def _is_litter(name: PurePosixPath) -> bool:
    """Whether this is a metadata file that macOS adds to zips."""
    return name.name.startswith("._") or name.name == ".DS_Store"
