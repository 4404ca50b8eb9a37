"""Receives dropped files into a folder, within the readers' limits."""

import asyncio
import re
from pathlib import Path

from aiohttp import BodyPartReader, web
from aiohttp.http import HttpProcessingError

from kcov_ros.errors import BadInputError
from kcov_ros.parsing import limits

_MOST_FILES = 64
_LONGEST_NAME = 60  # characters, which fit a file system's 255 bytes in any script
_CHUNK_BYTES = 2**16


async def receive_files(request: web.Request, folder: Path) -> list[Path]:
    """Save the files of a multipart form, under their own names, as a Shapefile needs."""
    limits.refuse_past(
        request.content_length or 0, limits.MAX_UNZIPPED_BYTES, "bytes", "The upload"
    )
    paths: list[Path] = []
    try:
        parts = await request.multipart()
        while (part := await parts.next()) is not None:
            if not isinstance(part, BodyPartReader):
                raise ValueError
            paths.append(folder / _safe_name(part.filename or ""))
            limits.refuse_past(len(paths), _MOST_FILES, "files", "The upload")
            await _save(part, paths[-1], request)
    except FileExistsError:
        raise BadInputError(f"Two of the files are named {paths[-1].name}. Rename one.") from None
    except (AssertionError, KeyError, ValueError, HttpProcessingError):
        raise BadInputError("The upload is not a whole multipart form. Send it again.") from None
    if not paths:
        raise BadInputError("The upload holds no file.")
    return paths


async def _save(part: BodyPartReader, path: Path, request: web.Request) -> None:
    with path.open("xb") as file:
        while chunk := await part.read_chunk(_CHUNK_BYTES):
            limits.refuse_past(file.tell() + len(chunk), limits.MAX_FILE_BYTES, "bytes", path.name)
            in_all = request.content.total_bytes  # a body need not state its length
            limits.refuse_past(in_all, limits.MAX_UNZIPPED_BYTES, "bytes", "The upload")
            await asyncio.to_thread(file.write, chunk)


def _safe_name(given: str) -> str:
    """A short, plain file name from the given one, which cannot lead out of the folder."""
    name = "".join(c if c.isprintable() else "_" for c in re.split(r"[/\\]", given)[-1])
    stem, dot, suffixes = name.lstrip(". ").partition(".")
    half = _LONGEST_NAME // 2
    return (stem[:half] or "file") + dot + suffixes[-half:]
