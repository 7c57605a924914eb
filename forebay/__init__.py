"""Forebay: hydrothermal planning under uncertain inflow, by stochastic dual dynamic programming."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from forebay.errors import ForebayError, InfeasibleError, InputError, SolverError

if TYPE_CHECKING:
    from forebay.api import open_run, run
    from forebay.case.short_form.authoring import write_case
    from forebay.runs import Run

__version__ = "0.1.0"
__all__ = [
    "ForebayError",
    "InfeasibleError",
    "InputError",
    "Run",
    "SolverError",
    "open_run",
    "run",
    "write_case",
]


def __getattr__(name: str) -> Any:
    # NumPy and the rest load on first use, so that `forebay --help` answers at once.
    if name == "write_case":
        return import_module("forebay.case.short_form.authoring").write_case
    if name in __all__:
        return getattr(import_module("forebay.api"), name)
    raise AttributeError(f"module 'forebay' has no attribute '{name}'")
