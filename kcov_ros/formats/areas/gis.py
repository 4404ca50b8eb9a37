"""Shapefiles and GeoPackages, through GDAL.

GDAL sees only copies under names of our choosing, whose first bytes have been checked. It picks
a driver by content and by path, and some of its drivers would fetch from the network.
"""

import shutil
import struct
import tempfile
import warnings
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any

import shapely

from kcov_ros.errors import BadInputError
from kcov_ros.formats.areas.feature import Feature, FeatureLayer
from kcov_ros.formats.areas.selection import is_needed
from kcov_ros.parsing import limits
from kcov_ros.parsing.text import Warn, beside, decode

SHAPEFILE_MAGIC = b"\0\0\x27\x0a"
GEOPACKAGE_MAGIC = b"SQLite format 3\0"
SIDECARS = (".shx", ".dbf", ".prj", ".cpg")
_MOST_NAMES = 40

_Recode = Callable[[bytes], str] | None  # for a table that states no code page


def read_shapefile(
    path: Path, data: bytes, source: str, encoding: str, warn: Warn, wanted: Collection[str] = ()
) -> list[FeatureLayer]:
    """The one layer of a Shapefile. `wanted` are attributes to read besides the usual ones."""
    if 2 * int.from_bytes(data[24:28], "big") > len(data):
        raise BadInputError(f"{source} is cut short. Copy or export it again.")
    with tempfile.TemporaryDirectory(prefix="kcov-") as folder:
        copy = Path(folder, "layer.shp")
        copy.write_bytes(data)
        for suffix in SIDECARS:
            if sidecar := beside(path, suffix):
                size = sidecar.stat().st_size
                limits.refuse_past(size, limits.MAX_UNZIPPED_BYTES, "bytes", sidecar.name)
                shutil.copyfile(sidecar, copy.with_suffix(suffix))
        has_code_page = copy.with_suffix(".cpg").exists()
        recode = None if has_code_page else lambda raw: decode(raw, source, encoding, warn)
        (layer,) = _read(copy, source, "Shapefile", wanted, recode)
        _refuse_short_table(copy, source)
        if copy.with_suffix(".prj").exists() and not layer.crs:
            layer.crs = "unreadable .prj"
    return [layer]


def _refuse_short_table(path: Path, source: str) -> None:
    """Refuse a .dbf whose rows do not match the shapes, as GDAL would silently drop shapes."""
    shapes = (path.with_suffix(".shx").stat().st_size - 100) // 8
    if (table := path.with_suffix(".dbf")).exists():
        with table.open("rb") as file:
            rows, header_bytes, row_bytes = struct.unpack("<4xIHH", file.read(12).ljust(12, b"\0"))
        if rows != shapes or table.stat().st_size < header_bytes + rows * row_bytes:
            raise BadInputError(
                f"{source} and its .dbf hold different numbers of features. Export it again."
            )


def read_geopackage(data: bytes, source: str, wanted: Collection[str] = ()) -> list[FeatureLayer]:
    with tempfile.TemporaryDirectory(prefix="kcov-") as folder:
        copy = Path(folder, "layers.gpkg")
        copy.write_bytes(data)
        return _read(copy, source, "GeoPackage", wanted, None)


def _read(
    path: Path, source: str, kind: str, wanted: Collection[str], recode: _Recode
) -> list[FeatureLayer]:
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    pyogrio.set_gdal_config_options({"SHAPE_RESTORE_SHX": not path.with_suffix(".shx").exists()})
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about heights and winding order, which are not used
            return list(_layers(path, source, kind, wanted, recode))
    except (DataLayerError, DataSourceError, UnicodeError, shapely.errors.ShapelyError) as error:
        why = str(error).replace(str(path), source).split(";")[0]
        raise BadInputError(f"{source} is a damaged {kind} ({why}). Export it again.") from None
    finally:
        pyogrio.set_gdal_config_options({"SHAPE_RESTORE_SHX": None})


def _layers(
    path: Path, source: str, kind: str, wanted: Collection[str], recode: _Recode
) -> Iterator[FeatureLayer]:
    import pyogrio

    encoding = "ISO-8859-1" if recode else None  # this one keeps every byte as it is
    for name, geometry_type in pyogrio.list_layers(path):
        if geometry_type is None:
            continue
        info = pyogrio.read_info(path, layer=name, encoding=encoding)
        limits.refuse_past(info["features"], limits.MAX_FEATURES, "features", source)
        meta, _, geometries, columns = pyogrio.raw.read(
            path,
            layer=name,
            encoding=encoding,
            columns=[field for field in info["fields"] if is_needed(field, wanted)],
            force_2d=True,
            max_features=limits.MAX_FEATURES + 1,
        )
        crs = meta["crs"] or ""
        layer = FeatureLayer(source, kind, "" if "undefined" in crs[:50].lower() else crs)
        folders, prefix = ((name,), f"{name}, ") if kind == "GeoPackage" else ((), "")
        cells = [column.tolist() for column in columns]
        if recode:
            _recode_texts(cells, recode)
        # The columns that were not read keep their names, for messages.
        unread = dict.fromkeys(info["fields"][:_MOST_NAMES])
        for row, (wkb, *values) in enumerate(zip(geometries, *cells, strict=True)):
            stated = unread | dict(zip(meta["fields"], values, strict=True))
            feature = Feature.described(stated, f"{prefix}feature {row + 1}", folders)
            feature.layer = "".join(folders)
            if wkb is not None:
                feature.add_shape(shapely.from_wkb(wkb, on_invalid="fix") or shapely.Polygon())
            layer.add(feature)
        yield layer


def _recode_texts(columns: list[list[Any]], recode: Callable[[bytes], str]) -> None:
    """Decode the non-ASCII cells in place, together: more text gives a better encoding guess."""
    places = [
        (column, row)
        for column in columns
        for row, cell in enumerate(column)
        if isinstance(cell, str) and not cell.isascii()
    ]
    raw = "\x1e".join(column[row] for column, row in places).encode("latin-1", "replace")
    for (column, row), text in zip(places, recode(raw).split("\x1e"), strict=False):
        column[row] = text
