"""Opens a user's file: unpacks it if it is gzipped, and works out its encoding."""

import codecs
import gzip
import io
import logging
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple, TextIO, cast

from bench.core.errors import InputError
from bench.datasets import limits

log = logging.getLogger(__name__)

_CHUNK = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_DATA = {
    b"version https://git-lfs": "a Git LFS pointer, not the data. Fetch it with `git lfs pull`",
    b"\xd0\xcf\x11\xe0": "an old or locked Excel file. Save it as .xlsx or CSV, with no password",
    b"<!doctype html": "a web page, not the data. Download the raw file",
    b"{\\rtf": "rich text. Save it as plain text",
}
# Level-1 characters and punctuation of GB 2312, which make up nearly all Chinese text.
_EVERYDAY_GBK = re.compile(rb"[\xa1-\xa3\xb0-\xd7][\xa1-\xfe]")
_NOT_ASCII = re.compile(r"[^\x00-\x7f]")
_NOT_WESTERN = re.compile(
    r"[À-ÖØ-öø-ÿ]{4}|[^\x00-\x7f\xa0]{5}"  # A word in another alphabet.
    r"|(?<![A-Za-z\x80-\xff])[À-ÖØ-öø-ÿ]{2,}(?![A-Za-z\x80-\xff])"
    r"|[a-z][À-ÖØ-ÞŠŽŸŒ]|[A-Za-z][¡-³µ¶¸-¿ƒ†‡ˆ‰‹›‚„˜][a-z]"  # A letter of another code page.
)
_UTF8_SEQUENCE = re.compile(rb"[\xc2-\xc5][\x80-\xbf]|[\xe2-\xef][\x80-\xbf]{2}")


def suffix_of(path: Path | str) -> str:
    """In lower case, and of the file within if it is gzipped."""
    return Path(Path(path).name.lower().removesuffix(".gz")).suffix


@contextmanager
def open_bytes(path: Path) -> Iterator[BinaryIO]:
    """The content, unzipped, in a stream that can be rewound."""
    try:
        with path.open("rb") as file:
            raw = file if file.seekable() else in_memory(file, path)
            is_gzip = raw.read(2) == b"\x1f\x8b"
            raw.seek(0)
            yield cast(BinaryIO, gzip.GzipFile(fileobj=raw)) if is_gzip else raw
    except FileNotFoundError:
        raise InputError(f"There is no file {path}. Check the path.") from None
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path} is a damaged gzip file. Copy or download it again.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    except MemoryError:
        raise limits.out_of_memory(path) from None


def in_memory(stream: BinaryIO, path: Path) -> io.BytesIO:
    copy = io.BytesIO()
    while copy.write(stream.read(_CHUNK)):
        if copy.tell() > limits.DOCUMENT_BYTES:
            raise limits.too_large(path, limits.DOCUMENT_BYTES)
    copy.seek(0)
    return copy


@contextmanager
def open_text(path: Path, *, by_line: bool = False, most_bytes: int = 0) -> Iterator[TextIO]:
    """The text, with `\\n` for every line end. Only a file read `by_line` may be very large."""
    most_bytes = most_bytes or (limits.FILE_BYTES if by_line else limits.DOCUMENT_BYTES)
    with open_bytes(path) as stream:
        encoding = _encoding(stream, path, by_line, most_bytes)
        stream.seek(0)
        with io.TextIOWrapper(stream, encoding) as text:
            yield text


def read_text(path: Path, most_bytes: int = 0) -> str:
    with open_text(path, most_bytes=most_bytes) as file:
        return file.read()


class _BadLine(NamedTuple):
    number: int
    has_nul: bool = False


