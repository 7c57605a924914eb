"""Bytes by key, in a folder or an object store."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from forebay.errors import refuse
from forebay.store.folder import Folder

if TYPE_CHECKING:
    from forebay.store.bucket import Bucket

Item = TypeVar("Item")
Result = TypeVar("Result")
ROOT = "zarr.json"  # the object that makes a folder a store
_REQUESTS_AT_ONCE = 16
# A password before the host, or a query such as a signature. Azure's container@account is neither.
_CREDENTIALS = re.compile(r"://[^/@]*:(?!\d+/)[^@]*@|\?")


def is_url(location: str | os.PathLike[str]) -> bool:
    return "://" in str(location)


def without_credentials(location: str) -> str:
    """Return the location, or refuse one that would carry a secret into logs and stores."""
    if is_url(location) and _CREDENTIALS.search(location):
        raise refuse(
            f"{location.partition('://')[0]}://...",
            "",
            "a URL must hold no password or query",
            "Give credentials in the environment, such as AWS_ACCESS_KEY_ID",
        )
    return location


def read_file(location: str) -> bytes | None:
    """Return the content of a single file or object; None if there is none."""
    if not is_url(without_credentials(location)) and not os.path.isfile(location):
        return None
    folder, name = os.path.split(location)
    return Objects(folder).get(name)


class Objects:
    """Every write replaces a whole object at once, so a reader never sees half of one."""

    def __init__(self, location: str | os.PathLike[str], *, create: bool = False) -> None:
        self.before_write: Callable[[], None] = lambda: None
        self.folder: Path | None = None
        self.medium: Folder | Bucket
        if is_url(location):
            from forebay.store import bucket

            self.location = without_credentials(str(location)).rstrip("/")
            self.medium = bucket.Bucket(self.location)
            return
        self.folder = folder = Path(location).resolve()
        # In this order, since another run may be making the folder just now.
        is_file = folder.exists() and not folder.is_dir()
        if is_file or not (create or folder.exists()):
            problem = "this is a file, not a folder" if is_file else "there is no such store"
            fix = "Give a run's folder, as written by `forebay run --out`"
            raise refuse(str(location), "", problem, fix)
        self.location, self.medium = str(folder), Folder(folder)

    @property
    def backend(self) -> Any:
        """The same objects as an obstore store."""
        return self.medium.native()

    def each(self, work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """Map over items, side by side where each waits for the network."""
        items = list(items)
        if self.folder or len(items) < 2:
            return [work(item) for item in items]
        pool = ThreadPoolExecutor(_REQUESTS_AT_ONCE)
        try:
            return list(pool.map(work, items))
        finally:
            pool.shutdown(cancel_futures=True)

    def get(self, key: str) -> bytes | None:
        return self.medium.get(key)

    def put(self, key: str, data: bytes, *, durable: bool = False) -> None:
        """With `durable`, a power cut leaves the old object or the new one, and never an empty one."""
        self.before_write()
        self.medium.put(key, data, durable)

    def sizes(self, prefix: str | None = None) -> dict[str, int]:
        return self.medium.sizes(prefix or "")

    def children(self, prefix: str = "") -> list[str]:
        """Return the names of the objects and folders that lie directly under the prefix."""
        return sorted(self.medium.children(prefix))

    def is_empty(self) -> bool:
        return self.medium.is_empty()

    def delete(self, keys: list[str]) -> None:
        self.before_write()
        self.medium.delete(keys)

    def delete_under(self, prefix: str) -> None:
        self.before_write()
        self.medium.delete_under(prefix)
