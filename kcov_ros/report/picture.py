"""The map as a picture, in metres, north up."""

import io
import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Outline
from matplotlib.patheffects import withStroke
from shapely.geometry.base import BaseGeometry

from kcov_ros.errors import BadInputError
from kcov_ros.formats.areas.coordinates import place_name
from kcov_ros.formats.atomic import write_atomically
from kcov_ros.geo.frame import LocalFrame
from kcov_ros.geo.local import polygons_of
from kcov_ros.report import facts
from kcov_ros.report.run import Run
from kcov_ros.report.scene import Group, MapLayer, Style, layers_of
from kcov_ros.types.plan import Plan

_KINDS = (".png", ".svg", ".pdf")
_MAP_IN, _LEGEND_IN, _HEAD_IN, _FOOT_IN, _EDGE_IN = 8.0, 2.0, 0.85, 0.45, 0.2
_DPI = 150
_POINTS_PER_PIXEL = 0.75
_MOST_LABELS = 80
_INK, _GREY = "#1d232b", "#525c68"


def write_picture(shown: Plan | Run, path: Path) -> None:
    """Draw the map to a PNG, SVG or PDF file, by its suffix."""
    if (suffix := Path(path).suffix.lower()) not in _KINDS:
        raise BadInputError(f"Cannot draw {path}. End its name in one of {', '.join(_KINDS)}.")
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script the font lacks
        _figure(Run(shown) if isinstance(shown, Plan) else shown).savefig(image, format=suffix[1:])
    write_atomically(path, image.getvalue())


def _figure(run: Run) -> Figure:
    frame, layers = LocalFrame(run.plan.origin), layers_of(run, with_hdop=False)
    centre_m, half_m = _view(layers, frame)
    map_in = _MAP_IN * half_m / half_m.max()
    size_in = map_in + np.array([_LEGEND_IN + _EDGE_IN, _HEAD_IN + _FOOT_IN])
    figure = Figure(figsize=tuple(size_in), dpi=_DPI)
    axes = figure.add_axes((*(np.array([_EDGE_IN, _FOOT_IN]) / size_in), *(map_in / size_in)))
    west_south, east_north = centre_m - half_m, centre_m + half_m
    axes.set(xlim=(west_south[0], east_north[0]), ylim=(west_south[1], east_north[1]))
    axes.set(xticks=[], yticks=[], facecolor="#fbfbf9")
    axes.spines[:].set_color("#cfd5dc")
    handles: dict[str, Artist] = {}
    for order, layer in enumerate(layer for layer in layers if layer.shown):
        handles = {group.key: _draw(axes, group, frame, order) for group in layer.groups} | handles
    axes.legend(
        handles=list(handles.values()),
        loc="upper left",
        bbox_to_anchor=(1.005, 1.01),
        frameon=False,
        fontsize=9,
        labelspacing=0.65,
        labelcolor=_INK,
    )
    _add_scale(axes, 2 * half_m[0])
    _add_captions(axes, run)
    return figure


def _view(layers: list[MapLayer], frame: LocalFrame) -> tuple[np.ndarray, np.ndarray]:
    """The centre and the half sides of a view that is neither very wide nor tall."""
    shapes = [
        item.shape_lonlat
        for layer in layers
        if layer.frames_view
        for group in layer.groups
        for item in group.items
    ]
    enu_m = frame.to_enu(shapely.get_coordinates(shapes))
    half_m = np.ptp(enu_m, axis=0) / 2
    half_m += max(0.14 * half_m.max(), 40.0)
    centre_m = (enu_m.min(axis=0) + enu_m.max(axis=0)) / 2
    return centre_m, np.maximum(half_m, half_m[::-1] * (1.0, 0.6))


