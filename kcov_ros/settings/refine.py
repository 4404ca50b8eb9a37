"""The closer look after a sweep."""

from dataclasses import dataclass

from kcov_ros.settings.base import Settings


@dataclass(frozen=True, kw_only=True)
class RefineSettings(Settings):
    pass
