"""A function of rules, as its caller gives it or names it. No case and no store ever names one."""

from __future__ import annotations

import os
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple, TypeAlias

from forebay.errors import InputError, refuse, suggest
from forebay.study.rules.expressions import RuleMistake

RulesLike: TypeAlias = "Callable[[Any], object] | str | os.PathLike[str]"
OPTION = "rules"
_DEFAULT_FUNCTION = "rules"
_FORMS = "Give a function, FILE.py, FILE.py:FUNCTION or MODULE:FUNCTION"
_OWN_FOLDER = str(Path(__file__).parents[2]) + os.sep


class RuleFunction(NamedTuple):
    name: str
    call: Callable[[Any], object]


def function_of(rules: RulesLike) -> RuleFunction:
    if callable(rules):
        return RuleFunction(getattr(rules, "__name__", type(rules).__name__), rules)
    if not isinstance(rules, str | os.PathLike):
        raise refuse(OPTION, "", f"{rules!r:.60} is no function, and names none", _FORMS)
    source, name = os.fspath(rules), _DEFAULT_FUNCTION
    if ":" in source and not source.endswith(".py"):
        source, _, name = source.rpartition(":")
    module = _from_file(Path(source)) if source.endswith(".py") else _imported(source)
    if not callable(function := getattr(module, name, None)):
        own = [key for key, value in vars(module).items() if callable(value)]
        fix = f"Define {name}(stage) there" if name == _DEFAULT_FUNCTION else suggest(name, own)
        raise refuse(source, "", f"it has no function '{name}'", fix)
    return RuleFunction(f"{Path(source).name}:{name}", function)


def _from_file(path: Path) -> ModuleType:
    """Run the file anew each time, so that a session that lives on sees it as it now is."""
    if not os.path.isfile(path):
        raise refuse(OPTION, "", f"there is no file '{path}' on this machine", _FORMS)
    module = ModuleType("forebay_user_rules")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # a dataclass looks its module up there
    with blaming_the_user(str(path), ""), _on_path(str(path.resolve().parent)):
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module


def _imported(name: str) -> ModuleType:
    if not all(part.isidentifier() for part in name.split(".")):
        raise refuse(OPTION, "", f"'{name}' is neither a module nor a file of Python", _FORMS)
    with blaming_the_user(name, ""), _on_path(os.getcwd()):
        try:
            return import_module(name)
        except ModuleNotFoundError as error:
            if not f"{name}.".startswith(f"{error.name}."):
                raise
    raise refuse(OPTION, "", f"there is no module '{name}'", _FORMS)


@contextmanager
def _on_path(folder: str) -> Iterator[None]:
    """Installed packages come first, so that no stray file there stands in for one."""
    if folder in sys.path:
        yield
        return
    sys.path.append(folder)
    try:
        yield
    finally:
        sys.path[:] = [entry for entry in sys.path if entry != folder]


@contextmanager
def blaming_the_user(name: str, stage: str) -> Iterator[None]:
    """Turn what the user's code raises into an input error that names its line."""
    try:
        yield
    except RuleMistake as mistake:
        raise _at_its_line(mistake, name, stage, mistake.problem, mistake.fix) from None
    except (Exception, SystemExit) as error:
        problem = f"it raised {type(error).__name__}: {error}".rstrip(".: ")
        raise _at_its_line(error, name, stage, problem, "Mend the rules there") from error


def _at_its_line(error: BaseException, name: str, stage: str, problem: str, fix: str) -> InputError:
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith((_OWN_FOLDER, "<frozen"))
        and not frame.filename.endswith(("contextlib.py", f"importlib{os.sep}__init__.py"))
    ]
    # The deepest line of the file that was entered first, and not one of a library that it called.
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    places = [f"line {own[-1].lineno}" if own else "", stage]
    return refuse(own[-1].filename if own else name, ", ".join(filter(None, places)), problem, fix)
