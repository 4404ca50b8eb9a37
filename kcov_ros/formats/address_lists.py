"""The watch list, the ignore list and the salt."""

import hashlib
import os
import re
import secrets
from pathlib import Path

from kcov_ros.errors import BadInputError
from kcov_ros.formats.numbers import plain_text
from kcov_ros.formats.text import read_bytes, read_text
from kcov_ros.rf.addresses import SALT_BYTES, Addresses, parse_address
from kcov_ros.settings.receiver import ListeningSettings

_SEPARATORS = re.compile(r"""[\s,;|"']+""")
_LEAST_SALT_BYTES = 16


def read_addresses(settings: ListeningSettings) -> Addresses:
    watch, ignore = _read_list(settings.watch, "watch"), _read_list(settings.ignore, "ignore")
    if both := watch & ignore:
        raise BadInputError(f"{min(both).hex(':')} is both watched and ignored. Choose one.")
    if not settings.salt_file:
        return Addresses(watch, ignore)
    return Addresses(watch, ignore, _salt(Path(settings.salt_file)))


def _read_list(given: str, role: str) -> frozenset[bytes]:
    """A mistyped address is an error: passed over, it would be a phone that nobody looks for."""
    listed = [parse_address(word) for word in _SEPARATORS.split(given) if word]
    if all(listed):
        return frozenset(filter(None, listed))
    if not os.path.isfile(given):  # noqa: PTH113 (a long list is too long a name for pathlib)
        raise BadInputError(
            f"The {role} list {given!r} is neither a file nor addresses such as 02:00:5e:10:00:01."
        )
    addresses: set[bytes] = set()
    for number, line in enumerate(read_text(Path(given)).splitlines(), 1):
        words = _SEPARATORS.split(plain_text(line).partition("#")[0])
        for word in words:
            if address := parse_address(word):
                addresses.add(address)
            elif re.fullmatch(r"\w{1,3}([:-]\w{0,3}){3,}|[\w.]*\d[\w.]{9,13}", word):
                raise BadInputError(
                    f"{given}, line {number}: {word!r} is not an address. Give six pairs of hex "
                    "digits, and put a # before any remark."
                )
    if not addresses:
        raise BadInputError(f"{given} holds no address such as 02:00:5e:10:00:01.")
    return frozenset(addresses)


def _salt(path: Path) -> bytes:
    try:
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(secrets.token_hex(SALT_BYTES) + "\n")
    except FileExistsError:
        pass
    except OSError as error:
        raise BadInputError(
            f"Cannot write {path}: {error.strerror}. Choose another place."
        ) from None
    secret = read_bytes(path).strip()
    if len(secret) < _LEAST_SALT_BYTES:
        raise BadInputError(f"The salt in {path} is too short. Delete it, and a new one is made.")
    return hashlib.sha256(secret).digest()
