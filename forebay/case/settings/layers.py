"""A run's settings: `config.json`, then `forebay.toml`, then the caller's overrides."""

from __future__ import annotations

import copy
import json
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from forebay import ceilings
from forebay.case.settings.schema import GapRule, Settings
from forebay.errors import refuse
from forebay.files import origins
from forebay.files.documents import parse
from forebay.files.findings import Findings
from forebay.files.reader import Reader
from forebay.files.spelling import Spelling

FILE, OWN_FILE, OVERRIDES = origins.CONFIG_FILE, origins.OWN_FILE, origins.OVERRIDES
_PEER_TUNING = (
    "training.cut_selection",
    "training.parallelism",
    "training.solver",
    "training.selection.first_iteration_trial_storage",
    "modeling.cost_scale_factor",
    "simulation.cut_set",
    "simulation.io_channel_capacity",
    "simulation.solver",
    "policy.checkpointing",
    "upper_bound_evaluation",
    "exports",
)


def parse_assignment(text: str) -> tuple[str, Any]:
    """Split KEY=VALUE. The value is JSON where it can be read so, and text otherwise."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        fix = "Write KEY=VALUE, such as training.selection.forward_passes=8"
        raise refuse(OVERRIDES, text, "this is no assignment", fix)
    try:
        return key.strip(), json.loads(value)
    except (ValueError, RecursionError):
        return key.strip(), value


def merge(base: dict[str, Any], layer: Mapping[str, Any]) -> None:
    for key, value in layer.items():
        inner = base.get(key)
        # Another method has other keys, so the old ones go.
        mergeable = isinstance(value, Mapping) and isinstance(inner, dict)
        if mergeable and value.get("method", base[key].get("method")) == base[key].get("method"):
            merge(base[key], value)
        else:
            base[key] = copy.deepcopy(value)


def nested(overrides: Mapping[str, Any]) -> dict[str, Any]:
    tree: dict[str, Any] = {}
    for key, value in overrides.items():
        *parents, leaf = key.split(".")
        branch = tree
        for step in parents:
            if not isinstance(branch.get(step), dict):
                branch[step] = {}
            branch = branch[step]
        branch[leaf] = copy.deepcopy(value)
    return tree


def _lookup(content: Any, dotted: str) -> Any:
    for step in dotted.split("."):
        content = content.get(step.partition("[")[0]) if isinstance(content, dict) else None
        if isinstance(content, list):
            break
    return content


def own_settings(reader: Reader) -> dict[str, Any]:
    if OWN_FILE in reader.files:
        with reader.findings.collecting():
            text = reader.files.text(OWN_FILE, ceilings.TOML_BYTES)
            try:
                return tomllib.loads("\n".join(text.replace("\r\n", "\n").split("\r")))
            except (ValueError, RecursionError) as error:
                fix = "Mend it there: text takes straight quotes, and numbers a decimal point"
                raise refuse(OWN_FILE, "", f"it is not valid TOML: {error}", fix) from error
    return {}


def read_spelling(reader: Reader, own: Mapping[str, Any], overrides: Mapping[str, Any]) -> Spelling:
    """Return the `tables` settings, which the short form needs before it has any others."""
    content: dict[str, Any] = {"tables": {}}
    for layer in (own, nested(overrides)):
        merge(content, {"tables": layer.get("tables") or {}})
    return parse(Spelling, content["tables"], OWN_FILE, reader.findings, "tables") or Spelling()


def read_settings(
    reader: Reader, own: dict[str, Any], overrides: Mapping[str, Any]
) -> Settings | None:
    content = reader.content(FILE, required=True)
    if content is None:
        return None
    if content.get("tables") is not None:
        fix = f"Move it to {OWN_FILE}, under [tables]"
        reader.findings.error(FILE, "tables", f"this section is read from {OWN_FILE} only", fix)
    layers = {OWN_FILE: own, OVERRIDES: nested(overrides)}
    for source, layer in ({FILE: content} | layers).items():
        report_unused(source, layer, reader.findings)
    return _layered(content, layers, reader.findings)


def report_unused(source: str, layer: Mapping[str, Any], findings: Findings) -> None:
    """Give notice of the keys in one layer of settings that Forebay accepts and does not use."""
    if tuning := [key for key in _PEER_TUNING if _lookup(layer, key) is not None]:
        problem = "these tune Novomodelo's solver or its exports, and do not apply to Forebay"
        findings.notice(source, ", ".join(tuning), problem)
    if _lookup(layer, "policy.mode") == "resume":
        problem = "Forebay goes on from its own store, not from a checkpoint of Novomodelo"
        findings.notice(source, "policy.mode", problem, "Give the same --out again to resume")


def with_overrides(stored: dict[str, Any], overrides: Mapping[str, Any]) -> Settings:
    """Return stored settings with some values replaced."""
    findings = Findings()
    settings = _layered(copy.deepcopy(stored), {OVERRIDES: nested(overrides)}, findings)
    findings.raise_errors()
    assert settings is not None
    return settings


def _layered(
    content: dict[str, Any], layers: dict[str, dict[str, Any]], findings: Findings
) -> Settings | None:
    for layer in layers.values():
        merge(content, layer)
    found = Findings()
    settings = parse(Settings, content, FILE, found)
    if settings is not None:
        _check(settings, found)
    for issue in found.errors:
        sources = [
            name for name, layer in layers.items() if _lookup(layer, issue.place) is not None
        ]
        findings.errors.append(replace(issue, file=sources[-1] if sources else FILE))
    return settings


def _check(settings: Settings, findings: Findings) -> None:
    sources = {"training": settings.training_source, "simulation": settings.simulation_source}
    for phase, source in sources.items():
        for kind in ("load", "ncs"):
            if source.schemes[kind] == "historical":
                place = f"{phase}.scenario_source.{kind}.scheme"
                findings.error(FILE, place, "only inflow has a history", "Choose another scheme")
    simulated = settings.simulation_source
    if (
        simulated.openings
        and simulated.openings_from_file != sources["training"].openings_from_file
    ):
        place, fix = "simulation.scenario_source.openings", "Set it under training only"
        findings.error(FILE, place, "training and simulation share one tree of openings", fix)
    for rule in settings.training.stopping_rules:
        if isinstance(rule, GapRule) and rule.tolerance is None and rule.relative_tolerance is None:
            fix = "Give tolerance, or relative_tolerance in percent"
            findings.error(FILE, "training.stopping_rules", "the gap rule has no tolerance", fix)
    policy = settings.policy
    if policy.boundary and policy.terminal_water_value_per_hm3:
        problem = "boundary cuts and terminal water values both price the end of the study"
        findings.error(FILE, "policy.terminal_water_value_per_hm3", problem, "Keep one of them")
    selection = settings.simulation.selection
    replays = {"historical", "external"} & set(settings.simulation_source.schemes.values())
    if selection and selection.method == "replay" and not replays:
        fix = "Set simulation.scenario_source.inflow.scheme to historical or external"
        findings.error(FILE, "simulation.selection.method", "there is nothing to replay", fix)