def _encoding(stream: BinaryIO, path: Path, by_line: bool, most_bytes: int) -> str:
    start = stream.read(64)
    for sign, what in _NOT_DATA.items():
        if start.lower().startswith(sign):
            raise InputError(f"{path} is {what}.")
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in start:
        encoding = _unmarked_utf16(start) or encoding
    first_bad_line = partial(_first_bad_line, stream, path, by_line, most_bytes)
    if not (bad := first_bad_line(encoding)):
        return encoding
    if encoding == "utf-8-sig" and not start.startswith(codecs.BOM_UTF8):
        stream.seek(0)
        head = stream.read(16 * _CHUNK) + stream.readline(limits.ROW_BYTES)
        sample = b"".join(line for line in io.BytesIO(head) if not line.isascii())
        fitting = [name for name, fits in _CODE_PAGES.items() if sample and fits(sample)]
        if len(fitting) == 1 and not first_bad_line(fitting[0]):
            log.warning("%s is not UTF-8, and is read as %s.", path, fitting[0])
            return fitting[0]
    if encoding == "utf-8-sig" and bad.has_nul:
        raise InputError(
            f"{path}, line {bad.number}: this holds a NUL byte, which text does not. "
            "Remove it, or copy the file again if it is damaged."
        )
    raise InputError(
        f"{path}, line {bad.number}: this is not UTF-8 text, and its encoding cannot be told for "
        'sure. Save the file as UTF-8 (in Excel, "CSV UTF-8").'
    )


def _unmarked_utf16(start: bytes) -> str | None:
    """None for UTF-8 with stray NULs. In UTF-16 they are every other byte of ASCII text."""
    lean = start[::2].count(0) - start[1::2].count(0)
    is_utf8 = "\ufffd" not in codecs.getincrementaldecoder("utf-8")("replace").decode(start)
    if is_utf8 and abs(lean) <= len(start) / 8:
        return None
    return "utf-16-be" if lean > 0 else "utf-16-le"


def _first_bad_line(
    stream: BinaryIO, path: Path, by_line: bool, most_bytes: int, encoding: str
) -> _BadLine | None:
    """Decode it all, and check the limits before anything has to be held in memory."""
    stream.seek(0)
    decoder = codecs.getincrementaldecoder(encoding)()
    line, unbroken = 1, 0
    while True:
        chunk = stream.read(_CHUNK)
        try:
            text = decoder.decode(chunk, final=not chunk)
        except UnicodeDecodeError as error:
            return _BadLine(line + error.object[: error.start].count(b"\n"))
        if "\0" in text:
            return _BadLine(line + text.count("\n", 0, text.index("\0")), has_nul=True)
        if not chunk:
            return None
        line += text.count("\n")
        unbroken = 0 if "\n" in text or "\r" in text else unbroken + len(chunk)
        if by_line and unbroken >= limits.ROW_BYTES:
            raise limits.too_long(f"{path}, line {line}")
        if line > limits.CELLS:
            raise limits.too_many(f"{path}, line {limits.CELLS + 1}", limits.CELLS, "lines")
        if stream.tell() > most_bytes:
            raise limits.too_large(path, most_bytes)


# General-purpose detectors guess even from a few bytes. These say yes only to what looks right.


def _is_chinese(data: bytes) -> bool:
    characters = _NOT_ASCII.findall(data.decode("gb18030", "replace"))
    everyday = [c for c in characters if _EVERYDAY_GBK.fullmatch(c.encode("gb18030"))]
    is_sound = len(everyday) >= 0.8 * len(characters) and "\ufffd" not in characters
    return is_sound and not _could_be_korean(data)


def _could_be_korean(data: bytes) -> bool:
    """Its bytes are also half of the everyday Chinese characters, but it has spaces."""
    text = data.decode("euc-kr", "replace")
    letters = {c for c in text if c.isalpha() and not c.isascii()}
    is_telling = len(letters) >= 8 or bool(re.search("[가-힣] [가-힣]", text))
    return is_telling and all("가" <= letter <= "힣" for letter in letters)


def _is_western(data: bytes) -> bool:
    text = data.decode("cp1252", "replace")
    is_odd = "\ufffd" in text or _NOT_WESTERN.search(text) or _UTF8_SEQUENCE.search(data)
    return not (is_odd or _could_be_korean(data))


_CODE_PAGES = {"GB18030": _is_chinese, "Windows-1252": _is_western}
