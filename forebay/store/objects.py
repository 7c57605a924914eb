"""Bytes by key, in a folder or an object store."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import obstore
from obstore.exceptions import BaseError
from obstore.store import LocalStore, from_url

from forebay.errors import StorageError, refuse


def is_url(location: str | os.PathLike[str]) -> bool:
    return "://" in str(location)


class Objects:
    """Every write replaces a whole object at once, so a reader never sees half of one."""

    def __init__(self, location: str | os.PathLike[str], *, create: bool = False) -> None:
        self.location = (
            str(location).rstrip("/") if is_url(location) else str(Path(location).resolve())
        )
        self.folder = None if is_url(location) else Path(self.location)
        if self.folder and not self.folder.is_dir() and (self.folder.exists() or not create):
            problem = (
                "this is a file, not a folder" if self.folder.exists() else "there is no such store"
            )
            raise refuse(
                str(location), "", problem, "Give a run's folder, as written by `forebay run --out`"
            )
        with self.translating():
            if self.folder:
                self.folder.mkdir(parents=True, exist_ok=True)
            self.backend: Any = (
                LocalStore(self.folder, automatic_cleanup=False)
                if self.folder
                else from_url(self.location)
            )

    @contextmanager
    def translating(self) -> Iterator[None]:
        """Turn the backend's failures into one clear line."""
        try:
            yield
        except (BaseError, OSError) as error:
            reason = getattr(error, "strerror", None) or str(error).strip().splitlines()[0]
            raise StorageError(f"{self.location}: {reason}") from error

    def get(self, key: str) -> bytes | None:
        with self.translating():
            try:
                return bytes(obstore.get(self.backend, key).bytes())
            except FileNotFoundError:
                return None

    def put(self, key: str, data: bytes) -> None:
        with self.translating():
            obstore.put(self.backend, key, data)

    def sizes(self, prefix: str | None = None) -> dict[str, int]:
        with self.translating():
            return {
                entry["path"]: entry["size"]
                for entry in obstore.list(self.backend, prefix).collect()
            }

    def is_empty(self) -> bool:
        with self.translating():
            listing = obstore.list_with_delimiter(self.backend)
            return not (listing["objects"] or listing["common_prefixes"])

    def delete(self, keys: list[str]) -> None:
        if keys:
            with self.translating():
                obstore.delete(self.backend, keys)

    def delete_under(self, prefix: str) -> None:
        if self.folder is None:
            self.delete(list(self.sizes(prefix)))
        elif (self.folder / prefix).is_dir():
            import shutil

            with self.translating():
                shutil.rmtree(self.folder / prefix)
