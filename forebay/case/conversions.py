"""Converted decks, kept by hash. Each is one zip file, so it is whole or it fails its checksums."""

from __future__ import annotations

import os
import sys
import tempfile
import uuid
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from forebay.errors import refuse

VARIABLE = "FOREBAY_CACHE"


def _places() -> Iterator[Path]:
    """Yield the folders in which conversions may be kept, the preferred one first."""
    if given := os.environ.get(VARIABLE):
        if "://" in given:
            raise refuse(VARIABLE, "", "it is a URL", "Give a folder, such as a mounted volume")
        yield Path(given, "decks")
        return
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    if os.path.isabs(cache):
        yield Path(cache, "forebay", "decks")
    if own := _own_temporary_folder():
        yield own / "decks"


def _own_temporary_folder() -> Path | None:
    """All users share the temporary folder, and a case that another put there must not be run."""
    with suppress(OSError):
        if sys.platform == "win32":
            return Path(tempfile.gettempdir(), "forebay")
        folder = Path(tempfile.gettempdir(), f"forebay-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        if folder.lstat().st_uid == os.getuid():
            return folder
    return None


def kept(key: str) -> dict[str, bytes] | None:
    for place in _places():
        with (
            suppress(OSError, EOFError, RuntimeError, ValueError, zipfile.BadZipFile),
            zipfile.ZipFile(place / f"{key}.zip") as archive,
        ):
            return {name: archive.read(name) for name in archive.namelist()}
    return None


def keep(key: str, files: Mapping[str, bytes]) -> Path | None:
    """Return where the files are kept, or None if no place could be written to."""
    for place in _places():
        draft = place / f".{uuid.uuid4().hex}.draft"
        try:
            place.mkdir(parents=True, exist_ok=True)
            with zipfile.ZipFile(draft, "x") as archive:
                for name, data in files.items():
                    archive.writestr(name, data)
            return draft.replace(place / f"{key}.zip")
        except OSError:
            continue
        finally:
            with suppress(OSError):
                draft.unlink()
    return None


@contextmanager
def one_at_a_time(key: str) -> Iterator[None]:
    """Wait for whoever converts the same deck. Without locks both do the work, which is safe too."""
    with ExitStack() as stack:
        for place in _places():
            with suppress(OSError, ImportError):
                import fcntl

                place.mkdir(parents=True, exist_ok=True)
                fcntl.flock(stack.enter_context((place / f"{key}.lock").open("a")), fcntl.LOCK_EX)
                break
        yield
