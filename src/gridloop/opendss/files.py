"""Finds and decodes a model's files as Windows would."""

import codecs
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path, PureWindowsPath

from gridloop.errors import InputError, suggest
from gridloop.inputs import remembered

MAX_FILE_BYTES = 256_000_000

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_AS_TYPED = {"\r\n": "\n", "\r": "\n", "\xa0": " ", "\ufeff": "", "\u200b": "", "\x1a": ""}
_AS_TYPED |= {"\0": " ", "“": '"', "”": '"', "‘": "'", "’": "'", "−": "-"}


class MissingFile(InputError):
    """A model names a file that is not there."""


@remembered
def find(written: str, folder: Path) -> Path:
    """The file or folder that a script in `folder` means, whatever its slashes and letter case."""
    path = PureWindowsPath(written.strip())
    if found := _walk(folder, Path(path.as_posix()).parts):
        return found
    if path.anchor:  # a path on the author's computer, to a folder that has since been moved
        for start in range(1, len(path.parts)):
            if found := _walk(folder, path.parts[start:]):
                return found
    remedy = "copy it there or correct the name"
    near = _walk(folder, Path(path.as_posix()).parts[:-1])
    hint = suggest(path.name, [entry.name.lower() for entry in _entries(near)] if near else [])
    raise MissingFile(
        f'no file "{written}" in {folder}; {hint if hint.startswith("did") else remedy}'
    )


def _walk(path: Path, parts: Iterable[str]) -> Path | None:
    for part in parts:
        try:
            exact = (path / part).exists()
        except OSError:
            return None
        if exact:
            path /= part
            continue
        matches = [entry for entry in _entries(path) if _fold(entry.name) == _fold(part)]
        if not matches:
            return None
        if len(matches) > 1:
            names = " or ".join(f'"{match.name}"' for match in matches)
            raise InputError(f'"{part}" could be {names}; write it in the same letter case')
        path = matches[0]
    return path


def _entries(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except OSError:
        return []


def _fold(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


@remembered
def read_bytes(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise InputError(f"{path} is not a file; name a file")
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(
                f"{path} is larger than the limit of {MAX_FILE_BYTES // 10**6} MB; split it"
            )
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check that it can be read") from None


def read_lines(path: Path) -> list[str]:
    text = _decode(read_bytes(path))
    if text.count("\0") > 2 + len(text) // 100:  # some exporters leave a stray one
        raise InputError(f"{path} is not a text file; save it as plain text")
    for saved, typed in _AS_TYPED.items():
        text = text.replace(saved, typed)
    return unicodedata.normalize("NFC", text).split("\n")


def _decode(raw: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return raw.decode(encoding, errors="replace")
    if re.match(rb"(?:[^\0]\0){2}", raw):
        return raw.decode("utf-16-le", errors="replace")
    if re.match(rb"(?:\0[^\0]){2}", raw):
        return raw.decode("utf-16-be", errors="replace")
    for encoding in ("utf-8", "cp1252"):
        try:
            return raw.decode(encoding).rstrip("\0")
        except UnicodeDecodeError:
            continue
    return raw.decode("latin-1")  # keeps the names of any other code page distinct
