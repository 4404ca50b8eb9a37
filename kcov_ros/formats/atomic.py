"""Writes that leave either the old file or the whole new one."""

import os
import secrets
import stat
from pathlib import Path

from kcov_ros.errors import BadInputError, KcovError

_WRONG_PLACE = (FileExistsError, IsADirectoryError, NotADirectoryError, PermissionError)


def write_atomically(path: Path, data: str | bytes) -> None:
    """Replace the file's content in one step, making any missing folders.

    Text is written as UTF-8, with its line ends unchanged.
    """
    content = data.encode("utf-8", "replace") if isinstance(data, str) else data
    path = Path(path)
    try:
        if path.exists() and not path.is_file():  # a pipe or /dev/stdout must not be replaced
            path.write_bytes(content)
        else:
            _replace(path.resolve(), content)
    except OSError as error:
        kind = BadInputError if isinstance(error, _WRONG_PLACE) else KcovError
        raise kind(f"Cannot write {path}: {error.strerror}. Choose another place.") from None


def _replace(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".kcov-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            draft.chmod(stat.S_IMODE(path.stat().st_mode))
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def refuse_overwriting(source: Path, out: Path) -> None:
    if out.exists() and source.exists() and out.samefile(source):
        raise BadInputError(f"The output {out} is the input file. Give -o another name.")
