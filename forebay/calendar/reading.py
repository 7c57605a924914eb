"""`stages.json` to the calendar and the policy graph."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from forebay.arrays import NONE
from forebay.calendar.schema import (
    CVaRMeasure,
    NodeEntry,
    OuterStage,
    StageEntry,
    StagesFile,
    Transition,
)
from forebay.calendar.stages import Nodes, Stages
from forebay.files.fields import Window
from forebay.files.findings import Findings

FILE = "stages.json"


def read_stages(document: StagesFile, findings: Findings) -> tuple[Stages, Nodes]:
    study = sorted(document.stages, key=lambda stage: stage.id)
    before = sorted(document.pre_study_stages or [], key=lambda stage: stage.id)
    _check_calendar(document, study, findings)
    for stage in study:
        _check_stage(stage, document, findings)
    graph = document.policy_graph
    nodes = graph.nodes or [NodeEntry(id=stage.id, stage_id=stage.id) for stage in study]
    stage_of = _place_nodes(nodes, study, findings)
    edges = _edges(document, stage_of, len(study), findings)
    rates = [_rate(document, study[stage_of[n]], edges[n], findings) for n in stage_of]
    stage_rate = dict(zip(stage_of.values(), rates, strict=True))
    back = [
        stage_of[edge.target_id]
        for n, t in stage_of.items()
        if t == len(study) - 1
        for edge in edges[n]
    ]

    hours = np.zeros((len(study), max(len(stage.blocks) for stage in study)))
    names = np.full(hours.shape, "", dtype=object)
    for index, stage in enumerate(study):
        for slot, block in enumerate(sorted(stage.blocks, key=lambda block: block.id)):
            hours[index, slot], names[index, slot] = block.hours, block.name
    risks = [
        s.risk_measure.cvar if isinstance(s.risk_measure, CVaRMeasure) else None for s in study
    ]
    seasons = document.season_definitions
    stages = Stages(
        id=np.array([stage.id for stage in study]),
        start=np.array([stage.start_date for stage in study], "datetime64[D]"),
        end=np.array([stage.end_date for stage in study], "datetime64[D]"),
        season=np.array([NONE if s.season_id is None else s.season_id for s in study]),
        block_hours=hours,
        block_name=names,
        chronological=np.array([stage.block_mode == "chronological" for stage in study]),
        annual_rate=np.array([stage_rate.get(index, 0.0) for index in range(len(study))]),
        openings=np.array([stage.num_openings or 0 for stage in study]),
        sampling_method=np.array([stage.sampling_method for stage in study], object),
        cvar_weight=np.array([risk.weight if risk else 0.0 for risk in risks]),
        cvar_tail=np.array([risk.alpha if risk else 1.0 for risk in risks]),
        cycle_start=min(back, default=NONE),
        seasons=seasons.model_dump() if seasons else None,
        before=[
            _span(stage) | {"season": NONE if stage.season_id is None else stage.season_id}
            for stage in before
        ],
        thermal_after=[_span(stage) for stage in _by_date(document.post_study_thermal_stages)],
        water_after=[_span(stage) for stage in _by_date(document.post_study_water_stages)],
    )
    _check_cycle(stages, set(back), findings)
    position = {node_id: index for index, node_id in enumerate(stage_of)}
    scenario = {node.id: NONE if node.scenario_id is None else node.scenario_id for node in nodes}
    flat = [edge for node_id in stage_of for edge in edges[node_id] if edge.probability > 0]
    at = np.array(list(stage_of.values()), int)
    days = (stages.end - stages.start).astype(float)[at]
    return stages, Nodes(
        id=np.array(list(stage_of), int),
        stage=at,
        scenario=np.array([scenario[node_id] for node_id in stage_of], int),
        discount=(1 + np.array(rates)) ** (-days / 365.25),
        edge_source=np.array([position[edge.source_id] for edge in flat], int),
        edge_target=np.array([position[edge.target_id] for edge in flat], int),
        edge_probability=np.array([edge.probability for edge in flat], float),
        declared=bool(graph.nodes),
    )


def _by_date(stages: list[OuterStage] | None) -> list[OuterStage]:
    return sorted(stages or [], key=lambda stage: stage.start_date)


def _span(stage: OuterStage) -> dict[str, Any]:
    hours = 24.0 * (stage.end_date - stage.start_date).days
    return {
        "id": stage.id,
        "start": str(stage.start_date),
        "end": str(stage.end_date),
        "hours": hours,
    }


def check_window(file: str, place: str, window: Window, findings: Findings) -> None:
    if window.end_date <= window.start_date:
        problem = f"it ends on {window.end_date}, not after its start on {window.start_date}"
        findings.error(file, f"{place}, end_date", problem, "The end is the first day after it")
    elif not 100 < window.start_date.year <= window.end_date.year < 9000:
        findings.error(file, place, "its dates lie outside the years 100 to 9000", "Correct them")


def _check_calendar(document: StagesFile, study: list[StageEntry], findings: Findings) -> None:
    seen: set[int] = set()
    for stage in (*study, *(document.pre_study_stages or [])):
        if stage.id in seen:
            findings.error(FILE, f"stage {stage.id}, id", "it is used twice", "Make it unique")
        seen.add(stage.id)
        check_window(FILE, f"stage {stage.id}", stage, findings)
    runs: list[Sequence[OuterStage]] = [study]
    for after in (document.post_study_thermal_stages, document.post_study_water_stages):
        runs.append([study[-1], *_by_date(after)])
        for later in after or []:
            check_window(FILE, f"stage {later.id}", later, findings)
    for first, second in (pair for run in runs for pair in pairwise(run)):
        if first.end_date != second.start_date:
            kind = "a gap" if first.end_date < second.start_date else "an overlap"
            problem = (
                f"it starts on {second.start_date} but stage {first.id} ends on {first.end_date},"
                f" which leaves {kind}"
            )
            fix = "Start each stage on the end_date of the one before"
            findings.error(FILE, f"stage {second.id}, start_date", problem, fix)


def _check_stage(stage: StageEntry, document: StagesFile, findings: Findings) -> None:
    def report(key: str, problem: str, fix: str) -> None:
        findings.error(FILE, f"stage {stage.id}, {key}", problem, fix)

    if (ids := sorted(block.id for block in stage.blocks)) != list(range(len(ids))):
        report("blocks", f"their ids are {ids}", "Number them 0, 1, 2 and so on")
    if isinstance(stage.risk_measure, str) and stage.risk_measure.lower() != "expectation":
        fix = 'Write "expectation" or {"cvar": {"alpha": ..., "lambda": ...}}'
        report("risk_measure", f"Forebay knows no measure '{stage.risk_measure}'", fix)
    if stage.state_variables and not stage.state_variables.storage:
        report(
            "state_variables.storage", "cuts without storage are not supported", "Set it to true"
        )
    if stage.num_openings is None and not document.policy_graph.nodes:
        report("num_openings", "this key is required", "Add it; 1 makes the stage certain")
    seasons = document.season_definitions
    if seasons and stage.season_id not in (None, *(season.id for season in seasons.seasons)):
        report("season_id", f"there is no season {stage.season_id}", "Add it to season_definitions")


def _place_nodes(
    nodes: list[NodeEntry], study: list[StageEntry], findings: Findings
) -> dict[int, int]:
    """Return each node's stage position by node id, in stage order."""
    position = {stage.id: index for index, stage in enumerate(study)}
    placed: dict[int, int] = {}
    for index, node in enumerate(nodes):
        place = f"policy_graph.nodes[{index}]"
        if node.stage_id not in position:
            findings.error(FILE, place, f"there is no stage {node.stage_id}", "Use a stage's id")
        elif node.id in placed and len(position) == len(study):
            findings.error(FILE, place, f"node {node.id} is declared twice", "Make ids unique")
        else:
            placed[node.id] = position[node.stage_id]
    with_node = set(placed.values())
    for stage in study:
        if position[stage.id] not in with_node:
            findings.error(FILE, "policy_graph.nodes", f"stage {stage.id} has no node", "Add one")
    return dict(sorted(placed.items(), key=lambda item: (item[1], item[0])))


