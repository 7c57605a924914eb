"""The problems and notices that reading a case collects, so that one run shows them all."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from forebay.errors import InputError, InputIssue

SHOWN_PER_CHECK = 5


class MissingColumns(InputIssue):
    """A table lacks the columns of the layout that it was read in, so it may be in another."""


@dataclass
class Findings:
    errors: list[InputIssue] = field(default_factory=list)
    notices: list[InputIssue] = field(default_factory=list)

    def error(self, file: str, place: str, problem: str, fix: str) -> None:
        self.errors.append(InputIssue(file, place, problem, fix))

    def notice(self, file: str, place: str, problem: str, fix: str = "") -> None:
        self.notices.append(InputIssue(file, place, problem, fix))

    def errors_where(
        self, wrong: ArrayLike, file: str, describe: Callable[..., tuple[str, str]], fix: str
    ) -> None:
        """Report the first few set entries of `wrong`; `describe` gives place and problem."""
        found = np.argwhere(wrong)
        for index in found[:SHOWN_PER_CHECK]:
            self.error(file, *describe(*index.tolist()), fix)
        if len(found) > SHOWN_PER_CHECK:
            self.error(file, "", f"{len(found) - SHOWN_PER_CHECK:,} more of the same kind", "")

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Keep an input error raised inside the block, and go on after it."""
        try:
            yield
        except InputError as error:
            self.errors.extend(error.issues)

    def raise_errors(self) -> None:
        if self.errors:
            raise InputError(*dict.fromkeys(self.errors))
