"""Reads users' files as bytes, text or JSON, with size limits and encoding detection."""

import bz2
import codecs
import gzip
import io
import json
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from kcov_ros.errors import BadInputError
from kcov_ros.parsing import limits

Warn = Callable[[str], None]

STREAM_MAGIC = (b"\x1f\x8b\x08", *(b"BZh%d1AY&SY" % level for level in range(1, 10)))
_MARKS = (  # UTF-32's mark begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp949", "cp932", "gb18030", "cp950", "cp1251", "cp1253", "cp1255", "cp1256"]
_WESTERN = re.compile(rb"[\x80\x91-\x94\x96\xa0\xb0-\xba\xc0-\xff]|[\xdf-\xff]{2}")  # accents
_JSON_STRING = re.compile(r'"[^"]*"')  # once its escapes are gone
_NOT_SPACE = re.compile(r"\S")
_BRACKET = re.compile(r"[\[\]{}]")


def ignore(_warning: str) -> None:
    """Discard a warning: the default for `warn`."""


def read_bytes(path: Path, max_bytes: int = limits.MAX_FILE_BYTES) -> bytes:
    path = Path(path)
    try:
        size = path.stat().st_size
        if size <= max_bytes:
            with path.open("rb") as file:
                data = file.read(size or max_bytes + 1)  # a pipe has no size to ask for
            size = len(data)
    except OSError as error:
        raise BadInputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if size > max_bytes:
        raise BadInputError(
            f"{path} is larger than {max_bytes // 10**6} MB, which is the limit. "
            "Export only the part that is needed."
        )
    return data


def beside(path: Path, suffix: str) -> Path | None:
    """The file of the same stem with this suffix, in any letter case."""
    wanted = (path.stem + suffix).casefold()
    found = [other for other in path.parent.iterdir() if other.name.casefold() == wanted]
    return min(found, key=lambda other: other.stem != path.stem, default=None)


def unpacked(data: bytes, source: object) -> bytes:
    """The content of a .gz or a .bz2."""
    opener = bz2.open if data.startswith(b"BZh") else gzip.open
    content = bytearray()
    try:
        with opener(io.BytesIO(data)) as packed:
            while piece := packed.read(1 << 20):
                content += piece
                limits.refuse_past(len(content), limits.MAX_FILE_BYTES, "bytes unzipped", source)
    except (OSError, EOFError, zlib.error) as error:
        raise BadInputError(f"{source} is damaged or cut short ({error}). Copy it again.") from None
    return bytes(content)


def read_text(path: Path, encoding: str = "", warn: Warn = ignore) -> str:
    data = read_bytes(path)
    return decode(
        unpacked(data, path) if data.startswith(STREAM_MAGIC) else data, path, encoding, warn
    )


def read_json(path: Path, encoding: str = "") -> Any:
    return parse_json(read_text(path, encoding), path)


def decode(data: bytes, source: object, encoding: str = "", warn: Warn = ignore) -> str:
    """Decode a file to text with line feeds only.

    A byte-order mark decides the encoding; then `encoding`; then UTF-8; then a guess.
    """
    encoding = _marked_encoding(data) or encoding
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise BadInputError(
            f"Unknown encoding {encoding!r}. Give one such as utf-8, cp1252 or cp949."
        ) from None
    except UnicodeError:
        if encoding:
            raise BadInputError(
                f"{source} is not {encoding} text. Save it as UTF-8, or give the right --encoding."
            ) from None
        text = ""
        if b"\0" not in data.rstrip(b"\0"):
            encoding = _guess_code_page(data)
            text = data.decode(encoding, "replace")
            warn(
                f"{source} is not UTF-8. Read as {encoding}; if names look wrong, give --encoding."
            )
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text or (not text and data.strip(b"\0\xef\xbb\xbf\xfe\xff\x1a")):
        raise BadInputError(f"{source} is not a text file. See docs/files.md for what is read.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _marked_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside each digit and letter.
    even, odd = data[:2000:2], data[1:2000:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            return encoding
    return ""


def _guess_code_page(data: bytes) -> str:
    """Guess the encoding of text that is not valid UTF-8.

    Only names and degree signs depend on the guess: digits are the same in every code page.
    """
    data = data[:1_000_000]
    as_utf8 = re.findall(r"[^\0-\x7f]", data.decode("utf-8", "replace"))
    if as_utf8.count("\ufffd") < len(as_utf8) / 3:  # a stray byte or two
        return "utf-8"
    for encoding in _CODE_PAGES[:4]:  # each writes the degree sign as two bytes of its own
        if re.search(rb"\d" + re.escape("°".encode(encoding)) + rb" ?\d", data):
            return encoding
    sample = b" ".join(re.findall(rb"[\x80-\xff][\x40-\xff]*", data)[:500])
    runs = re.findall(rb"[\x80-\xff]+", sample)
    if sum(bool(_WESTERN.fullmatch(run)) for run in runs) >= 0.7 * len(runs):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def parse_json(text: str, source: object) -> Any:
    if not text.strip():
        raise BadInputError(f"{source} is empty. Export it again.")
    _refuse_oversized_json(text, source)
    try:
        return json.loads(text, strict=False)
    except ValueError as error:
        raise _not_json(source, error) from None


def parse_json_values(text: str, source: object) -> list[Any]:
    """The values of a file that may hold several, such as one on each line."""
    text = text.replace("\x1e", "\n")  # RFC 8142 puts this before each
    _refuse_oversized_json(text, source)
    decoder, values, at = json.JSONDecoder(strict=False), [], 0
    try:
        while begins := _NOT_SPACE.search(text, at):
            value, at = decoder.raw_decode(text, begins.start())
            values.append(value)
            limits.refuse_past(len(values), limits.MAX_FEATURES, "features", source)
    except ValueError as error:
        raise _not_json(source, error) from None
    return values


def _not_json(source: object, error: ValueError) -> BadInputError:
    return BadInputError(f"{source} is not valid JSON ({error}). Correct it, or export it again.")


def _refuse_oversized_json(text: str, source: object) -> None:
    """Refuse JSON that is too large or deep. Parsed, it would take thirty times the memory."""
    limits.refuse_past(text.count("[") + text.count("{"), limits.MAX_ELEMENTS, "lists", source)
    limits.refuse_past(text.count(","), 8 * limits.MAX_ELEMENTS, "values", source)
    depth = 0
    unescaped = text.replace("\\\\", "").replace('\\"', "")
    for bracket in _BRACKET.findall(_JSON_STRING.sub("", unescaped)):
        depth += 1 if bracket in "[{" else -1
        if depth > limits.MAX_NESTING:
            limits.refuse_nesting(depth, source)
