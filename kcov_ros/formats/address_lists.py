"""Reads the watch list, the ignore list and the salt that hashes addresses."""

import os
import re
from dataclasses import replace
from pathlib import Path

from kcov_ros.errors import BadInputError
from kcov_ros.formats.salt import SALT_NAME, read_salt, search_folder
from kcov_ros.parsing.numbers import plain_text
from kcov_ros.parsing.text import read_text
from kcov_ros.rf.addresses import Addresses, parse_address
from kcov_ros.settings.receiver import ListeningSettings

_SEPARATORS = re.compile(r"""[\s,;|"']+""")


def read_addresses(settings: ListeningSettings) -> Addresses:
    watch, ignore = _read_list(settings.watch, "watch"), _read_list(settings.ignore, "ignore")
    if both := watch & ignore:
        raise BadInputError(f"{min(both).hex(':')} is both watched and ignored. Choose one.")
    try:
        return Addresses(watch, ignore, read_salt(_salt_path(settings)))
    except BadInputError:
        if settings.salt_file or settings.search_folder or _salt_path(settings).exists():
            raise
        return Addresses(watch, ignore)  # the folder cannot be written, so no search is stored


class SearchAddresses:
    """A receiver's `Addresses`, with the salt of whichever search is under way."""

    def __init__(self, settings: ListeningSettings) -> None:
        self._path = _salt_path(settings)
        self._stamp = self._file_stamp()
        self._addresses = read_addresses(settings)

    def current(self) -> Addresses:
        if (stamp := self._file_stamp()) != self._stamp and stamp:
            self._addresses = replace(self._addresses, salt=read_salt(self._path))
            self._stamp = stamp
        return self._addresses

    def _file_stamp(self) -> tuple[int, int] | None:
        try:
            status = self._path.stat()
        except OSError:
            return None
        return status.st_ino, status.st_mtime_ns


def _salt_path(settings: ListeningSettings) -> Path:
    if settings.salt_file:
        return Path(settings.salt_file)
    return search_folder(settings.search_folder) / SALT_NAME


def _read_list(given: str, role: str) -> frozenset[bytes]:
    """The addresses in `given`, which is a list of them or the name of a file.

    A mistyped address is an error: if it were skipped, nobody would look for that phone.
    """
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
