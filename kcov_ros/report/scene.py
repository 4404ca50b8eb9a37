"""The layers of the map. The report, the picture and the station all draw from this one list."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import shapely
from shapely.geometry import mapping
from shapely.geometry.base import BaseGeometry

from kcov_ros.assessment.layers import depth_layers, hdop_samples
from kcov_ros.formats import antimeridian
from kcov_ros.formats.places import chance_text
from kcov_ros.formats.plan_file import regions_by_role
from kcov_ros.formats.track import TrackPoint
from kcov_ros.geo.frame import GeoPoint
from kcov_ros.geo.site import Region
from kcov_ros.report.run import Run
from kcov_ros.types.estimate import Estimate
from kcov_ros.types.likely_place import leading
from kcov_ros.types.plan import Stop


@dataclass(frozen=True)
class Style:
    """How shapes are drawn. `radius` is a point's, in pixels. An empty colour is not drawn."""

    line: str = ""
    fill: str = ""
    width: float = 1.0
    opacity: float = 1.0  # of the fill
    dashed: bool = False
    radius: float = 0.0


@dataclass(frozen=True)
class Item:
    """One shape on the map. `label` is drawn beside it, and `note` is its tooltip."""

    shape_lonlat: BaseGeometry
    note: str = ""
    label: str = ""


@dataclass(frozen=True)
class Group:
    """Items that share a style. `key` names them in the legend."""

    key: str
    style: Style
    items: Sequence[Item]


@dataclass(frozen=True)
class MapLayer:
    """A map layer that can be switched on and off. A backdrop is lowest and translucent."""

    title: str
    groups: Sequence[Group]
    shown: bool = True
    is_backdrop: bool = False
    frames_view: bool = False

    @property
    def legend(self) -> dict[str, Style]:
        """The style of each legend key. Of groups that share a key, the topmost wins."""
        return {group.key: group.style for group in self.groups}


Layer = MapLayer  # its name in release 0.1


_REGIONS = {
    "area": ("Flight area", Style("#2b8a3e", width=2, dashed=True)),
    "no_fly": ("No-fly zones", Style("#a51111", "#495057", 2, 0.45)),
    "target": ("Targets", Style("#7a4a00", "#f7b32b", 0.9, 0.1)),
    "uncovered": ("Not covered", Style("#d600d6", "#f03ef0", 3, 0.6)),
}
_VEHICLE_COLOURS = ("#1c3f94", "#087f5b", "#862e9c", "#9c4a00", "#0b7285", "#a61e4d")
_SHORT_OF_K = ("#868e96", "#adb5bd", "#dee2e6")  # the last is one short
_FROM_K = ("#ffe49c", "#fbbf45", "#e08e0b")
_HDOP_CLASSES = ((2, "#1a9850"), (5, "#a6d96a"), (10, "#fdae61"), (math.inf, "#d73027"))
_MOST_HDOP_SAMPLES = 20_000
_TRACK_TOLERANCE_DEG = 2e-6  # 0.2 m
_EMITTER_COLOURS = ("#d6002a", "#7b2cbf", "#0b7285", "#d6339a", "#5c7a00")
_WIDE_REGION_M = 200
_DECIMALS = 7  # a centimetre
_PLACE_COLOUR, _NUMBERED_PLACES = "#a50f15", 10
# The least chance of a phone, its key in the legend, and the opacity of its fill.
_CHANCE_CLASSES = (
    (0, "Chance under 15 %", 0.12),
    (0.15, "Chance 15 to 50 %", 0.4),
    (0.5, "Chance over 50 %", 0.75),
)


def layers_of(run: Run, with_hdop: bool = True) -> list[MapLayer]:
    """The run's non-empty map layers, from the bottom up."""
    layers = (layer_of(run, title) for title in _LAYERS if with_hdop or title != "HDOP")
    return [layer for layer in layers if layer.groups]


def layer_of(run: Run, title: str) -> MapLayer:
    """One map layer of the run, with longitudes continuous about the plan's origin."""
    groups, manner = _LAYERS[title]
    return tidied(MapLayer(title, list(groups(run)), **manner), run.plan.origin.lon)


def layer_json(layer: MapLayer) -> dict[str, Any]:
    """The layer as the JSON that map.js draws."""

    def item_json(item: Item) -> dict[str, Any]:
        shape = shapely.transform(item.shape_lonlat, lambda lonlat: lonlat.round(_DECIMALS))
        return {"geometry": mapping(shape), "note": item.note, "label": item.label}

    return {
        "title": layer.title,
        "shown": layer.shown,
        "isBackdrop": layer.is_backdrop,
        "framesView": layer.frames_view,
        "legend": [(key, asdict(style)) for key, style in layer.legend.items()],
        "groups": [
            {"style": asdict(group.style), "items": [*map(item_json, group.items)]}
            for group in layer.groups
        ],
    }


