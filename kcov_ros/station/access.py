"""Who may use the station: a page from this server, opened at the address that it printed."""

import hmac
import ipaddress
import secrets
import socket

import psutil
from aiohttp import web

from kcov_ros.errors import BadInputError

_HTTP_PORT = 80


class Access:
    """A listening socket, and the token that begins every path.

    A cookie would not do for the token: browsers send it to every port of a host.
    """

    def __init__(self, host: str, port: int) -> None:
        self.token, self._host = secrets.token_urlsafe(18), host.lower()
        if not host or not 0 <= port < 2**16:
            raise BadInputError("Give --host an address of this computer, and --port 0 to 65535.")
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            self.socket = socket.create_server((host, port), family=family)
        except (OSError, TypeError) as error:
            raise BadInputError(
                f"Cannot listen on {host}, port {port}: {error}. Check --host and --port."
            ) from None
        bound, self._port = self.socket.getsockname()[:2]
        self._bound = ipaddress.ip_address(bound)

    @property
    def is_local(self) -> bool:
        return self._bound.is_loopback

    def addresses(self) -> list[str]:
        """Where to open the page. On every interface there is one for each, loopback first."""
        hosts = [self._host]
        if self._bound.is_unspecified:
            found = (each for own in psutil.net_if_addrs().values() for each in own)
            hosts = [e.address for e in found if e.family == self.socket.family]
            hosts = [host for host in hosts if "%" not in host]  # browsers take no link-local ones
            hosts.sort(key=lambda host: not ipaddress.ip_address(host).is_loopback)
        return [f"http://{self._authority(host)}/{self.token}/" for host in hosts]

    def refusal(self, request: web.Request) -> str:
        """Why the request is not served, or an empty string."""
        reached = (request.get_extra_info("sockname") or [self._host])[0]
        names = {reached} if self._bound.is_unspecified else {reached, self._host}
        if self.is_local or reached in ("127.0.0.1", "::1"):
            names.add("localhost")
        # A foreign site can point a name of its own at this address.
        host = request.headers.get("Host", "").lower()
        if host not in map(self._authority, names):
            return "The Host is not this station's. Open the address that it printed."
        if request.headers.get("Origin", f"http://{host}").lower() != f"http://{host}":
            return "The request comes from another site's page."
        given = request.path.removeprefix("/").partition("/")[0]
        if not hmac.compare_digest(given.encode(errors="replace"), self.token.encode()):
            return "The token is missing or wrong. Open the whole address that the station printed."
        return ""

    def _authority(self, host: str) -> str:
        name = f"[{host}]" if ":" in host else host
        return name if self._port == _HTTP_PORT else f"{name}:{self._port}"
