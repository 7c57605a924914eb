"""Where a case comes from: a folder, or a prefix in an object store."""

from __future__ import annotations

import os
import posixpath
from functools import partial
from pathlib import Path

from forebay.errors import refuse
from forebay.files.access import CaseFiles, File, local_files
from forebay.store.objects import Objects, is_url, without_credentials


def case_files(location: str | os.PathLike[str]) -> CaseFiles:
    if not is_url(location):
        return local_files(Path(location))
    objects = Objects(location)
    if not (files := listed(objects)):
        fix = "Give the prefix that holds the case's config.json"
        raise refuse(objects.location, "", "there is nothing under this prefix", fix)
    return CaseFiles(objects.location, files, partial(_file_at, objects.location))


def listed(objects: Objects, folder: str | None = None) -> dict[str, File]:
    def fetch(key: str) -> bytes:
        if (data := objects.get(key)) is None:
            raise refuse(objects.location, key, "it was removed while being read", "Run again")
        return data

    return {key: File(size, partial(fetch, key)) for key, size in objects.sizes(folder).items()}


def located(folder: str, relative: str) -> str | None:
    """Follow a path from a folder or a prefix. From a prefix it may not leave the bucket."""
    if not is_url(folder):
        return os.path.normpath(Path(folder, relative))
    scheme, _, rest = folder.partition("://")
    bucket, _, prefix = rest.partition("/")
    key = posixpath.normpath(posixpath.join(prefix, relative))
    if key.split("/")[0] in ("", ".."):
        return None
    return f"{scheme}://{bucket}/{key}".removesuffix("/.")


def whole_path(path: str, folder: str) -> str:
    """Resolve a path in a case's settings, which counts from the case's folder."""
    if is_url(without_credentials(path)) or os.path.isabs(path):
        return path
    if (whole := located(folder, path)) is None:
        raise refuse(path, "", f"from {folder} it leads out of the bucket", "Give a whole URL")
    return whole


def _file_at(location: str, relative: str) -> File | None:
    if (url := located(location, relative)) is None:
        return None
    folder, _, name = url.rpartition("/")
    return listed(Objects(folder)).get(name)
