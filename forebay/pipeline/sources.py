"""Where a case comes from: a folder, or a prefix in an object store."""

from __future__ import annotations

import os
from functools import partial
from pathlib import Path

from forebay.errors import refuse
from forebay.files.access import CaseFiles, File, local_files
from forebay.store.objects import Objects, is_url


def case_files(location: str | os.PathLike[str]) -> CaseFiles:
    if not is_url(location):
        return local_files(Path(location))
    objects = Objects(location)

    def fetch(key: str) -> bytes:
        if (data := objects.get(key)) is None:
            raise refuse(objects.location, key, "it was removed while being read", "Run again")
        return data

    files = {key: File(size, partial(fetch, key)) for key, size in objects.sizes().items()}
    if not files:
        fix = "Give the prefix that holds the case's config.json"
        raise refuse(objects.location, "", "there is nothing under this prefix", fix)
    return CaseFiles(objects.location, files)
