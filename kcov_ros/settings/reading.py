"""How area files are read."""

from dataclasses import dataclass

from kcov_ros.settings.base import Settings, setting


@dataclass(frozen=True, kw_only=True)
class ReadSettings(Settings):
    select: str = setting(
        "",
        "The features or folders that are targets: names with commas between, * for any text.",
        flag="--select",
    )
    select_area: str = setting(
        "", "The features or folders that are the flight area.", flag="--select-area"
    )
    select_no_fly: str = setting(
        "", "The features or folders that are no-fly zones.", flag="--select-no-fly"
    )
    where: str = setting(
        "",
        "Only the targets whose attributes meet this, such as damage_gra=Destroyed,Damaged.",
        flag="--where",
    )
    priority_from: str = setting(
        "",
        "The attribute that gives targets their priority: a number, or as in "
        "'damage_gra: Destroyed=4, Damaged=2'.",
        flag="--priority-from",
    )
    buffer_m: float = setting(
        0.0,
        "Search this far round each point and line in the targets; 0 searches polygons only.",
        flag="--buffer",
        within=(0, 50_000),
    )
    obstacle_radius_m: float = setting(
        10.0,
        "Size given to points and lines among the no-fly zones, such as masts and cables.",
        flag="--obstacle-radius",
        within=(0.5, 50_000),
    )
    crs: str = setting(
        "", "Coordinate system of files that state none, such as EPSG:32652.", flag="--crs"
    )
    axis_order: str = setting(
        "",
        "Which coordinate comes first, where a list has no header or a file has them swapped.",
        flag="--axis-order",
        choices=("", "latlon", "lonlat"),
    )
    encoding: str = setting(
        "", "Code page of files that are not Unicode, such as cp949.", flag="--encoding"
    )
