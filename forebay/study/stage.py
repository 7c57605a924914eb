"""One stage's LP, from the case's components in turn."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from forebay.arrays import Array
from forebay.components.core.blocks import Blocks
from forebay.components.core.study import Study, StudyStage
from forebay.lp.builder import StageBuilder


def build_stage(study: Study, index: int) -> StageBuilder:
    lp, stage = StageBuilder(), StudyStage(study, index)
    for component in study.case.components:
        if component.add_to:
            component.add_to(lp, stage)
    return lp


def merged_blocks(study: Study) -> tuple[Study, Array]:
    """Return the study with one block a stage, and where that is a smaller and valid relaxation."""
    case, stages = study.case, study.case.stages
    blocks, records = Blocks(stages), list[Any]()
    valid = (stages.block_count > 1) & ~stages.chronological
    for component in case.components:
        if component.merge_blocks is None:
            return study, np.zeros(len(stages), bool)
        merged = component.merge_blocks(study, blocks)
        records += merged.records
        valid &= merged.is_relaxation
    case = replace(case, stages=replace(stages, block_hours=stages.hours[:, None]))
    case = case.with_records(*records)
    return Study(case, study.planes, study.settings, is_relaxation=True), valid
