"""Workers must run the coordinator's code, or their numbers could differ from its own."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from forebay.errors import refuse


def build_reader() -> Callable[[], str]:
    """Return a function that names the installed build.

    It is nested so that Dask sends it by value, and it runs on any version of Forebay or on none.
    """

    def read() -> str:
        from importlib import import_module, metadata

        try:
            own = import_module("forebay").__version__
            return f"Forebay {own} with highspy {metadata.version('highspy')}"
        except ImportError:
            return "no Forebay"

    return read


def require_own_build(builds: Mapping[str, str]) -> None:
    """`builds` maps a description of each worker to its build."""
    own = build_reader()()
    for worker, build in builds.items():
        if build != own:
            problem = f"it has {build}, and this run has {own}"
            raise refuse(worker, "", problem, "Install the same versions everywhere")
