"""The bytes of a case's files, and their decoding as text."""

from __future__ import annotations

import codecs
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from forebay import ceilings
from forebay.errors import refuse

FOLDERS = ("", "system", "scenarios", "constraints")
_READ_SUFFIXES = (".json", ".toml", ".parquet", ".csv", ".xlsx")
# A folder that holds one of these is a store or another case, and no part of the one around it.
_STORE_ROOT = "zarr.json"
_CASE_ROOTS = ("config.json", "forebay.toml")
_DEPTH = 2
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

    def read(self, name: str, most_bytes: int = ceilings.FILE_BYTES) -> bytes:
        if self.size_bytes > most_bytes:
            problem = f"its {self.size_bytes:,} bytes exceed the limit of {most_bytes:,}"
            raise refuse(name, "", problem, "Check that it is the right file")
        try:
            return self.fetch()
        except OSError as error:
            raise refuse(name, "", f"cannot be read: {error.strerror}", "Check access") from error


def files_of(content: Mapping[str, bytes]) -> dict[str, File]:
    return {name: File(len(data), partial(bytes, data)) for name, data in content.items()}


def _is_in_case(name: str) -> bool:
    return name.rpartition("/")[0].lower() in FOLDERS


class CaseFiles:
    """A case's files by relative path. Letter case in names is ignored.

    `elsewhere` names the files in other folders, which are never read. Another program needs
    `top`, the top folder's files as they are spelt, and `at`, which follows a path out of it.
    """

    def __init__(
        self,
        location: str,
        files: Mapping[str, File],
        at: Callable[[str], File | None] | None = None,
    ) -> None:
        self.location, self.at = location, at or files.get
        self.top = {name: file for name, file in files.items() if "/" not in name}
        self._files: dict[str, File] = {}
        written: dict[str, str] = {}
        for name in sorted(filter(_is_in_case, files)):
            first = written.setdefault(name.lower(), name)
            if first != name and name.lower().endswith(_READ_SUFFIXES):
                problem = f"its name differs from {first} in letter case only"
                raise refuse(name, "", problem, "Keep one of the two")
            self._files[name.lower()] = files[name]
        apart = tuple(
            f"{folder}/"
            for folder, _, name in (path.rpartition("/") for path in files)
            if name == _STORE_ROOT or (name in _CASE_ROOTS and name in self._files)
        )
        self.elsewhere = sorted(n for n in files if not (_is_in_case(n) or n.startswith(apart)))
        self._unread = set(self._files)

    @classmethod
    def of(cls, location: str, content: Mapping[str, bytes]) -> CaseFiles:
        return cls(location, files_of(content))

    def __contains__(self, name: str) -> bool:
        return name.lower() in self._files

    def names(self) -> list[str]:
        return sorted(self._files)

    def unread(self) -> list[str]:
        return sorted(self._unread)

    def read(self, name: str, most_bytes: int = ceilings.FILE_BYTES) -> bytes:
        file = self._files[name.lower()]
        self._unread.discard(name.lower())
        return file.read(name, most_bytes)

    def text(self, name: str, most_bytes: int = ceilings.JSON_BYTES) -> str:
        return decode(self.read(name, most_bytes))


def local_files(folder: Path) -> CaseFiles:
    """List a case folder on disk."""
    if not folder.is_dir():
        problem = "this is a file, not a folder" if folder.exists() else "there is no such folder"
        raise refuse(str(folder), "", problem, "Give a case's folder; `forebay init` writes one")
    folder = folder.resolve()
    return CaseFiles(str(folder), dict(_listed(folder, "", _DEPTH)), partial(_file_at, folder))


def _file_at(folder: Path, relative: str) -> File | None:
    path = folder / relative
    return File(path.stat().st_size, path.read_bytes) if os.path.isfile(path) else None


def _listed(folder: Path, prefix: str, depth: int) -> Iterator[tuple[str, File]]:
    for entry in os.scandir(folder):
        name, path = prefix + entry.name, Path(entry.path)
        if entry.is_file():
            yield name, File(entry.stat().st_size, partial(Path.read_bytes, path))
        elif name.lower() in FOLDERS and entry.is_dir():
            yield from _listed(path, f"{name}/", depth - 1)
        elif depth and not entry.name.startswith("."):
            # Other folders are searched for strays only, and a run may be writing to one.
            with suppress(OSError):
                if not (path / _STORE_ROOT).exists():
                    yield from _listed(path, f"{name}/", depth - 1)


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
