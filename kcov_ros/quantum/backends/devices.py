"""IBM's devices, as their bundled calibration snapshots, and circuits compiled for them."""

import difflib
import functools
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_ibm_runtime.fake_provider import FakeProviderForBackendV2

from kcov_ros.errors import BadInputError
from kcov_ros.progress import Monitor
from kcov_ros.quantum.backends.contract import SamplingStoppedError
from kcov_ros.quantum.circuit import QaoaCircuit

MAX_NOISY_QUBITS = 20  # above this, one noisy circuit takes many minutes to simulate
_POLL_S = 0.05
_T = TypeVar("_T")


def short_name(name: str) -> str:
    """`fez`, from ibm_fez, fake_fez, FakeFez or ibm:fez."""
    return name.lower().removeprefix("ibm").removeprefix("fake").lstrip("_:").removesuffix("v2")


@functools.cache
def snapshot(name: str) -> BackendV2:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about devices that were not asked for
        devices = {short_name(d.name): d for d in FakeProviderForBackendV2().backends()}
    if short_name(name) not in devices:
        near = difflib.get_close_matches(short_name(name), devices, n=1)
        hint = f"Did you mean {near[0]}?" if near else f"Choose one of: {', '.join(devices)}."
        raise BadInputError(f"qiskit-ibm-runtime has no snapshot of a device {name!r}. {hint}")
    return devices[short_name(name)]


def compile_for(device: BackendV2, circuit: QaoaCircuit) -> QuantumCircuit:
    """The circuit transpiled for a device. Bit q of `meas` is still logical qubit q."""
    passes = generate_preset_pass_manager(2, target=device.target, seed_transpiler=0)
    return passes.run(circuit.to_qiskit())


def interruptibly(call: Callable[[], _T], monitor: Monitor) -> _T:
    """Run a blocking call on a thread, and abandon it on a cancel or at the deadline."""
    future: Future[_T] = Future()

    def work() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    if not monitor.expired():
        threading.Thread(target=work, daemon=True).start()
    while wait([future], _POLL_S).not_done:
        if monitor.expired():
            raise SamplingStoppedError("time limit")
    return future.result()
