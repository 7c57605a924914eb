"""Keeps arguments' annotations out of the reference, since they name private aliases."""

from __future__ import annotations

from typing import Any

import griffe


class UntypedArguments(griffe.Extension):
    def on_function(self, *, func: griffe.Function, **_: Any) -> None:
        for parameter in func.parameters:
            parameter.annotation = None