def _draw(axes: Axes, group: Group, frame: LocalFrame, order: int) -> Artist:
    """Draw a group, and return its handle for the legend."""
    style = group.style
    shapes = [frame.shape_to_enu(item.shape_lonlat) for item in group.items]
    common: dict[str, Any] = {"zorder": order + 1, "label": group.key}
    if style.radius:
        return _draw_points(axes, group, shapes, common)
    common |= {
        "linewidth": style.width * _POINTS_PER_PIXEL,
        "linestyle": "--" if style.dashed else "-",
    }
    if shapes[0].geom_type == "LineString":
        lines = [axes.add_line(Line2D(*shape.xy, color=style.line, **common)) for shape in shapes]
        return lines[0]
    rings = [
        Outline(shapely.get_coordinates(ring), closed=True)
        for shape in shapes
        for polygon in polygons_of(shape)
        for ring in shapely.get_rings(shapely.orient_polygons(polygon))
    ]
    outline = Outline.make_compound_path(*rings)
    patch = PathPatch(outline, facecolor=_fill(style), edgecolor=style.line or "none", **common)
    return axes.add_artist(patch)


def _fill(style: Style) -> tuple[float, float, float, float]:
    return to_rgba(style.fill or "none", style.opacity)


def _draw_points(
    axes: Axes, group: Group, shapes: list[BaseGeometry], common: dict[str, Any]
) -> Artist:
    style, enu_m = group.style, shapely.get_coordinates(shapes)
    is_crowded = len(shapes) > _MOST_LABELS
    scale = _POINTS_PER_PIXEL * (0.6 if is_crowded else 1.0)
    for item, (east_m, north_m) in zip(group.items, enu_m, strict=True):
        if item.label and not is_crowded:
            axes.annotate(
                "".join(filter(str.isprintable, item.label[:24])),
                (east_m, north_m),
                (4, 4),
                textcoords="offset points",
                fontsize=8,
                fontweight="bold",
                color=style.line if style.fill == "#ffffff" else style.fill,
                path_effects=[withStroke(linewidth=2, foreground="white")],
                parse_math=False,
                zorder=1000,
            )
    points = Line2D(
        enu_m[:, 0],
        enu_m[:, 1],
        linestyle="none",
        marker="o",
        markersize=2 * style.radius * scale,
        markerfacecolor=_fill(style),
        markeredgecolor=style.line,
        markeredgewidth=style.width * scale,
        **common,
    )
    return axes.add_line(points)


def _add_scale(axes: Axes, width_m: float) -> None:
    power = 10 ** math.floor(math.log10(width_m / 5))
    length_m = max(n * power for n in (1, 2, 5) if n * power <= width_m / 5)
    left, right = 0.03, 0.03 + length_m / width_m
    on_top: dict[str, Any] = {"transform": axes.transAxes, "color": _INK, "zorder": 1001}
    axes.add_line(Line2D([left, left, right, right], [0.042, 0.03, 0.03, 0.042], lw=1.2, **on_top))
    text = f"{length_m / 1000:g} km" if length_m >= 1000 else f"{length_m:g} m"
    axes.text((left + right) / 2, 0.04, text, ha="center", fontsize=9, **on_top)
    axes.text(0.97, 0.975, "▲\nN", ha="center", va="top", fontsize=10, **on_top)


def _add_captions(axes: Axes, run: Run) -> None:
    def write(text: str, edge: int, above_pt: float, **look: Any) -> None:
        axes.annotate(
            text,
            (0, edge),
            (0, above_pt),
            xycoords="axes fraction",
            textcoords="offset points",
            parse_math=False,
            **look,
        )

    plan, figures = run.plan, [f"{figure} {meaning}" for figure, meaning in facts.headline(run)]
    simulated = ["simulated flight"] if run.simulated_phones is not None else []
    write(", ".join(figures[:3]), 1, 29, fontsize=15, fontweight="bold", color=_INK)
    write("  ·  ".join([*figures[3:], *simulated]), 1, 11, fontsize=10, color=_GREY)
    solver = f"Solver {plan.summary['solver']}. " if plan.summary.get("solver") else ""
    backend = facts.backend_line(plan).split(". ")[0].removesuffix(".")
    origin = place_name(plan.origin.lat, plan.origin.lon)
    write(f"{origin}. {solver}{backend}.", 0, -17, fontsize=8, color=_GREY)
