"""Where the user wrote each thing, so that a message names that file and no other.

Checks speak of the full form, with its settings in `config.json` and its tables in Parquet.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from forebay.errors import InputError, InputIssue

CONFIG_FILE = "config.json"
OWN_FILE = "forebay.toml"
OVERRIDES = "--set"
HISTORY = "scenarios/inflow_history.parquet"
_FULL_FORM = re.compile(
    r"(config|stages|penalties|boundary_conditions)\.json"
    r"|(system|scenarios|constraints)/\w*(\.json|\.parquet)?"
)
_FLAGS = {"horizon.start": "--start"}  # settings that are mostly given by a flag of their own
_LEADING_KEY = re.compile(r"[\w.]*")


@dataclass(frozen=True)
class Origins:
    short: bool = False
    files: dict[str, str] = field(default_factory=dict)  # by their names in the full form
    keys: dict[str, str] = field(default_factory=dict)  # dotted settings outside config.json

    def with_layer(self, source: str, settings: Mapping[str, Any]) -> Origins:
        """Add a tree of settings, which replace those of the layers before it."""
        return replace(self, keys=self.keys | dict.fromkeys(_dotted_keys(settings), source))

    def of_file(self, name: str) -> str:
        if name in self.files or not (self.short and _FULL_FORM.fullmatch(name)):
            return self.files.get(name, name)
        is_inflow = name.startswith("scenarios/inflow")
        return self.files.get(HISTORY, OWN_FILE) if is_inflow else OWN_FILE

    def of_key(self, key: str, otherwise: str = CONFIG_FILE) -> str:
        """Return where a setting was given; for a section, everywhere that its keys were."""
        sources = [
            source
            for given, source in self.keys.items()
            if f"{key}.".startswith(f"{given}.") or given.startswith(f"{key}.")
        ]
        return " and ".join(dict.fromkeys(sources)) or self.of_file(otherwise)

    def of_issue(self, issue: InputIssue) -> InputIssue:
        place = issue.place
        if self.short and issue.file == "penalties.json":
            place = "penalties." + place.removeprefix("hydro.").removeprefix("bus.")
            if place.endswith("deficit_segments") and place not in self.keys:
                place = "penalties.deficit_cost"
        elif self.short and place.endswith("recent_inflows"):
            place += "_m3s"
        file = self.of_file(issue.file)
        if file in (CONFIG_FILE, OWN_FILE) and (key := _LEADING_KEY.findall(place)[0]):
            file = self.of_key(key, file)
        if file == OVERRIDES and place in _FLAGS:
            file, place = _FLAGS[place], ""
        return replace(issue, file=file, place=place)

    def of_issues(self, issues: Iterable[InputIssue]) -> list[InputIssue]:
        return list(dict.fromkeys(map(self.of_issue, issues)))

    def of_error(self, error: InputError) -> InputError:
        return InputError(*self.of_issues(error.issues))


def _dotted_keys(tree: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in tree.items():
        if isinstance(value, Mapping) and value:
            yield from _dotted_keys(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}"