def tidied(layer: MapLayer, lon: float) -> MapLayer:
    """The layer without empty items and groups, and with longitudes continuous about `lon`."""
    groups = []
    for group in layer.groups:
        items = [
            replace(item, shape_lonlat=antimeridian.continuous(item.shape_lonlat, lon))
            for item in group.items
            if not item.shape_lonlat.is_empty
        ]
        if items:
            groups.append(replace(group, items=items))
    return replace(layer, groups=groups)


def region_group(role: str, regions: Sequence[Region]) -> Group:
    return Group(*_REGIONS[role], [Item(region.shape_lonlat, region.name) for region in regions])


def _regions(role: str) -> Callable[[Run], list[Group]]:
    return lambda run: [region_group(role, regions_by_role(run.plan)[role])]


def _depth(run: Run) -> Iterator[Group]:
    k = int(run.plan.settings.get("k", 3))
    for depth, shape in depth_layers(run.plan):
        colours = _SHORT_OF_K + _FROM_K
        colour = colours[min(max(len(_SHORT_OF_K) + depth - k, 0), len(colours) - 1)]
        more = " or more" if colour == _FROM_K[-1] else ""
        yield Group(f"Heard by {depth}{more}", Style(fill=colour), [Item(shape)])


def _unsearched(run: Run) -> Iterator[Group]:
    """Yield the ground left short of k hovers because some were not measured."""
    plan, measured = run.plan, run.measured_waypoints
    if measured is None or all(stop.waypoint in measured for stop in plan.waypoints):
        return
    done = (*plan.measured, *(stop for stop in plan.waypoints if stop.waypoint in measured))
    shapes = [region.shape_lonlat for region in plan.site.targets]
    if done:
        places = shapely.MultiPoint([(stop.lon, stop.lat) for stop in done])
        discs = plan.summary.get("discs") or ()  # over terrain, each hover has its own radius
        discs = [disc for disc in discs if places.dwithin(shapely.Point(disc[:2]), 1e-7)]
        flown = replace(
            plan, sorties=(), measured=done, summary={"discs": discs}, uncovered=plan.site.targets
        )
        shapes = [
            shape for depth, shape in depth_layers(flown) if depth < int(plan.settings.get("k", 3))
        ]
    style = Style("#5f3dc4", "#845ef7", 1.5, 0.75)
    yield Group("Still to search", style, [Item(shape) for shape in shapes])


def _hdop(run: Run) -> Iterator[Group]:
    rows = np.asarray(hdop_samples(run.plan)).reshape(-1, 3)
    rows = rows[:: math.ceil(len(rows) / _MOST_HDOP_SAMPLES) or 1]
    classes = np.searchsorted([limit for limit, _ in _HDOP_CLASSES[:-1]], rows[:, 2])
    for index, (limit, colour) in enumerate(_HDOP_CLASSES):
        key = f"up to {limit}" if limit < math.inf else f"over {_HDOP_CLASSES[-2][0]}"
        points = shapely.MultiPoint(rows[classes == index, :2])
        yield Group(f"HDOP {key}", Style(fill=colour, radius=2.5), [Item(points)])


def _point(place: Stop | GeoPoint) -> shapely.Point:
    return shapely.Point(place.lon, place.lat)


def route_line(stops: Sequence[Stop]) -> shapely.LineString:
    return shapely.LineString([(stop.lon, stop.lat) for stop in stops])


def _routes(run: Run) -> Iterator[Group]:
    vehicles = sorted({sortie.vehicle for sortie in run.plan.sorties})
    for vehicle, colour in zip(vehicles, itertools.cycle(_VEHICLE_COLOURS)):
        items = [
            Item(route_line(sortie.stops), f"Sortie {index}: {sortie.length_m:,.0f} m")
            for index, sortie in enumerate(run.plan.sorties)
            if sortie.vehicle == vehicle
        ]
        key = f"Route of vehicle {vehicle}" if len(vehicles) > 1 else "Route"
        yield Group(key, Style(colour, width=2), items)
    items = [Item(route_line(sortie.stops)) for look in run.closer_looks for sortie in look.sorties]
    yield Group("Closer look", Style("#343a40", width=1.5, dashed=True), items)


def _waypoints(run: Run) -> Iterator[Group]:
    measured = run.measured_waypoints
    hovers = [stop for plan in (run.plan, *run.closer_looks) for stop in plan.waypoints]
    done: list[Item] = []
    missed: list[Item] = []
    for stop in hovers:
        item = Item(
            _point(stop), f"Waypoint {stop.waypoint}, {stop.alt_m:g} m up", str(stop.waypoint)
        )
        (done if measured is None or stop.waypoint in measured else missed).append(item)
    earlier = [Item(_point(stop), "Measured on an earlier plan") for stop in run.plan.measured]
    pads = {sortie.vehicle: sortie.stops[-1] for sortie in run.plan.sorties}
    starts = [Item(_point(pad), f"Launch point of vehicle {n}") for n, pad in pads.items()]
    yield Group("Earlier waypoint", Style("#ffffff", "#868e96", 1, radius=4), earlier)
    yield Group("Launch point", Style("#ffffff", "#2b8a3e", 2, radius=8), starts)
    yield Group("Waypoint", Style("#ffffff", _VEHICLE_COLOURS[0], 1.2, radius=5), done)
    yield Group("Not measured", Style("#c92a2a", "#ffffff", 2, radius=5), missed)


