"""The map in a browser, for the report and the station alike: its script, style and tiles."""

import importlib.metadata
import re
from importlib.resources import files

from kcov_ros.errors import BadInputError

_OSM = {
    "url": "https://tile.openstreetmap.org/{z}/{x}/{y}.png",
    "attribution": "© OpenStreetMap contributors",
}


def map_script() -> str:
    """The map's JavaScript: Leaflet without its source map link, then the class LayerMap."""
    library = re.sub(r"//# sourceMappingURL=.*", "", _leaflet("leaflet.js"))
    return f"{library}\n{(files(__package__) / 'map.js').read_text('utf-8')}"


def map_style() -> str:
    library = re.sub(r"[\w-]+: url\(.*?\);", "", _leaflet("leaflet.css"))
    return library + (files(__package__) / "map.css").read_text("utf-8")


def leaflet_licence() -> str:
    return importlib.metadata.distribution("django-js-lib-leaflet").read_text("LICENSE") or ""


def tiles_of(basemap: str) -> tuple[dict[str, str] | None, str]:
    """The tile layer, and the source from which the page may then load images."""
    if not basemap:
        return None, ""
    tiles = _OSM if basemap.lower() == "osm" else {"url": basemap, "attribution": ""}
    parts = re.fullmatch(r"(?:(https?)://([\w.:-]+|\{s\}\.[\w.:-]+)/)?[^:]*", tiles["url"])
    if not parts or not {"x", "y", "z"} <= set(re.findall(r"\{-?(\w)\}", tiles["url"])):
        raise BadInputError(
            f"The base map {basemap!r} is not a tile address. Give osm, or an address or a "
            "relative path with {z}, {x} and {y} in it."
        )
    if not parts[1]:
        return tiles, "'self' file:"
    return tiles, f"{parts[1]}://{parts[2].replace('{s}', '*')}"


def _leaflet(name: str) -> str:
    return (files("js_lib_leaflet") / "static" / "js_lib_leaflet" / name).read_text("utf-8")
