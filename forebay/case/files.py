"""The bytes of a case's files, and their decoding as text."""

from __future__ import annotations

import codecs
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from forebay.case import limits
from forebay.errors import refuse

FOLDERS = ("", "system", "scenarios", "constraints")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class File:
    size_bytes: int
    fetch: Callable[[], bytes]


class CaseFiles:
    """A case's files by relative path. Letter case in names is ignored."""

    def __init__(self, location: str, files: Mapping[str, File]) -> None:
        self.location = location
        self._files = {name.lower(): file for name, file in files.items()}
        self._unread = set(self._files)

    @classmethod
    def of(cls, location: str, content: Mapping[str, bytes]) -> CaseFiles:
        files = {name: File(len(data), partial(bytes, data)) for name, data in content.items()}
        return cls(location, files)

    def __contains__(self, name: str) -> bool:
        return name.lower() in self._files

    def names(self) -> list[str]:
        return sorted(self._files)

    def unread(self) -> list[str]:
        return sorted(self._unread)

    def read(self, name: str, most_bytes: int = limits.FILE_BYTES) -> bytes:
        file = self._files[name.lower()]
        self._unread.discard(name.lower())
        if file.size_bytes > most_bytes:
            problem = f"its {file.size_bytes:,} bytes exceed the limit of {most_bytes:,}"
            raise refuse(name, "", problem, "Check that it is the right file")
        try:
            return file.fetch()
        except OSError as error:
            raise refuse(name, "", f"cannot be read: {error.strerror}", "Check access") from error

    def text(self, name: str, most_bytes: int = limits.JSON_BYTES) -> str:
        return decode(self.read(name, most_bytes))


def local_files(folder: Path) -> CaseFiles:
    """List a case folder on disk."""
    if not folder.is_dir():
        problem = "this is a file, not a folder" if folder.exists() else "there is no such folder"
        raise refuse(str(folder), "", problem, "Give a case's folder; `forebay init` writes one")
    files = {}
    for name in FOLDERS:
        if (folder / name).is_dir():
            for entry in os.scandir(folder / name):
                if entry.is_file():
                    fetch = partial(Path.read_bytes, Path(entry.path))
                    files[f"{name}/{entry.name}".lstrip("/")] = File(entry.stat().st_size, fetch)
    return CaseFiles(str(folder.resolve()), files)


def decode(data: bytes) -> str:
    """Decode text as editors and spreadsheets save it."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    head = data[:200]
    if head.count(0) > len(head) // 3:
        big_endian = head[0::2].count(0) > head[1::2].count(0)
        return data.decode("utf-16-be" if big_endian else "utf-16-le", errors="replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        text = data.decode("utf-8", errors="surrogateescape")
    # A few stray bytes in UTF-8 must not garble its accents; where most are stray, it is no UTF-8.
    sound = text.encode("utf-8", errors="ignore")
    if len(sound) - len(sound.decode()) < len(data) - len(sound):
        return data.decode("cp1252", errors="replace")
    return text.translate(
        {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
    )
