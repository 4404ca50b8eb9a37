"""Which solver picks the waypoints, and for how long."""

from dataclasses import dataclass

from kcov_ros.settings.backend import BackendSettings
from kcov_ros.settings.base import setting
from kcov_ros.settings.paper import PaperSettings

SOLVERS = ("qaoa", "qaoa-paper", "auto", "ilp", "local", "greedy", "anneal", "genetic", "ppo")
LAYOUTS = ("triangle-grid", "square-grid")


@dataclass(frozen=True, kw_only=True)
class SolverSettings(PaperSettings, BackendSettings):
    solver: str = setting(
        "qaoa", "What picks the waypoints.", flag="--solver", choices=SOLVERS + LAYOUTS
    )
    seed: int = setting(0, "Seed of every random choice.", flag="--seed", within=(0, 2**31 - 1))
    time_limit_s: float = setting(
        30.0,
        "At this limit the best valid answer so far is returned.",
        flag="--time-limit",
        within=(0.01, 604_800),
    )
    window_qubits: int = setting(
        14, "Most qubits in one circuit of the qaoa solver.", within=(4, 60)
    )
    window_layers: int = setting(8, "QAOA layers in one window's circuit.", within=(1, 1000))
    window_shots: int = setting(64, "Shots of one window's circuit.", within=(1, 100_000))
    device_windows: int = setting(
        256,
        "Most windows in one job on a device, each of at most 12 qubits and 3 layers. With 0, a "
        "device gets the simulator's deep windows.",
        within=(0, 10_000),
    )
    max_windows: int = setting(
        0, "The qaoa solver stops after this many windows; 0 is no limit.", within=(0, 10**9)
    )
