"""What is kept of a Wi-Fi address."""

import hashlib
import re
import secrets
from dataclasses import dataclass, field

from kcov_ros.rf.measurement import HASHED_PREFIX

SALT_BYTES = 32


def parse_address(text: str) -> bytes | None:
    """From 02:00:5e:10:00:01, 02-00-5E-10-00-01, 0200.5e10.0001 or 02005e100001."""
    digits = re.sub(r"[:.-]", "", text)
    return bytes.fromhex(digits) if re.fullmatch(r"[0-9a-fA-F]{12}", digits) else None


@dataclass(frozen=True)
class Addresses:
    """Whoever has the salt can test addresses against the hashes, so it is in no output."""

    watch: frozenset[bytes] = frozenset()
    ignore: frozenset[bytes] = frozenset()
    salt: bytes = field(default_factory=lambda: secrets.token_bytes(SALT_BYTES), repr=False)

    def name(self, address: bytes) -> str:
        if address in self.watch:
            return address.hex(":")
        return HASHED_PREFIX + hashlib.blake2b(address, key=self.salt, digest_size=6).hexdigest()
