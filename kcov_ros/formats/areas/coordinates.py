"""Converts a layer to longitude and latitude on WGS84, and reports a doubtful system."""

from collections.abc import Callable

import numpy as np
import pyproj
from numpy.typing import NDArray

from kcov_ros.errors import BadInputError
from kcov_ros.formats.areas.feature import Axes, FeatureLayer
from kcov_ros.geo.frame import Floats
from kcov_ros.geo.longitude import all_wrapped
from kcov_ros.parsing.text import Warn

# No search area spans this many degrees, so such coordinates are probably local metres.
_SUSPECT_SPAN_DEG = 10.0
_ABSURD_SPAN_DEG = 30.0
_BEYOND_AREA_OF_USE_DEG = 12.0
_GIVE_CRS = "Give --crs with their coordinate system, such as --crs EPSG:32652."


def to_wgs84(layer: FeatureLayer, given_crs: str, axis_order: str, warn: Warn) -> None:
    """Convert the layer's coordinates to WGS84, in place.

    `given_crs` and `axis_order` are the user's flags, and may be empty.
    """
    if layer.from_grid and given_crs:
        _back_to_grid(layer, given_crs)
    xy = _all_positions(layer)
    if not len(xy):
        return
    crs = _choose_crs(layer, xy, given_crs, warn)
    if _is_swapped(layer, xy, crs, axis_order):
        xy = xy[:, ::-1]
        for feature in layer.features:
            feature.move(lambda array: array[:, ::-1])
    if crs is None or crs.is_geographic:
        _check_degrees(layer, xy, warn)
    if crs is not None and not crs.equals("EPSG:4326", ignore_axis_order=True):
        _transform(layer, xy, crs, warn)


def _back_to_grid(layer: FeatureLayer, given_crs: str) -> None:
    """Undo the conversion of grid references to degrees, so that --crs can set their datum.

    A reference names no datum, and one from an old map is 200 m off if read on WGS84.
    """
    zone = _parse_crs(given_crs, "--crs", "Give one such as EPSG:32652.").utm_zone
    if zone:
        to_grid = pyproj.Proj(proj="utm", zone=int(zone[:-1]), south="S" in zone, ellps="WGS84")
        for feature in layer.features:
            feature.move(lambda array: np.column_stack(to_grid(*array.T)))
        layer.crs = given_crs


def _all_positions(layer: FeatureLayer) -> Floats:
    arrays = [array for feature in layer.features for array in feature.arrays()]
    xy = np.concatenate([np.empty((0, 2)), *arrays])
    if not np.isfinite(xy).all():
        broken = _holder(layer, lambda array: ~np.isfinite(array))
        raise BadInputError(
            f"{layer.source}: {broken} has a coordinate that is not a number. Correct or remove it."
        )
    return xy


def _holder(layer: FeatureLayer, test: Callable[[Floats], NDArray[np.bool_]]) -> str:
    """The label of the first feature that has a coordinate for which `test` is true."""
    return next(f.label for f in layer.features if any(test(a).any() for a in f.arrays()))


def _span_deg(xy: Floats) -> float:
    """The larger side of the bounds, whichever axis is the longitude."""
    return float(np.ptp(all_wrapped(xy - xy[0]), axis=0).max())


def _fits_degrees(lonlat: Floats) -> bool:
    lon, lat = np.abs(lonlat).max(axis=0)
    return lat <= 90 and (lon <= 180 or (lon <= 360 and _span_deg(lonlat) < _ABSURD_SPAN_DEG))


def _parse_crs(text: str, owner: str, remedy: str) -> pyproj.CRS:
    try:
        crs = pyproj.CRS.from_user_input(text).to_2d()
    except pyproj.exceptions.CRSError:
        crs = None
    if crs is None or not (crs.is_geographic or crs.is_projected):
        raise BadInputError(f"{owner} has an unknown coordinate system ({text[:60]!r}). {remedy}")
    return crs


