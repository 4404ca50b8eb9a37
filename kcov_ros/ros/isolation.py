"""Keeps a simulation away from real vehicles: a ROS domain of its own, on loopback."""

import os
import socket
import tempfile
from collections.abc import Mapping, MutableMapping
from pathlib import Path

from typing_extensions import Self

from kcov_ros.errors import BadInputError, KcovError

LOOPBACK = "127.0.0.1"

# The ports of these domains are clear of Linux's ephemeral range and of PX4's usual ports.
_DOMAINS = (*range(215, 232), *range(50, 101))

# RTPS gives each domain 250 ports. Participants take two each from offset 10 up, and none uses 5.
_FIRST_PORT, _PORTS_PER_DOMAIN = 7400, 250
_LOCK_OFFSET = 5
_SPARE_OFFSET = 200

# Variables that name peers, servers, transports or profiles, or another middleware with its own.
_LEAKY_PREFIXES = (
    "CYCLONEDDS_",
    "FASTDDS_",
    "FASTRTPS_",
    "NDDS_",
    "RCL_ASSERT_RMW_",
    "RMW_",
    "ROS_DISCOVERY_",
    "ROS_LOCALHOST_ONLY",
    "ROS_SECURITY_",
    "ROS_STATIC_PEERS",
    "ROS_SUPER_CLIENT",
    "ROS2_EASY_MODE",
    "ZENOH_",
)


class Domain:
    """A ROS domain that is not the user's and that nothing on this machine is using.

    A bound port is the reservation, so it ends with the process however that ends. Its nodes
    store their searches in `folder`, which ends with it, and never beside real ones.
    """

    def __init__(self, wanted: str = "") -> None:
        choices = [number for number in _DOMAINS if number != _users_domain()]
        if wanted:
            choices = [number for number in _DOMAINS if str(number) == wanted]
        if not choices:
            raise BadInputError(f"A simulation's domain is 50 to 100 or 215 to 231, not {wanted}.")
        for self.id in choices:
            if lock := _reserve(self.id):
                self._lock = lock
                self._home = tempfile.TemporaryDirectory(".kcov", ignore_cleanup_errors=True)
                self.folder = Path(self._home.name) / "kcov"
                return
        if wanted:
            raise BadInputError(f"ROS domain {wanted} is in use on this machine. Choose another.")
        raise KcovError("Every ROS domain is in use on this machine. End some simulations.")

    def port(self, index: int) -> int:
        """One of 50 free UDP ports that come with the reservation."""
        return _ports(self.id)[_SPARE_OFFSET + index]

    def confine(self, environment: MutableMapping[str, str]) -> None:
        """Change `environment` so that a node started in it joins this domain, on loopback."""
        for name in [name for name in environment if name.startswith(_LEAKY_PREFIXES)]:
            del environment[name]
        ros_home = Path(environment.get("ROS_HOME") or "~/.ros").expanduser()
        environment.setdefault("ROS_LOG_DIR", str(ros_home / "log"))
        environment["ROS_HOME"] = self._home.name
        environment["ROS_DOMAIN_ID"] = str(self.id)
        environment.update(loopback_variables(environment))
        environment["SKIP_DEFAULT_XML_FILE"] = "1"  # Fast DDS reads one in the working directory

    def release(self) -> None:
        self._lock.close()
        self._home.cleanup()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()


def loopback_variables(environment: Mapping[str, str]) -> dict[str, str]:
    """What keeps DDS on loopback. Humble ignores the range, and later releases warn of its own."""
    humble = {"ROS_LOCALHOST_ONLY": "1"} if environment.get("ROS_DISTRO") == "humble" else {}
    return {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", **humble}


def _users_domain() -> int:
    try:
        return int(os.environ.get("ROS_DOMAIN_ID", "0"))
    except ValueError:
        return 0


def _ports(domain_id: int) -> range:
    first = _FIRST_PORT + _PORTS_PER_DOMAIN * domain_id
    return range(first, first + _PORTS_PER_DOMAIN)


def _reserve(domain_id: int) -> socket.socket | None:
    ports = list(_ports(domain_id))
    lock = _bind(ports.pop(_LOCK_OFFSET))
    if lock is None:
        return None
    for port in ports:
        if (probe := _bind(port)) is None:
            lock.close()
            return None
        probe.close()
    return lock


def _bind(port: int) -> socket.socket | None:
    bound = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        bound.bind((LOOPBACK, port))
    except OSError:
        bound.close()
        return None
    return bound
