"""The planner node's parameters."""

from dataclasses import dataclass

from kcov_ros.settings.base import setting
from kcov_ros.settings.localize import LocalizeSettings
from kcov_ros.settings.plan import PlanSettings
from kcov_ros.settings.reading import ReadSettings
from kcov_ros.settings.refine import RefineSettings
from kcov_ros.settings.search import SearchSettings


@dataclass(frozen=True, kw_only=True)
class PlannerSettings(SearchSettings, LocalizeSettings, RefineSettings, ReadSettings, PlanSettings):
    targets_file: str = setting("", "An area file, used until target_regions is heard.")
    area_file: str = setting("", "An area file, used until mission_area is heard.")
    no_fly_file: str = setting("", "An area file, whose zones are added to those of messages.")
    start: str = setting("", "LAT,LON of the launch point, where mission_area gives none.")
    map_origin: str = setting("", "LAT,LON of the origin of `map`, where mission_area gives none.")
    auto_plan: bool = setting(
        False, "Plan whenever an area or targets arrive, and at start-up from targets_file."
    )
    executor_namespaces: str = setting(
        "", "Other namespaces, between commas, whose executors fly this planner's plans."
    )
