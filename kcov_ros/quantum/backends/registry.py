"""Open a back end by its name. Qiskit is imported only for those that need it."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from kcov_ros.progress import Monitor
from kcov_ros.quantum.backends.contract import Backend
from kcov_ros.settings.backend import BackendSettings

_opened: ContextVar[dict[BackendSettings, Backend]] = ContextVar("opened")


@contextmanager
def one_backend() -> Iterator[None]:
    """Solves made within this share their back end, and so one cap on jobs and shots."""
    token = _opened.set(_opened.get({}))
    try:
        yield
    finally:
        _opened.reset(token)


def open_backend(settings: BackendSettings, monitor: Monitor | None = None) -> Backend:
    own = BackendSettings.pick(settings.as_dict())
    opened = _opened.get({})
    if own not in opened:
        opened[own] = _open(own, monitor or Monitor())
    return opened[own]


def _open(settings: BackendSettings, monitor: Monitor) -> Backend:
    kind, _, device = settings.backend.partition(":")
    if kind == "builtin":
        from kcov_ros.quantum.backends.builtin import BuiltinBackend

        return BuiltinBackend()
    if kind == "uniform" and device:
        from kcov_ros.quantum.backends.stand_in import CoinsForDevice

        return CoinsForDevice(device, settings)
    if kind == "uniform":
        from kcov_ros.quantum.backends.uniform import UniformBackend

        return UniformBackend()
    if kind == "aer":
        from kcov_ros.quantum.backends.aer import AerBackend

        return AerBackend()
    if kind == "fake":
        from kcov_ros.quantum.backends.fake import FakeBackend

        return FakeBackend(device, settings.noise_exposure, settings.noise_trajectories, settings)
    from kcov_ros.quantum.backends.fallback import Fallback
    from kcov_ros.quantum.backends.ibm import IbmBackend

    if not settings.fallback_backend:
        return IbmBackend(settings, monitor)
    spare = _open(BackendSettings(backend=settings.fallback_backend), monitor)
    return Fallback(lambda: IbmBackend(settings, monitor), spare)
