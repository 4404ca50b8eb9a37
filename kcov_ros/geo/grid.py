"""UTM and MGRS on WGS84: the grid references by which ground teams navigate.

PyGeodesy knows the zones and the letters, and is imported only when a reference is met. PROJ
projects the references that are read, since it is far faster on a long list.
"""

from functools import cache
from typing import TYPE_CHECKING, Any

import pyproj

from kcov_ros.geo.longitude import wrapped

if TYPE_CHECKING:  # frame.py imports this module, through the position parser
    from kcov_ros.geo.frame import GeoPoint

_BANDS = "CDEFGHJKLMNPQRSTUVWX"  # 8° each from 80° south; X is 12°
_BEYOND_BAND_DEG = 0.5  # a map sheet keeps its letter a little past the band's edge


def mgrs_text(lat: float, lon: float) -> str:
    """The MGRS reference of a position, to the metre, such as "32T NS 63138 83071"."""
    from pygeodesy import toMgrs

    return str(toMgrs(_on_grid(lat, lon)).toStr(sep=" "))


def utm_text(lat: float, lon: float) -> str:
    """Zone, band, easting and northing, such as "32T 563138 5183072". MGRS near the poles."""
    place = _on_grid(lat, lon)
    if not place.zone:
        return mgrs_text(lat, lon)
    return f"{place.zone}{place.band} {place.easting:.0f} {place.northing:.0f}"


def position_text(point: "GeoPoint", grid: str = "") -> str:
    """A position as text: in the grid "mgrs" or "utm", or by default in degrees."""
    lat, lon = point.lat, wrapped(point.lon)
    return {"mgrs": mgrs_text, "utm": utm_text}[grid](lat, lon) if grid else f"{lat:.6f},{lon:.6f}"


def position_facts(point: "GeoPoint | None", grid: str = "", prefix: str = "") -> dict[str, Any]:
    """The JSON values `lat` and `lon`, and the reference under the grid's name if one is asked."""
    facts: dict[str, Any] = {
        "lat": point and round(point.lat, 8),
        "lon": point and round(wrapped(point.lon), 8),
    }
    if grid:
        facts[grid] = point and position_text(point, grid)
    return {prefix + key: value for key, value in facts.items()}


def from_utm(zone: int, letter: str, east_m: float, north_m: float) -> tuple[float, float]:
    """Latitude and longitude, or a ValueError. `letter` is the band, "north" or "south".

    N and S are bands too. They mean the hemisphere only where the northing is not in that band.
    """
    if not (1 <= zone <= 60 and 100_000 <= east_m <= 900_000 and 0 <= north_m <= 10_000_000):
        raise ValueError("its zone, easting or northing is beyond those of UTM")
    letter = letter.upper()
    if len(letter) == 1:
        lon, lat = _projection(zone, letter < "N")(east_m, north_m, inverse=True)
        if letter in ("N", "S") and not _is_in_band(lat, letter):
            return from_utm(zone, {"N": "north", "S": "south"}[letter], east_m, north_m)
        _check_band(lat, letter)
    else:
        lon, lat = _projection(zone, letter == "SOUTH")(east_m, north_m, inverse=True)
    return lat, lon


def from_mgrs(zone: str, band: str, square: str, digits: str) -> tuple[float, float]:
    """Latitude and longitude of the middle of the square that is named, or a ValueError."""
    from pygeodesy import parseMGRS

    if len(digits) not in (6, 8, 10):
        raise ValueError("an MGRS reference needs 6, 8 or 10 digits")
    try:
        reference = parseMGRS(f"{zone}{band}{square}{digits}")
        if not zone:
            return reference.toLatLon()[:2]
        corner = reference.toUtm()
    except ValueError:
        raise ValueError(f"zone {zone}{band} has no square {square}") from None
    half_m = reference.resolution / 2
    hemisphere = "south" if band < "N" else "north"
    lat, lon = from_utm(int(zone), hemisphere, corner.easting + half_m, corner.northing + half_m)
    _check_band(lat, band)
    return lat, lon


def _on_grid(lat: float, lon: float) -> Any:
    from pygeodesy import toUtmUps8

    # A hair south of the equator, the band would be northern and the northing southern.
    return toUtmUps8(round(lat, 9), round(lon, 9))


@cache
def _projection(zone: int, is_south: bool) -> pyproj.Proj:
    return pyproj.Proj(proj="utm", zone=zone, south=is_south, ellps="WGS84")


def _is_in_band(lat: float, band: str) -> bool:
    south = 8 * _BANDS.index(band) - 80
    north = south + (12 if band == "X" else 8)
    return south - _BEYOND_BAND_DEG <= lat <= north + _BEYOND_BAND_DEG


def _check_band(lat: float, band: str) -> None:
    if band not in _BANDS or not _is_in_band(lat, band):
        raise ValueError(f"it does not lie in band {band}, so a letter or a digit is wrong")
