"""Exports a plan as KML for Google Earth and CalTopo, GPX for a handheld, or CSV."""

from collections.abc import Mapping
from xml.etree.ElementTree import Element, SubElement

from kcov_ros.formats import kml
from kcov_ros.formats.exports.missions import hold_s
from kcov_ros.formats.plan_file import regions_by_role
from kcov_ros.geo.longitude import wrapped
from kcov_ros.types.plan import Plan, Sortie, Stop

Sorties = Mapping[int, Sortie]  # by their index in the plan

# Each role's folder, then its line and fill as KML writes colours: alpha, blue, green, red.
_REGION_STYLES = {
    "target": ("Targets", "ff00d7ff", "5000d7ff"),
    "area": ("Flight area", "ff50c850", "0050c850"),
    "no_fly": ("No-fly zones", "ff2020dd", "602020dd"),
    "uncovered": ("Not covered", "ffd000d0", "90d000d0"),
}
_ROUTE_COLOUR = "ffff9020"


def kml_text(plan: Plan, sorties: Sorties) -> str:
    root, document = kml.new_document(f"Search plan {plan.id}")
    for role, (_, line, fill) in _REGION_STYLES.items():
        style = _style(document, role, line)
        kml.leaf(style, "PolyStyle/color", fill)
        kml.leaf(style, "BalloonStyle/displayMode", "hide")  # a balloon shows names as HTML
    _style(document, "route", _ROUTE_COLOUR)
    for role, regions in regions_by_role(plan).items():
        folder = _folder(document, _REGION_STYLES[role][0]) if regions else document
        for region in regions:
            mark = _placemark(folder, region.name, role, priority=region.priority)
            kml.add_polygons(mark, region.shape_lonlat)
    # Over terrain, heights count from the launch point, which KML has no way to say.
    mode = "clampToGround" if plan.summary.get("ground") == "terrain" else "relativeToGround"
    for index, sortie in sorties.items():
        folder = _folder(document, _title(index, sortie))
        route = _placemark(folder, f"Route {index}", "route", sortie=index)
        _add_stops(SubElement(route, "LineString"), sortie.stops, mode)
        for stop in filter(lambda stop: stop.is_hover, sortie.stops):
            mark = _placemark(folder, _name(stop), "waypoint", sortie=index, alt_m=stop.alt_m)
            _add_stops(SubElement(mark, "Point"), (stop,), mode)
    return kml.as_text(root)


def gpx_text(plan: Plan, sorties: Sorties) -> str:
    """The plan as GPX. Heights are in comments: GPX's are above sea level, and a plan's are not."""
    root = kml.new_gpx(f"Search plan {plan.id}")

    def add(parent: Element, tag: str, stop: Stop, name: str) -> None:
        point = SubElement(parent, tag, lat=f"{stop.lat:.9f}", lon=f"{wrapped(stop.lon):.9f}")
        kml.leaf(point, "name", name)
        kml.leaf(point, "cmt", f"{stop.alt_m:g} m above the launch point")

    for stop in (stop for sortie in sorties.values() for stop in sortie.stops if stop.is_hover):
        add(root, "wpt", stop, _name(stop))
    for index, sortie in sorties.items():
        route = SubElement(root, "rte")
        kml.leaf(route, "name", _title(index, sortie))
        for place, stop in enumerate(sortie.stops):
            # Handhelds merge points of one name, so each has its own.
            add(route, "rtept", stop, _name(stop) if stop.is_hover else f"S{index}-{place}")
    return kml.as_text(root)


def csv_text(plan: Plan, sorties: Sorties) -> str:
    """The plan as CSV, with transit stops: straight legs between hovers may cross no-fly zones."""
    rows = ["sortie,vehicle,kind,waypoint,lat,lon,alt_m,hold_s"]
    for index, sortie in sorties.items():
        for kind, stop in zip(stop_kinds(sortie), sortie.stops, strict=True):
            waypoint, held_s = stop.waypoint if stop.is_hover else "", hold_s(plan, stop)
            place = f"{stop.lat:.9f},{wrapped(stop.lon):.9f},{stop.alt_m:.3f}"
            rows.append(f"{index},{sortie.vehicle},{kind},{waypoint},{place},{held_s:g}")
    return "\n".join(rows) + "\n"


def stop_kinds(sortie: Sortie) -> list[str]:
    between = ["hover" if stop.is_hover else "transit" for stop in sortie.stops[1:-1]]
    return ["start", *between, "return"]


def _name(stop: Stop) -> str:
    return f"WP{stop.waypoint}"


def _title(index: int, sortie: Sortie) -> str:
    return f"Sortie {index}, vehicle {sortie.vehicle}"


def _style(document: Element, name: str, line_colour: str) -> Element:
    style = SubElement(document, "Style", id=name)
    line = SubElement(style, "LineStyle")
    kml.leaf(line, "color", line_colour)
    kml.leaf(line, "width", 2)
    return style


def _folder(document: Element, name: str) -> Element:
    folder = SubElement(document, "Folder")
    kml.leaf(folder, "name", name)
    return folder


def _placemark(folder: Element, name: str, role: str, **values: float) -> Element:
    mark = SubElement(folder, "Placemark")
    kml.leaf(mark, "name", name)
    if role != "waypoint":
        kml.leaf(mark, "styleUrl", f"#{role}")
    data = SubElement(mark, "ExtendedData")
    for key, value in {"role": role, **values}.items():
        kml.leaf(SubElement(data, "Data", name=key), "value", value)
    return mark


def _add_stops(geometry: Element, stops: tuple[Stop, ...], altitude_mode: str) -> None:
    kml.leaf(geometry, "altitudeMode", altitude_mode)
    places = (f"{wrapped(stop.lon):.9f},{stop.lat:.9f},{stop.alt_m:.3f}" for stop in stops)
    kml.leaf(geometry, "coordinates", " ".join(places))
