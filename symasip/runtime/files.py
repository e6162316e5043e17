"""Reading text as people save it, and writing files whole or not at all."""

import codecs
import os
import re
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from symasip.runtime import limits
from symasip.runtime.errors import InputError, LimitError, suggestion

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What UTF-8 and the code pages of other scripts look like when they are read as Windows-1252.
_NOT_WESTERN = re.compile("[ÂÃÎÏâ][^\x00-\x7f]|[¤¦¨¯¸][^\x00-\x7f]|[^\x00-\x7f\xa0]{4}")


def read_text(path: Path, strict: bool = True) -> str:
    """Return the text of `path` with plain line ends, whichever common encoding it has.

    Unless the reading is `strict`, letters of an unknown code page may come out wrong.
    """
    try:
        with path.open("rb") as stream:
            data = stream.read(limits.FILE_BYTES + 1)
    except FileNotFoundError:
        beside = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
        raise InputError(f"{path}: no such file.{suggestion(path.name, beside)}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > limits.FILE_BYTES:
        raise LimitError(f"{path}: larger than the limit of {limits.FILE_BYTES:,} bytes; split it")
    encodings = _encodings(data)
    if not strict:
        encodings.append("latin-1")  # it decodes any bytes
    for encoding in encodings:
        with suppress(UnicodeDecodeError):
            text = data.decode(encoding)
            if strict and encoding == "cp1252" and (doubtful := _NOT_WESTERN.search(text)):
                line = text.count("\n", 0, doubtful.start()) + 1
                raise InputError(f"{path}:{line}: the encoding of this line is unclear; save the file as UTF-8")
            if "\0" not in text:
                return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    raise InputError(f"{path}: not a text file; save it as UTF-8")


def _encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return [encoding]
    if b"\0" in data:
        return ["utf-16-be" if data[0::2].count(0) > data[1::2].count(0) else "utf-16-le"]
    return ["utf-8", "cp1252"]


def check_writable(path: Path) -> None:
    """Refuse an output path before any work is spent on its content."""
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder; give a file name")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {path.parent} does not exist")
    if not _is_stream(path) and not os.access(path.parent, os.W_OK):
        raise InputError(f"cannot write {path}: no permission to write in {path.parent}")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` once the block has succeeded.

    A file that is replaced keeps its mode and its owner. A device or a pipe is written to as it is.
    """
    check_writable(path)
    target = path.resolve()
    scratch = target.with_name(f".{secrets.token_hex(6)}{path.suffix}")
    try:
        if _is_stream(path):
            yield path
            return
        older = target.stat() if target.exists() else None
        if older:
            scratch.touch(0o600)  # the older file may be private
        yield scratch
        if older:
            _take_permissions(scratch, older)
        scratch.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        with suppress(OSError):
            scratch.unlink()


def _is_stream(path: Path) -> bool:
    return path.is_char_device() or path.is_fifo()


def _take_permissions(path: Path, older: os.stat_result) -> None:
    if hasattr(os, "chown"):
        for owner in (-1, older.st_uid):  # a member may set the group, and only root the owner
            with suppress(OSError):
                os.chown(path, owner, older.st_gid)
    with suppress(OSError):  # some file systems have no modes
        path.chmod(stat.S_IMODE(older.st_mode))


def write_text(path: Path, text: str) -> None:
    """Write `text` as UTF-8. A failure leaves an older file as it was."""
    with replacing(path) as scratch:
        scratch.write_bytes(text.encode())
