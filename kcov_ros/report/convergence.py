"""The solver's best count over time, laid out for the page's SVG chart."""

import math
from dataclasses import dataclass

from kcov_ros.types.plan import Plan

_LEFT, _RIGHT, _TOP, _BOTTOM = 48, 500, 14, 200


@dataclass(frozen=True)
class Chart:
    """A chart's geometry, in the units of its view box. A tick is a position and its text."""

    path: str
    steps: list[tuple[float, float, str]]
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    bound_y: float | None


def chart_of(plan: Plan) -> Chart | None:
    history = [(float(s), int(count)) for s, count in plan.summary.get("history") or ()]
    if not history:
        return None
    bound = (plan.summary.get("lattice") or plan.summary).get("lower_bound") or 0
    counts = [count for _, count in history] + [bound] * bool(bound)
    end_s = max(1.05 * history[-1][0], 0.01)
    times, levels = (
        _ticks(0, end_s, least_step=0),
        _ticks(min(counts) - 1, max(counts), least_step=1),
    )

    def x(seconds: float) -> float:
        return round(_LEFT + (_RIGHT - _LEFT) * seconds / times[-1], 1)

    def y(count: float) -> float:
        return round(_BOTTOM - (_BOTTOM - _TOP) * (count - levels[0]) / (levels[-1] - levels[0]), 1)

    steps = [(x(s), y(count), f"{count} waypoints after {s:.2f} s") for s, count in history]
    path = f"M{steps[0][0]},{steps[0][1]}" + "".join(f"H{a}V{b}" for a, b, _ in steps[1:])
    return Chart(
        f"{path}H{x(end_s)}",
        steps,
        [(x(seconds), f"{seconds:g}") for seconds in times],
        [(y(count), f"{count:g}") for count in levels],
        y(bound) if bound else None,
    )


def _ticks(low: float, high: float, least_step: float) -> list[float]:
    """About five round values that span the range."""
    power = 10 ** math.floor(math.log10((high - low) / 5))
    step = max(least_step, next(n * power for n in (1, 2, 5, 10) if 5 * n * power >= high - low))
    return [n * step for n in range(math.floor(low / step), math.ceil(high / step) + 1)]
