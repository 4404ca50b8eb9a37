"""Parses hardware addresses, and hashes those that are not on the watch list."""

import hashlib
import re
import secrets
from dataclasses import dataclass, field

from kcov_ros.types.measurement import HASHED_PREFIX

SALT_BYTES = 32


def parse_address(text: str) -> bytes | None:
    """An address's six bytes, or None. Colons, dashes and dots between digits are ignored."""
    digits = re.sub(r"[:.-]", "", text)
    return bytes.fromhex(digits) if re.fullmatch(r"[0-9a-fA-F]{12}", digits) else None


@dataclass(frozen=True)
class Addresses:
    """The watch list, the ignore list, and the salt that hashes all other addresses.

    Whoever has the salt can test addresses against the hashes, so it is in no output.
    """

    watch: frozenset[bytes] = frozenset()
    ignore: frozenset[bytes] = frozenset()
    salt: bytes = field(default_factory=lambda: secrets.token_bytes(SALT_BYTES), repr=False)

    def name(self, address: bytes) -> str:
        if address in self.watch:
            return address.hex(":")
        return HASHED_PREFIX + hashlib.blake2b(address, key=self.salt, digest_size=6).hexdigest()
