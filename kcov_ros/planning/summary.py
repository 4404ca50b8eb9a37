"""The figures that a plan carries, and their short reading."""

from typing import TYPE_CHECKING, Any

import numpy as np
from shapely.geometry.base import BaseGeometry

from kcov_ros.coverage.discs import Discs
from kcov_ros.coverage.hdop import hdop
from kcov_ros.geo.lattice import even_samples
from kcov_ros.geo.local import LocalSite
from kcov_ros.geo.site import Site
from kcov_ros.planning.plan import Plan, Sortie
from kcov_ros.settings.plan import PlanSettings

if TYPE_CHECKING:  # these load the solvers, which a ground station has no use for
    from kcov_ros.planning.fleet import Fleet
    from kcov_ros.planning.selection import Selection

_HDOP_SAMPLES = 12_000
_POOR_HDOP = 10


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
        for value in np.quantile(hdops, [0.5, 0.95], method="higher")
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
    return {
        "lower_bound": int(selection.lower_bound) if selection else 0,
        "solver": settings.solver if selection else "given",
        "backend": solution.backend if solution else None,
        "candidates": selection.candidates if selection else 0,
        "history": [[round(s, 3), int(n)] for s, n in solution.history] if solution else [],
        "solver_details": details,
        "notes": list(selection.notes) if selection else [],
    }


def caveats(site: Site, figures: dict[str, Any], settings: PlanSettings) -> list[str]:
    """What an operator must know before flying."""
    notes = []
    if figures["covered_fraction"] < 1:
        rule = "The lattice rule leaves gaps. " if settings.coverage == "lattice" else ""
        notes.append(
            f"{rule}{max(1 - figures['covered_fraction'], 1e-4):.2%} of the target area is heard "
            f"by fewer than {settings.k} waypoints, and is marked as uncovered."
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
    minutes, seconds = divmod(round(figures["duration_s"]), 60)
    solver = figures["solver"] + (f" on {figures['backend']}" if figures["backend"] else "")
    if (start := figures.get("solver_details", {}).get("start_count")) and figures.get("history"):
        solver += f", from {start} waypoints to {figures['history'][-1][1]}"
    bound = f" (lower bound {figures['lower_bound']})" if figures["lower_bound"] else ""
    hdops = [figures.get(name) or "unbounded" for name in ("hdop_median", "hdop_p95")]
    percent = np.floor(figures["covered_fraction"] * 10_000) / 100  # never rounded up to 100
    route = f"{figures['length_m']:,.0f} m, {minutes} min {seconds} s"
    if len(plan.sorties) > 1:
        vehicles = len({sortie.vehicle for sortie in plan.sorties})
        route += f", in {len(plan.sorties)} sorties by {vehicles} vehicle{'s' * (vehicles > 1)}"
    rows = [
        ("Waypoints", f"{figures['waypoints']}{bound}"),
        ("Route", route),
        ("Coverage", f"{percent:g} % of the area is heard {plan.settings.get('k', 'k')} times"),
        ("HDOP", f"median {hdops[0]}, 95th percentile {hdops[1]}"),
        ("Solver", solver),
        *(("Note", note) for note in figures.get("notes", [])),
    ]
    return "\n".join(f"{name:<10} {text}" for name, text in rows)
