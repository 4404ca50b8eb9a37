"""Plotting helpers for the benchmarks."""

import io
import math
import statistics
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from shapely.geometry.base import BaseGeometry

from kcov_ros.formats.atomic import write_atomically
from kcov_ros.geo.frame import Floats


@contextmanager
def panels(path: Path, count: int, title: str, across: int = 4) -> Iterator[list[Axes]]:
    """`count` panels to draw on, saved to `path` at the end."""
    across = min(across, count)
    down = math.ceil(count / across)
    figure = Figure(figsize=(max(7, 4 * across), 3.4 * down + 0.4), layout="constrained")
    figure.suptitle(title, parse_math=False)
    drawn = [figure.add_subplot(down, across, index + 1) for index in range(count)]
    yield drawn
    for axes in drawn:
        if axes.get_legend_handles_labels()[0]:
            axes.legend(fontsize="small")
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=90)
    write_atomically(path, buffer.getvalue())


def spread(
    axes: Axes, labels: Sequence[object], samples: Sequence[Sequence[float]], name: str
) -> None:
    """Plot each sample's mean and standard deviation, beside any series drawn earlier."""
    places = [index + 0.12 * len(axes.containers) for index in range(len(labels))]
    deviations = [statistics.stdev(sample) if len(sample) > 1 else 0 for sample in samples]
    means = [*map(statistics.fmean, samples)]
    axes.errorbar(places, means, deviations, fmt="o", capsize=3, label=name)
    axes.set_xticks(range(len(labels)), map(str, labels))


def route_map(axes: Axes, targets_enu: BaseGeometry, tour_m: Floats, title: str) -> None:
    for polygon in shapely.get_parts(targets_enu):
        axes.fill(*polygon.exterior.xy, color="0.8")
        for hole in polygon.interiors:
            axes.fill(*hole.xy, color="white")
    axes.plot(*tour_m.T, "o-", color="tab:green", markerfacecolor="tab:red", markeredgewidth=0)
    axes.set_title(title, fontsize="medium")
    axes.set(aspect="equal", xlabel="East (m)", ylabel="North (m)")