def _edges(
    document: StagesFile, stage_of: dict[int, int], count: int, findings: Findings
) -> dict[int, list[Transition]]:
    graph = document.policy_graph
    cyclic, noun = graph.type == "cyclic", "node" if graph.nodes else "stage"
    edges: dict[int, list[Transition]] = defaultdict(list)
    for index, edge in enumerate(graph.transitions):
        place = f"policy_graph.transitions[{index}]"
        if unknown := [end for end in (edge.source_id, edge.target_id) if end not in stage_of]:
            findings.error(FILE, place, f"there is no {noun} {unknown[0]}", "Correct or remove it")
            continue
        source, target = stage_of[edge.source_id], stage_of[edge.target_id]
        if target == source + 1 or (cyclic and source == count - 1):
            edges[edge.source_id].append(edge)
        else:
            problem = f"{noun} {edge.target_id} is not in the stage after {noun} {edge.source_id}"
            fix = 'Only the last stage may lead back, and only with "type": "cyclic"'
            findings.error(FILE, place, problem, fix)
    ids = list(stage_of)
    for index, node_id in enumerate(ids):
        ends = stage_of[node_id] == count - 1 and not cyclic
        if not graph.nodes and not edges[node_id] and not ends:
            following = ids[(index + 1) % len(ids)]
            edges[node_id] = [Transition(source_id=node_id, target_id=following, probability=1)]
        total = sum(edge.probability for edge in edges[node_id])
        if not ends and abs(total - 1) > 1e-6:
            problem = f"the probabilities out of {noun} {node_id} sum to {total:g}"
            findings.error(FILE, "policy_graph.transitions", problem, "Make them sum to 1")
    reached = {edge.target_id for out in edges.values() for edge in out}
    for node_id in ids:
        if stage_of[node_id] > 0 and node_id not in reached:
            problem = f"no transition leads to {noun} {node_id}"
            findings.error(FILE, "policy_graph.transitions", problem, "Add one, or remove the node")
    return edges


def _rate(
    document: StagesFile, stage: StageEntry, out: list[Transition], findings: Findings
) -> float:
    if stage.annual_discount_rate_override is not None:
        return stage.annual_discount_rate_override
    default = document.policy_graph.annual_discount_rate
    overrides = [edge.annual_discount_rate_override for edge in out]
    rates = {default if rate is None else rate for rate in overrides} or {default}
    if len(rates) > 1:
        problem = f"the transitions out of node {out[0].source_id} have different discount rates"
        findings.error(FILE, "policy_graph.transitions", problem, "Give them one rate")
    return min(rates)


def _check_cycle(stages: Stages, starts: set[int], findings: Findings) -> None:
    if len(starts) > 1:
        problem = "the last stage leads back to several stages"
        findings.error(FILE, "policy_graph.transitions", problem, "Lead back to one stage")
    elif starts and stages.discount[stages.cycle_start :].prod() >= 1:
        problem = "the cycle is not discounted, so its cost over an infinite horizon has no limit"
        findings.error(FILE, "policy_graph.annual_discount_rate", problem, "Give a rate above 0")
