"""How area files are read."""

from dataclasses import dataclass

from kcov_ros.settings.base import Settings


@dataclass(frozen=True, kw_only=True)
class ReadSettings(Settings):
    pass
