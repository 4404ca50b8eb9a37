"""The files that the page saves: the report, and what a ground team or an office takes over."""

import tempfile
from dataclasses import replace
from pathlib import Path

from kcov_ros.errors import BadInputError, CannotBeMetError
from kcov_ros.formats.measurements import write_measurements
from kcov_ros.formats.places import places_gpx, places_kml, write_places
from kcov_ros.formats.plan_file import write_plan
from kcov_ros.geo.frame import GeoPoint
from kcov_ros.report.page import page_html
from kcov_ros.report.run import Run

_GRID = "mgrs"


def search_file(run: Run, name: str) -> bytes:
    """The contents of one of the files of a whole search."""
    newest = [run.plan, *run.closer_looks][-1]
    writers = {
        "report.html": lambda path: path.write_text(page_html(run, grid=_GRID), "utf-8"),
        "plan.geojson": lambda path: write_plan(newest, path),
        "measurements.csv": lambda path: write_measurements(run.measurements or [], path),
        "places.kml": lambda path: write_places(run.places, path, _GRID),
        "places.gpx": lambda path: write_places(run.places, path, _GRID),
    }
    if name not in writers:
        raise BadInputError(f"There is no file {name!r}. Choose one of: {', '.join(writers)}.")
    if name.startswith("places") and not run.places:
        raise CannotBeMetError("No places have been ranked yet.")
    with tempfile.TemporaryDirectory(prefix="kcov-") as folder:
        writers[name](Path(folder) / name)
        return (Path(folder) / name).read_bytes()


def place_file(run: Run, name: str, place_name: str, near: GeoPoint) -> bytes:
    """One place as KML or GPX, found by name and position, since its rank may have changed."""
    writers = {"place.kml": places_kml, "place.gpx": places_gpx}
    if name not in writers:
        raise BadInputError(f"There is no file {name!r} of one place.")
    named = [
        (abs(place.position.lat - near.lat) + abs(place.position.lon - near.lon), index)
        for index, place in enumerate(run.places)
        if place.name.startswith(place_name)
    ]
    if not named:
        raise CannotBeMetError("That place is no longer in the list.")
    index = min(named)[1]
    return writers[name]([run.places[index]], _GRID, index + 1).encode()


def with_caveats(run: Run, *, is_rehearsal: bool, is_flying: bool, has_gaps: bool) -> Run:
    """The run, with the warnings that a report saved in the field needs."""
    caveats = {
        "This is a rehearsal, not a real search.": is_rehearsal,
        "This report was saved during a flight.": is_flying,
        "The flown track has only what the station heard. Its gaps are straight lines.": has_gaps,
    }
    return replace(run, unread=[text for text, applies in caveats.items() if applies])
