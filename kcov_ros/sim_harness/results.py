"""The files that a run leaves, made from what is on disk, so that a fault loses none of them."""

import itertools
import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import shapely

from kcov_ros.assessment.pod import achieved_pod
from kcov_ros.flight.journal import read_journal
from kcov_ros.formats import antimeridian
from kcov_ros.formats.atomic import write_atomically
from kcov_ros.formats.emitters import describe, write_emitters
from kcov_ros.formats.measurements import write_measurements
from kcov_ros.formats.places import describe_place, write_places
from kcov_ros.formats.track import TrackPoint, write_track
from kcov_ros.geo.frame import Floats, GeoPoint, LocalFrame
from kcov_ros.geo.longitude import wrapped
from kcov_ros.report.page import write_report
from kcov_ros.rf.detection import flights_of
from kcov_ros.rf.localize import localize
from kcov_ros.rf.search_log import SearchLog
from kcov_ros.rf.where_to_look import likely_places
from kcov_ros.ros.node_specs import in_force
from kcov_ros.settings.base import Value
from kcov_ros.settings.localize import LocalizeSettings
from kcov_ros.settings.radio import RadioSettings
from kcov_ros.sim_harness.folder import RunFolder
from kcov_ros.sim_models.radio import Phone, RadioScene, read_names
from kcov_ros.types.estimate import Estimate
from kcov_ros.types.likely_place import LikelyPlace
from kcov_ros.types.measurement import Measurement
from kcov_ros.types.plan import Plan

_FORMAT = 1
_DISARMED_GAP_S = 1.0  # the simulator writes two points a second while a vehicle is armed


def write_results(
    folder: RunFolder, given: Mapping[str, Value], ending: Mapping[str, Any]
) -> dict[str, Any]:
    """Write the run's result files, and return run.json: `ending` and the run's figures."""
    plans, track = folder.plans(), true_track(folder)
    sweep = plans[0]
    journals = [read_journal(file) for file in sorted(folder.state.glob("journal-*.jsonl"))]
    rows = measurements(folder)
    write_track(track, folder.path / "track.csv")
    write_measurements(rows, folder.path / "measurements.csv")
    radio = RadioSettings.pick(in_force("sim_vehicle", given))
    scene = RadioScene.for_plan(folder.replaced_plan() or sweep, radio)
    # Runs of the first release named each phone by its id.
    names = read_names(folder.state.glob("truth*")) or {each.id: each.id for each in scene.devices}
    devices = {each.id: each for each in scene.devices}
    behind = {row.emitter: devices[names[row.emitter]] for row in rows if row.emitter in names}
    write_atomically(folder.path / "truth.geojson", _truth(scene.devices, behind))
    locating, log = LocalizeSettings.pick(in_force("localizer", given)), SearchLog.of(rows, plans)
    places, estimates = likely_places(log, locating, sweep), localize(rows, locating, sweep)
    fleeting = log.fleeting()
    write_places(places, folder.path / "places.geojson")
    for name in ("emitters.geojson", "emitters.kml"):
        write_emitters(estimates, folder.path / name, places=places, fleeting=fleeting)

    frame = LocalFrame(sweep.origin)
    flown = [plan for plan in plans if plan is sweep or any(plan.id in j.plans for j in journals)]
    hovers = [stop for plan in flown for stop in plan.waypoints]
    hovers += [stop for journal in journals for stop in journal.measured]  # as before a replan
    summary = {
        "format": _FORMAT,
        **ending,
        "waypoints": len({stop.waypoint for stop in hovers}),
        "measured": sum(len(journal.measured) for journal in journals),
        "missed": [
            {"waypoint": stop.waypoint, "cause": cause}
            for journal in journals
            for stop, cause in journal.missed.items()
        ],
        "refine_waypoints": sum(len(plan.waypoints) for plan in flown[1:]),
        "vehicles": _vehicles(sweep, track),
        "least_distance_m": _least_distance_m(track, frame),
        "phones": len(scene.phones),
        "phones_heard": len(set(scene.phones) & set(behind.values())),
        "others_heard": len(set(behind.values()) - set(scene.phones)),
        "places": [_with_truth(each, scene.phones) for each in places],
        "emitters": [
            _against_truth(each, behind.get(each.id), frame) | {"one_burst": each.id in fleeting}
            for each in estimates
        ],
        **achieved_pod(sweep, _listened_flights(folder, track, frame)),
        "plan": sweep.summary,
    }
    write_atomically(folder.path / "run.json", json.dumps(summary, indent=1) + "\n")
    write_report(folder.path, folder.path / "report.html")
    return summary


