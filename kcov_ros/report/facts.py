"""The report's figures and tables, as text."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from kcov_ros.formats.exports.maps import stop_kinds
from kcov_ros.formats.places import chance_text
from kcov_ros.geo.frame import GeoPoint, LocalFrame
from kcov_ros.geo.grid import position_text
from kcov_ros.geo.longitude import wrapped
from kcov_ros.planning.summary import gains_text, has_left_lattice
from kcov_ros.report.run import Run
from kcov_ros.routing.timing import leg_s, takeoff_s
from kcov_ros.types.likely_place import leading
from kcov_ros.types.plan import Plan, Sortie

Row = dict[str, Any]
_FIRST_PLACES, _MOST_PLACES = 10, 500


def clock(seconds: float) -> str:
    minutes, second = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}"


def duration(seconds: float) -> str:
    minutes = round(seconds / 60)
    return f"{minutes // 60} h {minutes % 60} min" if minutes >= 60 else f"{max(minutes, 1)} min"


def distance(metres: float) -> str:
    return f"{metres / 1000:,.2f} km" if metres >= 1000 else f"{metres:.0f} m"


def share(fraction: float) -> str:
    """A fraction as a percentage, rounded down so that 100 % means all."""
    return f"{math.floor(fraction * 1000 + 1e-9) / 10:g} %"


def headline(run: Run) -> list[tuple[str, str]]:
    """The report's main figures, each with its caption."""
    plan, summary = run.plan, run.plan.summary
    figures = [
        (f"{len(plan.waypoints):,}", "waypoints"),
        (distance(sum(sortie.length_m for sortie in plan.sorties)), "route"),
    ]
    if (seconds := summary.get("duration_s")) is not None:
        figures.append((duration(seconds), "planned time"))
    if (covered := summary.get("covered_fraction")) is not None:
        figures.append((share(covered), f"planned to be heard {plan.settings.get('k', 3)} times"))
    if (measured := run.measured_waypoints) is not None:
        done = sum(stop.waypoint in measured for stop in plan.waypoints)
        figures.append((f"{done} of {len(plan.waypoints)}", "waypoints measured"))
    if run.emitters is not None:
        lasting = [found for found in run.emitters if found.id not in run.fleeting]
        located = sum(found.position is not None for found in lasting)
        if lasting or not run.emitters:
            figures.append((f"{located} of {len(lasting)}", "emitters located"))
        if brief := len(run.emitters) - len(lasting):
            figures.append((f"{brief:,}", "single bursts heard"))
    return figures


def alerts(run: Run) -> Iterator[str]:
    """Yield the warnings that a reader needs before trusting that a silent place is empty."""
    if run.result and run.result.get("outcome", "completed") != "completed":
        yield f"The mission ended as {run.result['outcome']}. {run.result.get('message') or ''}"
    measured = run.measured_waypoints
    if measured is not None and (missed := {s.waypoint for s in run.plan.waypoints} - measured):
        yield f"Waypoints not measured: {len(missed)}. The map marks what is still to search."
    if run.plan.uncovered:
        yield "Some of the targets are not covered. The map marks them."
    yield from run.unread


def gap(plan: Plan) -> str:
    count, bound = len(plan.waypoints), plan.summary.get("lower_bound")
    if not bound or bound > count:
        return "not known for this plan"
    if has_left_lattice(plan.summary):
        lattice = plan.summary["lattice"]
        return (
            f"{lattice['lower_bound']:,} on the {lattice['spacing_m']:.3g} m lattice, where the "
            f"solver needed {lattice['waypoints']:,}. Classical steps left it: "
            f"{gains_text(plan.summary)}"
        )
    if bound == count:
        return f"{bound:,}; gap 0, so no plan on these candidates has fewer waypoints"
    return f"{bound:,}; gap {count - bound:,} ({(count - bound) / bound:.1%})".replace("%", " %")


def backend_line(plan: Plan) -> str:
    backend = str(plan.summary.get("backend") or "")
    if not backend or backend == "none":
        return "No quantum circuit was run for this plan."
    details = plan.summary.get("solver_details")
    if isinstance(details, dict) and details.get("windows") == 0:
        return f"No circuit ran on the {backend} back end: the cover is the greedy start."
    if backend.startswith("uniform"):
        return "The uniform back end flips coins in place of running circuits. It is the control."
    if backend.startswith("ibm") and "local mode" not in backend:
        return (
            f"Circuits were sent to the quantum device {backend}. No quantum advantage is claimed."
        )
    return (
        f"Circuits were simulated on a classical computer, by the {backend} back end. This is no "
        "quantum advantage: what can be simulated can also be enumerated."
    )


