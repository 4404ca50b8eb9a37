"""The report's layers, and the station's own, each drawn only when a page asks for it."""

import gzip
import json
import secrets
import threading
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import shapely

from kcov_ros.client.shared_station import SharedStation
from kcov_ros.errors import BadInputError
from kcov_ros.geo.site import Region
from kcov_ros.report import scene
from kcov_ros.report.run import Run
from kcov_ros.report.scene import Group, Item, MapLayer, Style
from kcov_ros.station.draft import Draft
from kcov_ros.station.watch import SearchWatch
from kcov_ros.types.plan import Plan

# From the bottom up: the parts of the search that each is drawn from, and whether it is shown.
_LAYERS = {
    "Targets": (("site",), True),
    "POD so far": (("places",), True),
    "Coverage depth": (("plan",), False),
    "95 % regions": (("emitters",), False),
    "Flight area": (("site",), True),
    "No-fly zones": (("site",), True),
    "Not covered": (("plan",), True),
    "Still to search": (("plan", "measured"), False),
    "Where to look": (("places",), True),
    "HDOP": (("plan",), False),
    "Flown track": (("track",), True),
    "Route being flown": (("plan", "flown"), True),
    "Routes": (("plan",), True),
    "Waypoints": (("plan", "measured"), True),
    "Emitters": (("emitters",), True),
    "Heard in one burst": (("emitters",), False),
}
# The least POD, its key in the legend, and its colour. None is green, since none clears a place.
_POD_CLASSES = (
    (0, "Under 50 %", "#ffe066"),
    (0.5, "50 to 90 %", "#c5e3f7"),
    (0.9, "Over 90 %", "#6cb2e4"),
)
# In place of the report's, which would vanish in sunlight or hide the POD. By the group's key.
_STYLES = {
    "Targets": Style("#3d2500", "#ffd43b", 1, 0.75),
    "No-fly zones": Style("#000000", "#212529", 2, 0.6),
    "Not measured": Style("#1c3f94", "#ffffff", 2, radius=5),
    "Flown track": Style("#0ca678", width=5),
    "Chance under 15 %": Style("#d90000", width=1.5, dashed=True),
    "Chance 15 to 50 %": Style("#d90000", width=1.5),
    "Chance over 50 %": Style("#d90000", width=3.5),
}
_OLD_ROUTE = Style("#d9480f", width=4, dashed=True)


class LiveLayers:
    def __init__(self, station: SharedStation, watch: SearchWatch, draft: Draft) -> None:
        self._station, self._watch, self._draft = station, watch, draft
        self._process = secrets.token_hex(4)  # counts begin anew if the desk does
        self._drawn: dict[str, tuple[str, bytes]] = {}
        self._drawing = {title: threading.Lock() for title in _LAYERS}

    def state(self) -> list[dict[str, Any]]:
        return [
            {"title": title, "version": self._version(title), "shown": shown}
            for title, (_, shown) in _LAYERS.items()
        ]

    def packed(self, title: str) -> bytes:
        """The layer as JSON, gzipped for a tablet on a weak link."""
        if title not in _LAYERS:
            raise BadInputError(f"There is no layer {title!r}.")
        with self._drawing[title]:
            version = self._version(title)
            if self._drawn.get(title, ("",))[0] != version:
                text = json.dumps(scene.layer_json(self._draw(title)), separators=(",", ":"))
                self._drawn[title] = version, gzip.compress(text.encode(), 1)
            return self._drawn[title][1]

    def _version(self, title: str) -> str:
        changes = {**self._watch.changes, "site": self._draft.changes}
        has_rows = bool(self._watch.heard.rows) and "site" not in _LAYERS[title][0]
        return f"{self._process} {has_rows} {[changes.get(part, 0) for part in _LAYERS[title][0]]}"

    def _draw(self, title: str) -> MapLayer:
        site, watch = self._draft.site, self._watch
        regions = [*site.targets, *site.no_fly, *site.area]
        with self._station.turn:
            run = watch.run()
            tracks = [list(track) for track in watch.tracks]
            older = watch.outdated()
        own: dict[str, Callable[[], list[Group]]] = {
            "Targets": lambda: [scene.region_group("target", site.targets)],
            "Flight area": lambda: [scene.region_group("area", site.area)],
            "No-fly zones": lambda: _zone_groups(site.no_fly),
            "POD so far": lambda: _pod_groups(run),
            "Flown track": lambda: [scene.track_group(tracks)],
            "Route being flown": lambda: [_old_routes(older)],
        }
        if title not in own:
            return _for_the_field(scene.layer_of(run, title)) if run else MapLayer(title, [])
        lon = regions[0].shape_lonlat.bounds[0] if regions else run.plan.origin.lon if run else 0
        frames_view = title == "Targets" or not site.targets
        return _for_the_field(
            scene.tidied(MapLayer(title, own[title](), frames_view=frames_view), lon)
        )


def _for_the_field(layer: MapLayer) -> MapLayer:
    """The layer restyled for outdoors, with no emitter labels or place pins."""
    groups = [
        Group(
            group.key,
            _STYLES.get(group.key, group.style),
            group.items
            if layer.title != "Emitters"
            else [replace(i, label="") for i in group.items],
        )
        for group in layer.groups
        if group.key != "Place, by rank"
    ]
    return replace(layer, groups=groups, is_backdrop=False)  # the targets' fill would hide one


def _zone_groups(zones: Sequence[Region]) -> list[Group]:
    middles = [zone.shape_lonlat.representative_point() for zone in zones]
    labels = [Item(middle, label="No fly") for middle in middles]
    return [Group("No-fly zones", Style(), labels), scene.region_group("no_fly", zones)]


def _pod_groups(run: Run | None) -> list[Group]:
    """The places shaded by POD, as one shape for each class, which draws far faster."""
    outlines = defaultdict(list)
    for place in run.places if run else ():
        shade = sum(place.pod >= least for least, _, _ in _POD_CLASSES[1:])
        outlines[shade].append(place.shape_lonlat)
    return [
        Group(
            key,
            Style("#3d2500", colour, 1, 0.9),
            [Item(shapely.multipolygons(shapely.get_parts(shapes)))],
        )
        for index, (_, key, colour) in enumerate(_POD_CLASSES)
        if (shapes := outlines[index])
    ]


def _old_routes(plans: list[Plan]) -> Group:
    routes = [
        Item(scene.route_line(sortie.stops), f"Plan {plan.id}, which is still being flown")
        for plan in plans
        for sortie in plan.sorties
    ]
    return Group("Route being flown", _OLD_ROUTE, routes)
