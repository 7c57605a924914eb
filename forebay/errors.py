"""The errors that Forebay reports without a traceback, each with its exit code."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches


@dataclass(frozen=True)
class InputIssue:
    """One problem in a user's input: where it is, what is wrong and how to mend it."""

    file: str
    place: str
    problem: str
    fix: str = ""

    def __str__(self) -> str:
        where = ", ".join(part for part in (self.file, self.place) if part)
        return f"{where}: {self.problem}." + (f" {self.fix}." if self.fix else "")


class ForebayError(Exception):
    """A failure whose message is all that the user needs, and the base of the errors below.

    Catch it for a failure of storage or of a cluster too. On those a command exits with code 1.
    """

    exit_code = 1
    status = "error"


class InputError(ForebayError):
    """Bad input or usage. A command exits with code 2.

    Attributes:
        issues: Every problem found, each with the texts `file`, `place`, `problem` and `fix`.

    Examples:
        ```python
        try:
            forebay.run("valley", "runs/typo", settings={"study.month": 12})
        except forebay.InputError as error:
            for issue in error.issues:
                print(issue.place, issue.problem, issue.fix)
        ```
    """

    exit_code = 2
    status = "invalid"

    def __init__(self, *issues: InputIssue) -> None:
        super().__init__(*issues)
        self.issues = issues

    def __str__(self) -> str:
        if len(self.issues) == 1:
            return str(self.issues[0])
        return "\n".join([f"{len(self.issues)} problems:", *(f"- {i}" for i in self.issues)])


class InfeasibleError(ForebayError):
    """No plan meets the hard limits. The message names them, and a command exits with code 3."""

    exit_code = 3
    status = "infeasible"


class SolverError(ForebayError):
    """A stage's LP is unbounded, or resisted every remedy. A command exits with code 3."""

    exit_code = 3
    status = "unsolvable"


class StorageError(ForebayError):
    """The disk or object store failed. Trying again may help."""


def refuse(file: str, place: str, problem: str, fix: str = "") -> InputError:
    """Return the error for a single problem."""
    return InputError(InputIssue(file, place, problem, fix))


def suggest(name: str, known: Iterable[str], most: int = 12, otherwise: str | None = None) -> str:
    """Return a fix for an unknown name: the nearest known one, else `otherwise` or the list."""
    names = list(known)
    if nearest := get_close_matches(name, names, n=1):
        return f"Did you mean '{nearest[0]}'? Correct or remove it"
    if otherwise is not None:
        return otherwise
    if not names:
        return "Remove it"
    return f"Use one of: {', '.join(names[:most])}{', ...' if len(names) > most else ''}"