def measurements(folder: RunFolder) -> list[Measurement]:
    rows = [row for file in folder.state.glob("journal-*.jsonl") for row in read_journal(file).rows]
    return sorted(rows, key=lambda row: row.time_s)


def true_track(folder: RunFolder) -> list[TrackPoint]:
    points = []
    for file in folder.state.glob("truth*/track-*.csv"):
        vehicle = int(file.stem.removeprefix("track-"))
        for line in file.read_text(encoding="utf-8").split("\n")[1:-1]:  # a kill may tear the last
            time_s, lat, lon, alt_m = map(float, line.split(","))
            points.append(TrackPoint(time_s, lat, lon, alt_m, vehicle))
    return sorted(points, key=lambda point: point.time_s)


def _vehicles(plan: Plan, track: Sequence[TrackPoint]) -> list[dict[str, Any]]:
    """Each vehicle's time from arming to disarming, summed over its flights, beside the plan's."""
    vehicles = []
    for index in sorted({sortie.vehicle for sortie in plan.sorties}):
        steps_s = np.diff([point.time_s for point in track if point.vehicle == index])
        planned_s = [sortie.duration_s for sortie in plan.sorties if sortie.vehicle == index]
        vehicles.append(
            {
                "vehicle": index,
                "sorties": len(planned_s),
                "predicted_s": round(sum(planned_s), 1),
                "flown_s": round(float(steps_s[steps_s < _DISARMED_GAP_S].sum()), 1),
            }
        )
    return vehicles


def _least_distance_m(track: Sequence[TrackPoint], frame: LocalFrame) -> float | None:
    """The least distance between any two vehicles. One on the ground stays where it landed."""
    times_s = np.array([point.time_s for point in track])
    paths = []
    for index in {point.vehicle for point in track}:
        own = np.array([(p.time_s, p.lon, p.lat, p.alt_m) for p in track if p.vehicle == index])
        axes_m = (*frame.to_enu(own[:, 1:3]).T, own[:, 3])
        paths.append(np.array([np.interp(times_s, own[:, 0], axis) for axis in axes_m]))
    gaps_m = [np.linalg.norm(a - b, axis=0).min() for a, b in itertools.combinations(paths, 2)]
    return round(float(min(gaps_m)), 1) if gaps_m else None


def _listened_flights(
    folder: RunFolder, track: Sequence[TrackPoint], frame: LocalFrame
) -> list[Floats]:
    """Each flight's track, cut where its receiver died or PX4's failsafe took over."""
    flights = []
    for vehicle in {point.vehicle for point in track}:
        files = folder.state.glob(f"truth*/events-{vehicle}.jsonl")
        lines = [line for file in files for line in file.read_text("utf-8").split("\n")[:-1]]
        deaf_s = [
            event["time"]
            for event in map(json.loads, lines)
            if event.get("name") == "receiver-dead" or event.get("by") == "failsafe"
        ]
        own = (point for point in track if point.vehicle == vehicle)
        for flight in flights_of(own, frame, _DISARMED_GAP_S):
            until_s = min((each for each in deaf_s if each >= flight[0, 0]), default=np.inf)
            flights.append(flight[flight[:, 0] <= until_s])
    return flights


def _against_truth(estimate: Estimate, phone: Phone | None, frame: LocalFrame) -> dict[str, Any]:
    error_m = None
    if phone and estimate.position:
        true_m = frame.point_to_enu(GeoPoint(phone.lat, phone.lon))
        error_m = round(float(np.linalg.norm(frame.point_to_enu(estimate.position) - true_m)), 1)
    return describe(estimate) | {"error_m": error_m, "truth": phone and phone.id}


def _with_truth(place: LikelyPlace, phones: Sequence[Phone]) -> dict[str, Any]:
    lon = place.position.lon
    outline = antimeridian.continuous(place.shape_lonlat, lon)
    held = [p.id for p in phones if shapely.intersects_xy(outline, wrapped(p.lon, lon), p.lat)]
    return describe_place(place) | {"truth": held}


def _truth(devices: Sequence[Phone], behind: Mapping[str, Phone]) -> str:
    """The devices' true positions as GeoJSON. One heard under one name has that as its `id`."""
    names = defaultdict(list)
    for name, device in behind.items():
        names[device].append(name)
    features = [
        {
            "type": "Feature",
            "properties": {
                "role": device.role,
                "id": names[device][0] if len(names[device]) == 1 else device.id,
                "device": device.id,
                "names": names[device],
                "address": device.address or None,
                "alt_m": round(device.alt_m, 2),
            },
            "geometry": {"type": "Point", "coordinates": [device.lon, device.lat]},
        }
        for device in devices
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}) + "\n"