def _choose_crs(layer: FeatureLayer, xy: Floats, given: str, warn: Warn) -> pyproj.CRS | None:
    """The file's coordinate system if the numbers fit it, else the user's. None is WGS84."""
    may_be_degrees = _fits_degrees(xy) or _fits_degrees(xy[:, ::-1])
    like_degrees = may_be_degrees and _span_deg(xy) < _SUSPECT_SPAN_DEG

    def fits(crs: pyproj.CRS) -> bool:
        return may_be_degrees if crs.is_geographic else not like_degrees

    users = _parse_crs(given, "--crs", "Give one such as EPSG:32652.") if given else None
    try:
        own = _parse_crs(layer.crs, layer.source, _GIVE_CRS) if layer.crs else None
    except BadInputError:
        if users is None:
            raise
        own = None
    for crs in (own, users):
        if crs is not None and fits(crs):
            if users is not None and not crs.equals(users) and crs.is_projected:
                warn(f"{layer.source} states {crs.name}, so --crs is not used for it.")
            return crs
    if own is not None and own.is_projected:
        raise BadInputError(
            f"{layer.source} states {own.name}, but its coordinates look like degrees. "
            "If they are, give --crs EPSG:4326."
        )
    if not may_be_degrees:
        x, y = worst = xy[np.abs(xy).sum(axis=1).argmax()]
        raise BadInputError(
            f"{layer.source}: {_holder(layer, lambda array: (array == worst).all(axis=1))} has "
            f"coordinates such as {x:.10g}, {y:.10g}, which are not degrees. They may be metres. "
            + _GIVE_CRS
        )
    if users is not None or layer.kind in ("Shapefile", "GeoPackage"):
        warn(f"{layer.source} states no coordinate system. Read as degrees on WGS84.")
    return None


def _is_swapped(layer: FeatureLayer, xy: Floats, crs: pyproj.CRS | None, axis_order: str) -> bool:
    if layer.axes is Axes.NAMED:
        return False
    if axis_order or layer.axes is Axes.BY_FORMAT or (crs is not None and crs.is_projected):
        return axis_order == "latlon"
    if _fits_degrees(xy) and _fits_degrees(xy[:, ::-1]):
        a, b = xy[0]
        raise BadInputError(
            f"{layer.source} does not say whether latitude or longitude comes first: its first "
            f"vertex may be {place_name(a, b)} or {place_name(b, a)}. Add a header such as "
            "lat,lon, or give --axis-order latlon or --axis-order lonlat."
        )
    return not _fits_degrees(xy)


def place_name(lat: float, lon: float) -> str:
    return f"{abs(lat):.5f}°{'NS'[int(lat < 0)]} {abs(lon):.5f}°{'EW'[int(lon < 0)]}"


def _check_degrees(layer: FeatureLayer, lonlat: Floats, warn: Warn) -> None:
    if not _fits_degrees(lonlat):
        flag = "" if layer.axes is Axes.NAMED else ", or give --axis-order (latlon or lonlat)"
        raise BadInputError(
            f"{layer.source} has a latitude of {lonlat[np.abs(lonlat[:, 1]).argmax(), 1]:.10g}, so "
            f"latitude and longitude seem to be swapped. Correct the file{flag}."
        )
    if _span_deg(lonlat) < _SUSPECT_SPAN_DEG:
        return
    for feature in layer.features:
        span_deg = max((_span_deg(array) for array in feature.arrays() if len(array)), default=0)
        if span_deg >= _SUSPECT_SPAN_DEG:
            warn(
                f"{layer.source}: {feature.label} spans {span_deg:.0f} degrees. Check it for a "
                "mistyped vertex, and give --crs if its coordinates are metres."
            )
            return


def _transform(layer: FeatureLayer, xy: Floats, crs: pyproj.CRS, warn: Warn) -> None:
    pyproj.network.set_network_enabled(False)  # PROJ can be set up to download datum grids
    try:
        transformer = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
        lonlat = np.column_stack(transformer.transform(*xy.T))
    except pyproj.exceptions.ProjError:
        lonlat = np.full_like(xy, np.nan)
    if not np.isfinite(lonlat).all() or not _within_area_of_use(lonlat, crs):
        raise BadInputError(
            f"{layer.source} has coordinates far outside the area of {crs.name}. Check the "
            "coordinate system (--crs), and whether northing comes first (--axis-order latlon)."
        )
    is_modern = crs.ellipsoid is not None and abs(crs.ellipsoid.semi_major_metre - 6_378_137) < 1
    if "ballpark" in transformer.description.lower() and not is_modern:
        warn(
            f"{layer.source}: no shift from the datum of {crs.name} to WGS84 is known, so places "
            "may be hundreds of metres off. Export the file in WGS84."
        )
    for feature in layer.features:
        feature.move(lambda array: np.column_stack(transformer.transform(*array.T)))


def _within_area_of_use(lonlat: Floats, crs: pyproj.CRS) -> bool:
    if crs.area_of_use is None:
        return True
    west, south, east, north = crs.area_of_use.bounds
    lon, lat = lonlat.T
    pad = _BEYOND_AREA_OF_USE_DEG
    width = (east - west) % 360 or 360
    inside = (
        ((lon - west + pad) % 360 <= width + 2 * pad) & (south - pad <= lat) & (lat <= north + pad)
    )
    return bool(inside.all())
