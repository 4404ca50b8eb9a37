"""How fine a lattice the solver is given: as fine as memory and the time limit allow."""

import math

from shapely.geometry.base import BaseGeometry

from kcov_ros.coverage.cells import SAFETY_M
from kcov_ros.errors import BadInputError
from kcov_ros.geo.lattice import lattice_near
from kcov_ros.planning.hearing import LEAST_HOVER_GAP_M
from kcov_ros.settings.plan import SHORTEST_LIMIT_S, PlanSettings

_MOST_ENTRIES = 200_000_000  # of the matrix; planning then takes several GB
_ENTRIES_PER_S = 1e6  # of the time limit; a finer lattice would leave the solver too few steps


def spacing_m(settings: PlanSettings) -> float:
    """The lattice spacing that was asked for, or the default."""
    return settings.spacing_m or default_spacing_m(settings)


def default_spacing_m(settings: PlanSettings, steps: int = 4) -> float:
    """Just under r / `steps`, so that the points so many steps away lie inside a disc."""
    return max((settings.radius_m - 5 * SAFETY_M) / steps, LEAST_HOVER_GAP_M / 2)


def solver_spacing_m(targets_enu: BaseGeometry, settings: PlanSettings) -> float:
    """The spacing of the solver's lattice, made coarser if time is short.

    Under the area rule it is never finer than the default: the matrix grows with the sixth power of
    the fineness, so finer lattices are left to a later step.
    """
    if settings.coverage == "lattice":
        return spacing_m(settings)
    finest_m = max(spacing_m(settings), default_spacing_m(settings))
    ladder_m = [max(finest_m, default_spacing_m(settings, steps)) for steps in (4, 3, 2)]
    near_m2 = len(lattice_near(targets_enu, ladder_m[-1], settings.radius_m)) * ladder_m[-1] ** 2
    check_size(targets_enu, near_m2 / finest_m**2, finest_m, settings)
    most = _ENTRIES_PER_S * max(settings.time_limit_s, SHORTEST_LIMIT_S)
    for each_m in ladder_m:
        if _entries(targets_enu, near_m2 / each_m**2, each_m, settings) <= most:
            break
    return each_m


def check_size(
    targets_enu: BaseGeometry, candidates: float, step_m: float, settings: PlanSettings
) -> None:
    """Refuse an instance whose matrix would not fit in memory, before it is built."""
    refuse_entries(_entries(targets_enu, candidates, step_m, settings), 6, step_m)


def refuse_entries(entries: float, power: int, step_m: float) -> None:
    if entries > _MOST_ENTRIES:
        enough_m = math.ceil(step_m * (entries / _MOST_ENTRIES) ** (1 / power) * 1.1)
        raise BadInputError(
            f"At a spacing of {step_m:.3g} m these targets need a matrix of about "
            f"{entries / 1e6:,.0f} million entries, and the limit is {_MOST_ENTRIES // 10**6} "
            f"million. Give --spacing {enough_m} or more, or plan the area in parts."
        )


def _entries(
    targets_enu: BaseGeometry, candidates: float, step_m: float, settings: PlanSettings
) -> float:
    """An estimate of the matrix's entries. Its factors come from real instances."""
    steps = settings.radius_m / step_m
    per_disc = min(3.6 * steps**2, candidates)
    inner = min(targets_enu.area / (0.87 * step_m**2), candidates) * per_disc / 3
    along_outlines = targets_enu.length / step_m * steps
    arcs = candidates * per_disc * 8
    return (inner + along_outlines) * per_disc + arcs
