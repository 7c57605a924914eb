"""Workers must run the coordinator's code, or their numbers could differ from its own."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cache

from forebay.errors import refuse


def build_reader() -> Callable[[], str]:
    """Return a function that names the installed build.

    It is nested so that Dask sends it by value, and it runs on any version of Forebay or on none.
    """

    def read() -> str:
        from importlib import import_module, metadata
        from pathlib import Path
        from zlib import crc32

        try:
            forebay = import_module("forebay")
            libraries = [f"{name} {metadata.version(name)}" for name in ("highspy", "numpy")]
        except ImportError:
            return "no Forebay"
        # Between two releases, many builds have the same version.
        package = Path(forebay.__path__[0])
        # A checkout keeps these two elsewhere than a wheel does, and workers run neither.
        apart = {*package.glob("flows/*.py"), *package.glob("tasks/*.py")}
        sources = sorted(set(package.rglob("*.py")) - apart, key=Path.as_posix)
        code = crc32("".join(path.read_text("utf-8") for path in sources).encode())
        return f"Forebay {forebay.__version__} (code {code:08x}) with {' and '.join(libraries)}"

    return read


@cache
def own_build() -> str:
    return build_reader()()


def require_own_build(builds: Mapping[str, str]) -> None:
    """`builds` maps a description of each worker to its build."""
    for worker, build in builds.items():
        if build != own_build():
            problem = f"it has {build}, and this run has {own_build()}"
            raise refuse(worker, "", problem, "Install the same versions everywhere")
