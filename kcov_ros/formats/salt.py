"""The secret with which addresses are hashed, and the folder that holds it."""

import hashlib
import os
import secrets
from pathlib import Path

from kcov_ros.errors import BadInputError
from kcov_ros.parsing.text import read_bytes
from kcov_ros.rf.addresses import SALT_BYTES

SALT_NAME = "salt"
_LEAST_BYTES = 16


def search_folder(setting: str) -> Path:
    """Where this computer keeps its searches, and the salt of the one that is under way."""
    default = Path(os.environ.get("ROS_HOME", "~/.ros")) / "kcov"
    return Path(setting or default).expanduser().absolute()


def read_salt(path: Path) -> bytes:
    """The key for hashing addresses, from the salt file, which is made if missing."""
    return hashlib.sha256(read_secret(path)).digest()


def read_secret(path: Path) -> bytes:
    """The content of the salt file. Makes the file if it is missing."""
    if not path.exists():
        write_secret(path, secrets.token_hex(SALT_BYTES).encode(), replace=False)
    secret = read_bytes(path).strip()
    if len(secret) < _LEAST_BYTES:
        raise BadInputError(f"The salt in {path} is too short. Delete it, and a new one is made.")
    return secret


def write_secret(path: Path, secret: bytes, *, replace: bool = True) -> None:
    """Write the salt file atomically, readable only by its owner."""
    draft = path.with_name(f".kcov-{secrets.token_hex(8)}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
            file.write(secret + b"\n")
            file.flush()
            os.fsync(file.fileno())
        if replace or not _linked(draft, path):
            draft.replace(path)
        draft.unlink(missing_ok=True)
    except OSError as error:
        raise BadInputError(
            f"Cannot write {path}: {error.strerror}. Choose another place."
        ) from None


def _linked(draft: Path, path: Path) -> bool:
    """Hard-link `draft` to `path` unless it exists, and return whether `path` exists then.

    Of two processes that make the file, the first wins. False on a disk with no hard links.
    """
    try:
        os.link(draft, path)
    except OSError:
        return path.exists()
    return True
