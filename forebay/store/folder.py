"""Objects as files in a folder."""

from __future__ import annotations

import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from forebay.errors import StorageError

_DRAFT = ".forebay-draft"
_SYNCS_AT_ONCE = 16


class Folder:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._unsynced: set[Path] = set()
        with self._translating():
            path.mkdir(parents=True, exist_ok=True)

    @contextmanager
    def _translating(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise StorageError(f"{self._path}: {error.strerror or error}.") from None

    def native(self) -> Any:
        from obstore.store import LocalStore

        return LocalStore(self._path)

    def get(self, key: str) -> bytes | None:
        with self._translating(), suppress(FileNotFoundError):
            return (self._path / key).read_bytes()
        return None

    @contextmanager
    def _drafted(self, target: Path, data: bytes, durable: bool) -> Iterator[Path]:
        draft = target.with_name(uuid.uuid4().hex + _DRAFT)
        with self._translating():
            target.parent.mkdir(parents=True, exist_ok=True)
            try:
                draft.write_bytes(data)
                if durable:
                    _sync(draft)
                yield draft
            finally:
                draft.unlink(missing_ok=True)

    def put(self, key: str, data: bytes, durable: bool = False) -> None:
        target = self._path / key
        with self._drafted(target, data, durable) as draft:
            draft.replace(target)
        self._unsynced.update((target, target.parent, target.parent.parent))

    def create(self, key: str, data: bytes) -> bool:
        target = self._path / key
        with self._drafted(target, data, False) as draft, suppress(FileExistsError):
            try:
                os.link(draft, target)
            except OSError:  # the name is taken, or the file system has no hard links
                with target.open("xb") as file:
                    file.write(data)
            return True
        return False

    def sync(self) -> None:
        # Each waits for the disk, which takes many together nearly as fast as one.
        paths, self._unsynced = self._unsynced, set()
        with self._translating(), ThreadPoolExecutor(_SYNCS_AT_ONCE) as pool:
            list(pool.map(_sync_if_readable, paths))

    def sizes(self, prefix: str) -> dict[str, int]:
        found = {}
        with self._translating():
            for folder, _, names in os.walk(self._path / prefix):
                for path in (Path(folder, name) for name in names if not name.endswith(_DRAFT)):
                    with suppress(FileNotFoundError):
                        found[path.relative_to(self._path).as_posix()] = path.stat().st_size
        return found

    def children(self, prefix: str) -> list[str]:
        with self._translating(), suppress(FileNotFoundError, NotADirectoryError):
            return [name for name in os.listdir(self._path / prefix) if not name.endswith(_DRAFT)]
        return []

    def is_empty(self) -> bool:
        with self._translating():
            # A freshly formatted volume holds lost+found.
            return all(name.endswith((_DRAFT, "lost+found")) for name in os.listdir(self._path))

    def delete(self, keys: list[str]) -> None:
        with self._translating():
            for key in keys:
                (self._path / key).unlink(missing_ok=True)

    def delete_under(self, prefix: str) -> None:
        if (self._path / prefix).is_dir():
            with self._translating():
                shutil.rmtree(self._path / prefix)


def _sync_if_readable(path: Path) -> None:
    with suppress(FileNotFoundError, PermissionError):
        _sync(path)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some shares cannot sync a folder
            raise
    finally:
        os.close(descriptor)
