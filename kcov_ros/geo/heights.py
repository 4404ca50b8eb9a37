"""Finds the unit, scale and offset of an elevation model's heights, in it or its sidecars.

The vertical datum is not needed: a plan's heights count from the pad, so a datum cancels.
"""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import pyproj

from kcov_ros.errors import BadInputError
from kcov_ros.parsing.lengths import metres_per
from kcov_ros.parsing.text import beside, read_text
from kcov_ros.parsing.xml_tree import parse_xml

_UNIT_KEY = re.compile(
    r"(?:z|vert(?:ical)?|elev(?:ation)?|height|alt(?:itude)?|band\d*|data|value)?"
    r"(?:units?(?:type|name)?|uom)"
)
_NO_UNIT = ("", "*", "no", "none", "unknown", "undefined", "unspecified")
_SAME_UNIT = 1e-3  # the two kinds of foot differ by less
_GIVE_UNIT = "Give --terrain-unit m, ft or us-ft."

# Where a unit is stated, its name there, and its size in metres if it is known.
_Statement = tuple[str, str, float | None]


@dataclass(frozen=True)
class HeightCoding:
    """How an elevation model stores heights: metres = number * `scale_m` + `offset_m`."""

    scale_m: float
    offset_m: float
    no_data: float | None


def height_coding(raster: Any, path: Path, given_unit: str) -> HeightCoding:
    """The height coding of `raster`, the rasterio dataset of `path`. Refuses a doubtful unit."""
    aux = _xml_beside(path, f"{path.suffix}.aux.xml", ".aux.xml")
    band = next((b for b in aux.iter("pamrasterband") if b.get("band") == "1"), Element("none"))
    statements = [*_in_raster(raster), *_in_aux(aux, band), *_in_other_sidecars(path)]
    unit_m = _agreed_unit_m(statements, path, given_unit) or _unstated_unit_m(raster, path)
    try:  # as in GDAL, the sidecar overrides the file
        scale = float(band.findtext("scale") or raster.scales[0])
        offset = float(band.findtext("offset") or raster.offsets[0])
        no_data = float(text) if (text := band.findtext("nodatavalue")) else raster.nodata
    except ValueError as error:
        raise BadInputError(f"The .aux.xml of {path} is damaged ({error}). Correct it.") from None
    if not (0 < scale < math.inf and math.isfinite(offset)):
        raise BadInputError(f"{path} has the scale {scale} and the offset {offset}. Correct them.")
    return HeightCoding(scale * unit_m, offset * unit_m, no_data)


def _agreed_unit_m(statements: list[_Statement], path: Path, given_unit: str) -> float | None:
    """Metres per unit of height, or None if neither the file nor the user states a unit.

    The user's unit settles a doubt, but never overrides what the file clearly states.
    """
    sizes_m = [size_m for _, _, size_m in statements if size_m]
    is_clear = len(sizes_m) == len(statements) > 0 and max(sizes_m) / min(sizes_m) < 1 + _SAME_UNIT
    stated = ", ".join(f"{name[:40]!r} in its {where}" for where, name, _ in statements[:6])
    if not given_unit:
        if statements and not is_clear:
            raise BadInputError(
                f"The unit of the heights in {path} is unclear: {stated}. {_GIVE_UNIT}"
            )
        return sizes_m[0] if is_clear else None
    given_m = metres_per(given_unit)
    if given_m is None:
        raise BadInputError(f"Unknown unit {given_unit!r}. {_GIVE_UNIT}")
    if is_clear and not math.isclose(given_m, sizes_m[0], rel_tol=_SAME_UNIT):
        raise BadInputError(
            f"--terrain-unit is {given_unit}, but {path} states {stated}. Leave the flag out, or "
            "correct the file."
        )
    return given_m


