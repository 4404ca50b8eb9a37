"""The paper's QAOA and its baselines."""

from dataclasses import dataclass

from kcov_ros.settings.base import Settings


@dataclass(frozen=True, kw_only=True)
class PaperSettings(Settings):
    pass
