"""Reach IBM's service, and say in plain words, with no credential in them, why that failed."""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from qiskit.providers import BackendV2
from qiskit.providers.exceptions import QiskitBackendNotFoundError
from qiskit_ibm_runtime import QiskitRuntimeService, RuntimeJobNotFound
from qiskit_ibm_runtime.accounts import AccountNotFoundError, InvalidAccountError
from requests import ConnectionError as Unreachable

from kcov_ros.errors import BadInputError, KcovError
from kcov_ros.quantum.backends.devices import short_name, snapshot
from kcov_ros.quantum.backends.fallback import ServiceError

_MAX_QUOTE = 300


def connect(name: str, local: bool) -> tuple[Any, BackendV2]:
    """The service, and the device of that name or, with no name, the least busy one."""
    with explained("Connecting to IBM Quantum"):
        # With no arguments it takes the environment's account, or else the saved one, on either
        # channel (ibm_quantum_platform, ibm_cloud).
        service = QiskitRuntimeService(channel="local") if local else QiskitRuntimeService()
        if not name:
            return service, service.least_busy()
        if local:
            return service, snapshot(name)
        try:
            return service, service.backend(f"ibm_{short_name(name)}")
        except QiskitBackendNotFoundError:
            names = ", ".join(device.name for device in service.backends()) or "none"
            raise ServiceError(
                f"Your IBM account has no device {name!r}; it may have been retired. It has: "
                f"{names}. Name one of them, or use --backend ibm for the least busy."
            ) from None


@contextmanager
def explained(doing: str, remedy: str = "") -> Iterator[None]:
    """Turn whatever the client, its HTTP library or its decoders raise into one of our errors."""
    try:
        yield
    except KcovError:
        raise
    except RuntimeJobNotFound:
        raise BadInputError(
            f"{doing} failed: this account has no such job. Check its id."
        ) from None
    except Exception as error:
        raise ServiceError(f"{doing} failed: {_cause(error)} {remedy}".strip()) from None


def quoted(text: object) -> str:
    """Another party's message on one short line, without any API key that it repeats."""
    line = " ".join(str(text).split())
    keys = [os.environ.get("QISKIT_IBM_TOKEN")]
    with suppress(Exception):  # a damaged file of accounts is reported where it is needed
        keys += [account.get("token") for account in QiskitRuntimeService.saved_accounts().values()]
    for key in filter(None, keys):
        line = line.replace(str(key), "[hidden]")
    return line[:_MAX_QUOTE].rstrip(".")


def _cause(error: BaseException) -> str:
    if isinstance(error, AccountNotFoundError):
        return (
            "there is no account. Set QISKIT_IBM_TOKEN (and QISKIT_IBM_INSTANCE), or save one "
            "with QiskitRuntimeService.save_account."
        )
    # The client reports a dead network as an invalid API key, so look at what lay behind it.
    link: BaseException | None = error
    while link:
        if isinstance(link, ConnectionError | TimeoutError | socket.gaierror | Unreachable):
            return "the service cannot be reached. Check the network, or add --fallback builtin."
        link = link.__cause__ or link.__context__
    if isinstance(error, InvalidAccountError):
        return "the account was refused. Check its API key and instance."
    return f"{quoted(error) or type(error).__name__}."