def summary_rows(plan: Plan) -> list[tuple[str, str]]:
    summary, settings = plan.summary, plan.settings

    def hdop(key: str) -> str:
        return "unbounded" if summary.get(key) is None else f"{summary[key]:.1f}"

    rows = {
        "Waypoints": f"{len(plan.waypoints):,}",
        "Lower bound": gap(plan),
        "Sorties": f"{len(plan.sorties)}",
        "Vehicles": f"{len({sortie.vehicle for sortie in plan.sorties})}",
        "Radio range": "range_m" in settings and f"{settings['range_m']:g} m",
        "Ground radius": summary.get("radius_m") and f"{summary['radius_m']:.1f} m",
        "Ground": summary.get("ground"),
        "HDOP": "hdop_median" in summary
        and f"median {hdop('hdop_median')}, 95th percentile {hdop('hdop_p95')}",
        "Candidates": summary.get("candidates") and f"{summary['candidates']:,}",
        "Solver": summary.get("solver"),
        "Back end": summary.get("backend"),
        "Planning time": summary.get("planning_s") and f"{summary['planning_s']:.1f} s",
        "Plan id": plan.id,
    }
    return [(title, str(text)) for title, text in rows.items() if text]


def place_rows(run: Run, grid: str = "") -> tuple[list[Row], list[Row]]:
    """Table rows for the likeliest places, and for those after them."""
    rows = [
        {
            "rank": rank,
            "name": place.name,
            "chance": chance_text(place.probability),
            "pod": chance_text(place.pod),
            **_position_cells(place.position, grid),
        }
        for rank, place in enumerate(run.places[:_MOST_PLACES], start=1)
    ]
    first = min(len(leading(run.places)), _FIRST_PLACES)
    return rows[:first], rows[first:]


def _position_cells(point: GeoPoint, grid: str) -> Row:
    cells = {"lat": f"{point.lat:.6f}", "lon": f"{wrapped(point.lon):.6f}"}
    return cells | {"reference": grid and position_text(point, grid)}


def emitter_rows(run: Run, grid: str = "") -> Iterator[Row]:
    frame, phones = LocalFrame(run.plan.origin), run.simulated_phones or {}
    packets = Counter(row.emitter for row in run.measurements or ())
    for found in sorted(run.emitters or (), key=lambda found: found.radius95_m or math.inf):
        row: Row = {"id": found.id, "packets": packets[found.id] or "", "reason": found.reason}
        row["loudest"] = position_text(found.loudest, grid) if found.loudest else ""
        row["is_fleeting"] = found.id in run.fleeting
        if place := found.position:
            row |= _position_cells(place, grid)
            row["radius"] = f"{found.radius95_m:.0f} m"
            if found.id in phones:
                off_m = math.dist(frame.point_to_enu(place), frame.point_to_enu(phones[found.id]))
                row["error"] = f"{off_m:.0f} m"
        yield row
    for name in sorted(phones.keys() - {found.id for found in run.emitters or ()}):
        yield {"id": name, "reason": "A simulated phone that was not found."}


def stop_rows(plan: Plan, sortie: Sortie, measured: set[int] | None) -> Iterator[Row]:
    """Yield a table row for each stop, with the leg to it and its time from take-off."""
    stops, motion = sortie.stops, plan.motion
    enu_m = LocalFrame(plan.origin).points_to_enu(stops)
    legs_m = np.hypot(*np.diff(enu_m, axis=0, prepend=enu_m[:1]).T)
    up_m = np.diff([stop.alt_m for stop in stops], prepend=stops[0].alt_m)
    time_s = takeoff_s(stops[0].alt_m, motion) if math.dist(*enu_m[[0, -1]]) < 0.1 else 0.0
    for kind, stop, leg_m, flown_s in zip(
        stop_kinds(sortie), stops, legs_m, leg_s(legs_m, up_m, motion), strict=True
    ):
        time_s += flown_s
        is_known = stop.is_hover and measured is not None
        yield {
            "kind": kind,
            "name": stop.waypoint if stop.is_hover else kind,
            "lat": f"{stop.lat:.6f}",
            "lon": f"{wrapped(stop.lon):.6f}",
            "alt": f"{stop.alt_m:.1f}",
            "leg": f"{leg_m:,.0f}",
            "time": clock(time_s),
            "measured": ("yes" if stop.waypoint in (measured or ()) else "no") if is_known else "",
        }
        time_s += (motion.settle_s + plan.dwell_s(stop)) * stop.is_hover
