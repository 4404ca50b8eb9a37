"""Where searches are stored."""

from dataclasses import dataclass

from kcov_ros.settings.base import Settings, setting


@dataclass(frozen=True, kw_only=True)
class SearchSettings(Settings):
    search_folder: str = setting(
        "", "Where this computer's nodes store searches and the salt; empty is ~/.ros/kcov."
    )
