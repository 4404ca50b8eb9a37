"""Settings of the quantum back ends.

Credentials are not among them, since settings are written to plans, logs and bags.
"""

from dataclasses import dataclass

from kcov_ros.errors import BadInputError
from kcov_ros.settings.base import Settings, setting

_LOCAL_BACKENDS = ("builtin", "aer", "uniform")


@dataclass(frozen=True, kw_only=True)
class BackendSettings(Settings):
    backend: str = setting(
        "builtin",
        "Where circuits run: builtin, aer, fake:NAME (a device's noise), ibm:NAME, ibm (the least "
        "busy device), uniform (coin flips, the control), or uniform:NAME (that for a device).",
        flag="--backend",
    )
    noise_exposure: int = setting(
        1,
        "On fake:NAME, how many times each error channel acts (the paper's eta); 0 is no noise.",
        flag="--exposure",
        within=(0, 3),
    )
    noise_trajectories: int = setting(
        32,
        "On fake:NAME, the noisy runs from which a routed circuit above 8 qubits draws its shots.",
        within=(1, 100_000),
    )
    fallback_backend: str = setting(
        "",
        "The local back end that takes over if IBM's service fails; without one that is an error.",
        flag="--fallback",
        choices=("", "builtin", "aer"),
    )
    ibm_max_jobs: int = setting(
        10, "Most jobs that one run sends to IBM.", flag="--max-jobs", within=(0, 100_000)
    )
    ibm_max_shots: int = setting(
        200_000,
        "Most shots that one run sends to IBM, over all its jobs.",
        flag="--max-shots",
        within=(1, 2_000_000_000),
    )
    ibm_circuits_per_job: int = setting(32, "Most circuits in one IBM job.", within=(1, 300))
    ibm_decoupling: str = setting(
        "none", "Dynamical decoupling on IBM devices.", choices=("none", "xx", "xpxm", "xy4")
    )
    ibm_twirling: bool = setting(False, "Pauli twirling of gates and measurements on IBM devices.")
    ibm_jobs: str = setting(
        "",
        "Ids of an earlier run's IBM jobs, in order, with commas. Their results are used again.",
        flag="--pick-up",
    )
    ibm_local: bool = setting(
        False, "Rehearse ibm:NAME in Qiskit Runtime's local mode: no account, network or cost."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        kind, _, device = self.backend.partition(":")
        is_stand_in = kind in ("fake", "uniform") and device
        if not (self.backend in _LOCAL_BACKENDS or kind == "ibm" or is_stand_in):
            raise BadInputError(
                f"Unknown backend {self.backend!r}. Choose one of: {', '.join(_LOCAL_BACKENDS)}, "
                "fake:NAME (such as fake:fez), uniform:NAME, ibm:NAME, ibm."
            )