def _unstated_unit_m(raster: Any, path: Path) -> float:
    """1.0, for a file that states no unit. Refuses one whose heights may not be metres."""
    crs = pyproj.CRS(raster.crs.to_wkt())
    if crs.is_projected and (axis := crs.axis_info[0]).unit_conversion_factor != 1:
        raise BadInputError(
            f"{path} states no unit for its heights, and its grid is in {axis.unit_name}, so "
            f"they may be feet or metres. {_GIVE_UNIT}"
        )
    if raster.dtypes[0] == "uint8" and raster.scales[0] == 1:
        raise BadInputError(
            f"{path} holds only numbers from 0 to 255 and states no unit, like a shaded picture. "
            f"If they are heights, say so: {_GIVE_UNIT}"
        )
    return 1.0


def _in_raster(raster: Any) -> Iterator[_Statement]:
    yield from _named("band", raster.units[0])
    yield from _in_crs("coordinate system", raster.crs.to_wkt(version="WKT2_2019"))
    yield from _in_tags("metadata", [*raster.tags().items(), *raster.tags(1).items()])
    yield from _in_title("band's description", raster.descriptions[0])


def _in_aux(aux: Element, band: Element) -> Iterator[_Statement]:
    where = ".aux.xml"
    yield from _named(where, band.findtext("unittype"))
    for system in (*aux.iter("srs"), *aux.iter("wkt")):
        yield from _in_crs(where, system.text or "")
    items = [*aux.iterfind("metadata/mdi"), *band.iterfind("metadata/mdi")]
    yield from _in_tags(where, [(item.get("key", ""), item.text) for item in items])
    yield from _in_title(where, band.findtext("description"))


def _in_other_sidecars(path: Path) -> Iterator[_Statement]:
    if prj := beside(path, ".prj") or beside(path, f"{path.suffix}.prj"):
        text = read_text(prj)
        yield from _in_crs(".prj", text)
        for name in re.findall(r"(?im)^\s*zunits\s+(\S+)", text):  # ArcInfo's form
            yield from _named(".prj", name)
    record = _xml_beside(path, f"{path.suffix}.xml", ".xml")
    for tag in ("altunits", "valunit"):  # FGDC's and ArcGIS's
        for unit in record.iter(tag):
            yield from _named(".xml", unit.text)


def _xml_beside(path: Path, *endings: str) -> Element:
    found = next(filter(None, (beside(path, ending) for ending in endings)), None)
    return parse_xml(read_text(found), str(found)) if found else Element("none")


def _named(where: str, name: str | None) -> Iterator[_Statement]:
    if name and name.strip().lower() not in _NO_UNIT:
        # A datum may follow the unit, as in "feet above sea level" or "m (NAVD88)".
        unit = re.split(r"(?i)\s(?:above|a\.?m?\.?s\.?l|msl|navd|ngvd)|\s?[(,]", name.strip())[0]
        yield where, name.strip(), metres_per(name) or metres_per(unit)


def _in_tags(where: str, tags: Iterable[tuple[str, str | None]]) -> Iterator[_Statement]:
    for key, value in tags:
        if _UNIT_KEY.fullmatch(re.sub(r"[\W_]", "", key.rpartition("#")[2].lower())):
            yield from _named(where, value)


def _in_title(where: str, title: str | None) -> Iterator[_Statement]:
    """Yield the unit in a title such as "Elevation (feet)", but not in "DEM 10 m"."""
    for name in re.findall(
        r"(?i)(?:[(\[]|\bin |^(?:elev(?:ation)?|height)[ _])([a-z. ]+)", title or ""
    ):
        if size_m := metres_per(name):
            yield where, name.strip(), size_m


def _in_crs(where: str, text: str) -> Iterator[_Statement]:
    try:
        axes = pyproj.CRS.from_user_input(text.strip()).axis_info
    except pyproj.exceptions.CRSError:
        if re.search(r"VERT_?CS|VERTCRS", text):
            yield where, "a vertical system that cannot be read", None
        return
    for axis in axes:
        if axis.direction == "up":
            yield where, axis.unit_name, axis.unit_conversion_factor
        elif axis.direction == "down":
            raise BadInputError(
                f"The terrain file holds depths, by its {where}. Give one that holds heights."
            )
