"""Where circuits run."""

from dataclasses import dataclass

from kcov_ros.settings.base import Settings, setting


@dataclass(frozen=True, kw_only=True)
class BackendSettings(Settings):
    backend: str = setting(
        "builtin",
        "Where circuits run: builtin, aer, fake:NAME, ibm:NAME, or uniform (coin flips, the "
        "control).",
        flag="--backend",
    )