def track_group(tracks: Iterable[Sequence[TrackPoint]]) -> Group:
    """The flown tracks as a group, with a line for each."""
    items = []
    for points in tracks:
        if len(lonlat := [(point.lon, point.lat) for point in points]) > 1:
            line = antimeridian.continuous(shapely.LineString(lonlat), points[0].lon)
            simple = line.simplify(_TRACK_TOLERANCE_DEG, preserve_topology=False)
            items.append(Item(simple, f"Track of vehicle {points[0].vehicle}"))
    return Group("Flown track", Style("#20c997", width=5), items)


def _track(run: Run) -> Iterator[Group]:
    in_turn = sorted(run.track or (), key=lambda point: point.vehicle)
    yield track_group([*own] for _, own in itertools.groupby(in_turn, lambda point: point.vehicle))


def _located(run: Run) -> Iterator[tuple[Estimate, str, str]]:
    """Yield each located emitter with its colour and note, widest first so it lies lowest."""
    located = [found for found in run.emitters or () if found.position]
    located = [found for found in located if found.id not in run.fleeting]
    coloured = zip(sorted(located, key=_radius_m), itertools.cycle(_EMITTER_COLOURS))
    for found, colour in reversed(list(coloured)):
        yield found, colour, f"{found.id}: 95 % within {_radius_m(found):.0f} m"


def _radius_m(found: Estimate) -> float:
    return found.radius95_m or 0.0


def _regions95(run: Run) -> Iterator[Group]:
    for found, colour, note in _located(run):
        is_wide = _radius_m(found) > _WIDE_REGION_M  # filled as the others, it would tint the map
        style = Style(colour, colour, 1.3, 0.04 if is_wide else 0.22, dashed=is_wide)
        yield Group("95 % region", style, [Item(found.region_lonlat, note)])


def _emitters(run: Run) -> Iterator[Group]:
    for found, colour, note in _located(run):
        assert found.position
        item = Item(_point(found.position), note, found.id)
        yield Group("Located emitter", Style("#ffffff", colour, 1.5, radius=7), [item])
        if found.loudest:
            item = Item(_point(found.loudest), f"{found.id} was loudest here")
            yield Group("Loudest packet", Style(colour, "#ffffff", 2.5, radius=3), [item])


def _bursts(run: Run) -> Iterator[Group]:
    items = [
        Item(_point(place), f"{found.id}, heard in one burst")
        for found in run.emitters or ()
        if found.id in run.fleeting and (place := found.loudest or found.position)
    ]
    yield Group("Heard in one burst", Style("#ffffff", "#d6002a", 1, radius=3), items)


def _places(run: Run) -> list[Group]:
    """The places worth a look, each shaded by its chance and numbered by its rank."""
    outlines: list[list[Item]] = [[] for _ in _CHANCE_CLASSES]
    pins = []
    for rank, place in enumerate(leading(run.places), start=1):
        note = (
            f"{rank}. {place.name}: {chance_text(place.probability)}, POD {chance_text(place.pod)}"
        )
        shade = sum(place.probability >= least for least, _, _ in _CHANCE_CLASSES[1:])
        outlines[shade].append(Item(place.shape_lonlat))
        pins.append(Item(_point(place.position), note, f"#{rank}" * (rank <= _NUMBERED_PLACES)))
    groups = [
        Group(key, Style(_PLACE_COLOUR, "#f03e3e", 1.5, opacity), items)
        for (_, key, opacity), items in zip(_CHANCE_CLASSES, outlines, strict=True)
    ]
    pin = Style("#ffffff", _PLACE_COLOUR, 1, radius=3.5)
    return [*groups, Group("Place, by rank", pin, pins)]


def _phones(run: Run) -> Iterator[Group]:
    items = [
        Item(_point(place), f"True position of {name}")
        for name, place in (run.simulated_phones or {}).items()
    ]
    yield Group("Simulated phone", Style("#ffffff", "#000000", 0.8, radius=3), items)


# From the bottom up: what makes each layer's groups, and how the layer is shown.
_LAYERS: dict[str, tuple[Callable[[Run], Iterable[Group]], dict[str, bool]]] = {
    "Coverage depth": (_depth, {"is_backdrop": True}),
    "95 % regions": (_regions95, {}),
    "Flight area": (_regions("area"), {}),
    "No-fly zones": (_regions("no_fly"), {}),
    "Targets": (_regions("target"), {"frames_view": True}),
    "Not covered": (_regions("uncovered"), {}),
    "Still to search": (_unsearched, {}),
    "Where to look": (_places, {}),
    "HDOP": (_hdop, {"shown": False}),
    "Flown track": (_track, {"frames_view": True}),
    "Routes": (_routes, {"frames_view": True}),
    "Waypoints": (_waypoints, {}),
    "Emitters": (_emitters, {"frames_view": True}),
    "Heard in one burst": (_bursts, {"shown": False}),
    "Simulated phones": (_phones, {}),
}
