"""The report: one HTML file that holds its map library and its data, and so works offline."""

import base64
import hashlib
from importlib.resources import files
from pathlib import Path

import jinja2

from kcov_ros import __version__
from kcov_ros.formats.atomic import write_atomically
from kcov_ros.parsing.text import Warn, ignore
from kcov_ros.report import facts
from kcov_ros.report.convergence import chart_of
from kcov_ros.report.run import Run, read_run
from kcov_ros.report.scene import layer_json, layers_of
from kcov_ros.report.web_map import leaflet_licence, map_script, map_style, tiles_of


def write_report(source: Path, out: Path, basemap: str = "", warn: Warn = ignore) -> None:
    """Write the HTML report of a plan file or a run's folder. `basemap` is "osm" or a URL."""
    write_atomically(out, page_html(read_run(Path(source), warn), basemap))


def page_html(run: Run, basemap: str = "", grid: str = "") -> str:
    """The report's HTML. `grid` adds "mgrs" or "utm" references to places and emitters."""
    own = files(__package__)
    tiles, tile_source = tiles_of(basemap)
    scripts = [map_script(), (own / "page.js").read_text("utf-8")]
    digests = (base64.b64encode(hashlib.sha256(s.encode()).digest()).decode() for s in scripts)
    plans = {"Sortie": run.plan}
    plans |= {f"Closer look {n}, sortie": look for n, look in enumerate(run.closer_looks, start=1)}
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string((own / "page.html").read_text("utf-8")).render(
        run=run,
        facts=facts,
        plans=plans,
        grid=grid,
        measured=run.measured_waypoints,
        chart=chart_of(run.plan),
        map_data={"layers": [*map(layer_json, layers_of(run))], "tiles": tiles},
        # The browser itself then refuses any other script, and any other request.
        policy="default-src 'none'; style-src 'unsafe-inline'; "
        f"img-src data: {tile_source}; script-src "
        + " ".join(f"'sha256-{digest}'" for digest in digests),
        scripts=scripts,
        style=map_style() + (own / "page.css").read_text("utf-8"),
        licence=leaflet_licence(),
        version=__version__,
    )
