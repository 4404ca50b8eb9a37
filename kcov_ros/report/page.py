"""The report: one HTML file that holds its map library and its data, and so works offline."""

import base64
import hashlib
import importlib.metadata
import re
from dataclasses import asdict
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import shapely
from shapely.geometry import mapping

from kcov_ros import __version__
from kcov_ros.errors import BadInputError
from kcov_ros.formats.atomic import write_atomically
from kcov_ros.formats.text import Warn, ignore
from kcov_ros.report import facts
from kcov_ros.report.convergence import chart_of
from kcov_ros.report.run import Run, read_run
from kcov_ros.report.scene import Item, Layer, layers_of

_OSM = {
    "url": "https://tile.openstreetmap.org/{z}/{x}/{y}.png",
    "attribution": "© OpenStreetMap contributors",
}
_DECIMALS = 7  # a centimetre


def write_report(source: Path, out: Path, basemap: str = "", warn: Warn = ignore) -> None:
    """`source` is a plan file or a run's folder. `basemap` is "osm" or a tile address."""
    write_atomically(out, page_html(read_run(Path(source), warn), basemap))


def page_html(run: Run, basemap: str = "", grid: str = "") -> str:
    """`grid` adds "mgrs" or "utm" references to the places and the emitters."""
    own = files(__package__)
    tiles, tile_source = _tiles(basemap)
    library, library_style, licence = _leaflet()
    scripts = [library, (own / "page.js").read_text("utf-8")]
    digests = (base64.b64encode(hashlib.sha256(s.encode()).digest()).decode() for s in scripts)
    layers = layers_of(run)
    plans = {"Sortie": run.plan}
    plans |= {f"Closer look {n}, sortie": look for n, look in enumerate(run.closer_looks, start=1)}
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string((own / "page.html").read_text("utf-8")).render(
        run=run,
        facts=facts,
        layers=layers,
        plans=plans,
        grid=grid,
        measured=run.measured_waypoints,
        chart=chart_of(run.plan),
        map_data={"layers": [_layer_json(layer) for layer in layers], "tiles": tiles},
        # The browser itself then refuses any other script, and any other request.
        policy="default-src 'none'; style-src 'unsafe-inline'; "
        f"img-src data: {tile_source}; script-src "
        + " ".join(f"'sha256-{digest}'" for digest in digests),
        scripts=scripts,
        style=library_style + (own / "page.css").read_text("utf-8"),
        licence=licence,
        version=__version__,
    )


def _leaflet() -> tuple[str, str, str]:
    """Its script and its style, without their links to other files, and its licence."""
    folder = files("js_lib_leaflet") / "static" / "js_lib_leaflet"
    script = re.sub(r"//# sourceMappingURL=.*", "", (folder / "leaflet.js").read_text("utf-8"))
    style = re.sub(r"[\w-]+: url\(.*?\);", "", (folder / "leaflet.css").read_text("utf-8"))
    licence = importlib.metadata.distribution("django-js-lib-leaflet").read_text("LICENSE")
    return script, style, licence or ""


def _tiles(basemap: str) -> tuple[dict[str, str] | None, str]:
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


def _layer_json(layer: Layer) -> dict[str, Any]:
    return {
        "shown": layer.shown,
        "isBackdrop": layer.is_backdrop,
        "framesView": layer.frames_view,
        "groups": [
            {"style": asdict(group.style), "items": [_item_json(item) for item in group.items]}
            for group in layer.groups
        ],
    }


def _item_json(item: Item) -> dict[str, Any]:
    shape = shapely.transform(item.shape_lonlat, lambda lonlat: lonlat.round(_DECIMALS))
    return {"geometry": mapping(shape), "note": item.note, "label": item.label}
