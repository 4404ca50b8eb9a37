"""The figures in a plan's summary, and their text for the terminal."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from kcov_ros.assessment.pod import SEARCHED_POD, percent
from kcov_ros.coverage.discs import Discs
from kcov_ros.coverage.hdop import hdop
from kcov_ros.geo.lattice import even_samples
from kcov_ros.geo.local import LocalSite
from kcov_ros.geo.site import Site
from kcov_ros.rf.detection import idle_signal
from kcov_ros.settings.plan import PlanSettings
from kcov_ros.settings.signal import SIGNALS
from kcov_ros.types.plan import Plan, Sortie

if TYPE_CHECKING:  # these load the solvers, which a ground station has no use for
    from kcov_ros.planning.hearing import Hearing
    from kcov_ros.planning.selection import Selection
    from kcov_ros.routing.fleet import Fleet

_HDOP_SAMPLES = 12_000
_POOR_HDOP = 10
_HIGH_SHARE = 0.8  # of the range: about 3 dB is then left, even straight down
_FAR_START_M = 3000.0
_LONG_SORTIE_S, _LONGEST_BATTERY_S = 1800.0, 7200.0


def of_routes(
    site: LocalSite, fleet: "Fleet", sorties: tuple[Sortie, ...], saved_m: float
) -> dict[str, Any]:
    vehicles = [sortie.vehicle for sortie in sorties]
    flying_s = np.bincount(vehicles, [sortie.duration_s for sortie in sorties])
    return {
        "waypoints": sum(stop.is_hover for sortie in sorties for stop in sortie.stops),
        "length_m": round(sum(sortie.length_m for sortie in sorties), 2),
        "duration_s": round(float(flying_s.max()), 2),
        "sorties": len(sorties),
        "vehicles": len(set(vehicles)),
        "pads": site.frame.to_lonlat(fleet.pads_m)[:, ::-1].round(9).tolist(),
        "shortened_by_m": round(saved_m, 2),
        "ground": "terrain" if fleet.terrain else "flat",
    }


def of_coverage(
    site: LocalSite, hovers: Discs, uncovered: BaseGeometry, settings: PlanSettings
) -> dict[str, Any]:
    hdops = hdop(even_samples(site.targets, _HDOP_SAMPLES), hovers, settings.altitude_m)
    median, p95 = (
        round(float(value), 2) if np.isfinite(value) else None
        for value in (np.sort(hdops)[math.ceil(level * (len(hdops) - 1))] for level in (0.5, 0.95))
    )
    short = uncovered.area / site.targets.area
    figures: dict[str, Any] = {
        # Only a proved cover reads as 1.
        "covered_fraction": 1.0 if uncovered.is_empty else min(max(0, 1 - short), 1 - 1e-9),
        "radius_m": round(settings.radius_m, 3),
        "hdop_median": median,
        "hdop_p95": p95,
    }
    if settings.max_hdop:
        figures["hdop_met_fraction"] = round(float(np.mean(hdops <= settings.max_hdop)), 4)
    if settings.terrain:
        discs = np.column_stack([site.frame.to_lonlat(hovers.centres_m).round(9), hovers.radii_m])
        figures["discs"] = discs.round(9).tolist()
    return figures


def of_selection(selection: "Selection | None", settings: PlanSettings) -> dict[str, Any]:
    solution = selection.solution if selection else None
    details = dict(solution.details) if solution else {}
    details.pop("notes", None)
    gains = selection.gains if selection else ()
    figures: dict[str, Any] = {
        # Off the lattice a plan can beat its bound. Readers rely on a bound that is no larger.
        "lower_bound": min(int(selection.lower_bound), len(selection.hovers)) if selection else 0,
        "solver": settings.solver if selection else "given",
        "backend": solution.backend if solution else None,
        "candidates": selection.candidates if selection else 0,
        "history": [[round(s, 3), int(n)] for s, n in solution.history] if solution else [],
        "solver_details": details,
        "notes": list(selection.notes) if selection else [],
        "gains": [gain._asdict() | {"length_m": round(gain.length_m, 2)} for gain in gains],
    }
    if selection and selection.spacing_m:
        figures["lattice"] = {
            "spacing_m": round(selection.spacing_m, 3),
            "waypoints": len(selection.hovers) + sum(gain.waypoints for gain in gains),
            "lower_bound": int(selection.lower_bound),
        }
    return figures


def of_ground(fleet: "Fleet", hearing: "Hearing") -> dict[str, Any]:
    """Terrain heights for the summary, by which a user can spot a wrong unit or datum."""
    if (terrain := fleet.terrain) is None:
        return {}
    pad_m = float(terrain.ground_at(fleet.pads_m[0])[0])
    under_m = terrain.ground_m[hearing.cells.is_target] - pad_m
    return {
        "pad_elevation_m": round(pad_m, 1),
        "targets_above_pad_m": [round(float(under_m.min()), 1), round(float(under_m.max()), 1)],
        "relief_m": round(float(np.ptp(np.append(under_m, 0))), 1),
    }


def beyond_a_vehicle(
    site: LocalSite, sorties: tuple[Sortie, ...], settings: PlanSettings
) -> list[str]:
    """Notes on a start so far, or a sortie so long, that no multicopter could fly the plan."""
    notes = []
    pad_m = site.frame.point_to_enu(sorties[0].stops[-1].point)
    if (away_m := site.targets.distance(shapely.Point(pad_m))) > _FAR_START_M:
        notes.append(
            f"The start is {away_m / 1000:,.{int(away_m < 10_000)}f} km from the targets. Check "
            "it: degrees and minutes typed as decimal degrees are a common cause."
        )
    longest_s = max(sortie.duration_s for sortie in sorties)
    if longest_s > (_LONGEST_BATTERY_S if settings.endurance_s else _LONG_SORTIE_S):
        remedy = "Check --endurance, which is" if settings.endurance_s else "Give --endurance,"
        notes.append(
            f"One sortie takes {_duration(longest_s)}, and few multicopters fly that long. "
            f"{remedy} one battery's flight time in seconds, to cut the route into sorties."
        )
    return notes


def caveats(site: Site, figures: dict[str, Any], settings: PlanSettings) -> list[str]:
    """Notes on what an operator must know before flying."""
    notes = []
    if figures["covered_fraction"] < 1:
        rule = "The lattice rule leaves gaps. " if settings.coverage == "lattice" else ""
        notes.append(
            f"{rule}{max(1 - figures['covered_fraction'], 1e-4):.2%} of the target area is heard "
            f"by fewer than {settings.k} waypoints, and is marked as uncovered."
        )
    signal = SIGNALS[settings.signal]
    if settings.signal != "beacon" and settings.range_m > signal.reach_m:
        notes.append(
            f"The signal {settings.signal} usually has a range of about {signal.reach_m:g} m. The "
            f"coverage and the POD hold only if your receiver hears it at {settings.range_m:g} m."
        )
    if settings.signal != "beacon" and settings.altitude_m > _HIGH_SHARE * settings.range_m:
        notes.append(
            f"From {settings.altitude_m:g} m the signal {settings.signal} barely reaches the "
            f"ground, within {settings.radius_m:.0f} m of a waypoint, and the least loss silences "
            f"it. If it is safe there, fly lower, as with --altitude {settings.range_m / 2:g}."
        )
    if site.start is None:
        lat, lon = figures["pads"][0]
        notes.append(f"No start was given. Launch from {lat:.6f},{lon:.6f}, or give --start.")
    if not settings.terrain:
        notes.append("The ground is taken as flat, at the height of the launch point.")
    is_poor = figures["hdop_p95"] is None or figures["hdop_p95"] > _POOR_HDOP
    if is_poor and settings.k >= 3 and not settings.max_hdop and figures["covered_fraction"] == 1:
        notes.append(
            "In places the waypoints bunch or line up, and locate a phone poorly. --max-hdop 5 "
            "mends that."
        )
    return notes


def describe(plan: Plan) -> str:
    figures = plan.summary
    solver = figures["solver"] + (f" on {figures['backend']}" if figures["backend"] else "")
    if (start := figures.get("solver_details", {}).get("start_count")) and figures.get("history"):
        solver += f", from {start} waypoints to {figures['history'][-1][1]}"
    hdops = [figures.get(name) or "unbounded" for name in ("hdop_median", "hdop_p95")]
    covered = np.floor(figures["covered_fraction"] * 10_000) / 100  # never rounded up to 100
    route = f"{figures['length_m']:,.0f} m, {_duration(figures['duration_s'])}"
    if len(plan.sorties) > 1:
        vehicles = len({sortie.vehicle for sortie in plan.sorties})
        route += f", in {len(plan.sorties)} sorties by {vehicles} vehicle{'s' * (vehicles > 1)}"
    k = plan.settings.get("k", "k")
    rows = [
        ("Waypoints", f"{figures['waypoints']}{_bound_text(figures)}"),
        ("Route", route),
        ("Coverage", f"{covered:g} % of the area is within range of {k} waypoint{'s' * (k != 1)}"),
        *_listening_rows(plan),
        ("HDOP", f"median {hdops[0]}, 95th percentile {hdops[1]}"),
        *_ground_rows(figures),
        ("Solver", solver),
        *_gain_rows(figures),
        *(("Note", note) for note in figures.get("notes", [])),
    ]
    return "\n".join(f"{name:<10} {text}" for name, text in rows)


def _bound_text(figures: dict[str, Any]) -> str:
    if not figures["lower_bound"]:
        return ""
    if not (lattice := figures.get("lattice")):
        return f" (lower bound {figures['lower_bound']})"
    bound = f"lower bound {lattice['lower_bound']} on the {lattice['spacing_m']:.3g} m lattice"
    return f" ({bound}{', which they have left' * has_left_lattice(figures)})"


def has_left_lattice(figures: dict[str, Any]) -> bool:
    """If so, the lower bound says nothing of how few waypoints the plan could have."""
    return any(gain["step"] != "exchange" for gain in figures.get("gains", ()))


def gains_text(figures: dict[str, Any]) -> str:
    texts = []
    for gain in figures.get("gains", ()):
        count, saved_m = gain["waypoints"], round(gain["length_m"])
        saved = [f"{count} waypoint{'s' * (count > 1)}"] * (count > 0)
        saved += [f"{saved_m:,} m"] * (saved_m > 0 or not count)
        added = f" for {-saved_m:,} m more" * (saved_m < 0)
        texts.append(f"{gain['step']} saved {' and '.join(saved)}{added}")
    return "; ".join(texts)


def _gain_rows(figures: dict[str, Any]) -> list[tuple[str, str]]:
    return [("Classical", gains_text(figures))] if figures.get("gains") else []


def _duration(seconds: float) -> str:
    minutes, rest_s = divmod(round(seconds), 60)
    return f"{minutes} min {rest_s} s" if minutes < 120 else f"{seconds / 3600:.1f} hours"


def _listening_rows(plan: Plan) -> list[tuple[str, str]]:
    figures, rows = plan.summary, []
    if "listen_met" in figures and plan.waypoints:
        dwells_s = sorted({plan.dwell_s(stop) for stop in plan.waypoints})
        span = f"{dwells_s[0]:g}" + f" to {dwells_s[-1]:g}" * (len(dwells_s) > 1)
        where = "every" if figures["listen_met"] else "not every"
        listening = f"{where} place is within range for {plan.settings['listen_s']:g} s"
        rows.append(("Listening", f"{listening}, with dwells of {span} s"))
    if "pod_mean" not in figures:  # a plan of the first release
        return [("POD", "not known. Being within range is not being heard: phones send rarely.")]
    label = idle_signal(str(plan.settings.get("signal", "beacon"))).label
    pod = (
        f"{percent(figures['pod_mean'])} chance of hearing {label} at all, "
        f"{percent(figures['pod_worst'])} at the worst place"
    )
    warning = "Silence does not clear a building."
    if figures["pod_mean"] < SEARCHED_POD and not plan.settings.get("listen_s"):
        warning += " Idle phones send rarely: --signal wifi listens for long enough."
    return [*rows, ("POD", pod), ("", warning)]


def _ground_rows(figures: dict[str, Any]) -> list[tuple[str, str]]:
    if "pad_elevation_m" not in figures:
        return []
    low_m, high_m = figures["targets_above_pad_m"]
    text = (
        f"the pad is at {figures['pad_elevation_m']:,.0f} m; the relief is "
        f"{figures['relief_m']:,.0f} m, with the targets {low_m:+,.0f} to {high_m:+,.0f} m from it"
    )
    return [("Ground", text)]
