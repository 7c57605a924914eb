"""Factors by block, which shape a load or an offer within a stage."""

from __future__ import annotations

from typing import Any

import numpy as np

from forebay.arrays import NONE, Array, positions
from forebay.calendar.stages import Stages
from forebay.files.fields import Document, Id, NonNegative
from forebay.files.reader import Entries, Reader

# Novomodelo refuses a factor of 0, as of solar at night, so a case for both has this in its place.
STANDS_FOR_ZERO = 1e-100


class BlockFactor(Document):
    block_id: Id
    factor: NonNegative


class Factors(Document):
    stage_id: Id
    block_factors: list[BlockFactor]


def block_factors(
    reader: Reader, factors: Entries[Any], key: str, targets: Entries[Any], stages: Stages
) -> Array:
    values = np.ones((len(stages), len(targets), stages.block_hours.shape[1]))
    entities = reader.references(factors, key, targets)
    at_stage = positions(stages.id, factors.column("stage_id"))
    counts, seen = stages.block_count, set()
    for (place, entry), entity, stage in zip(factors, entities, at_stage, strict=True):
        blocks = [factor.block_id for factor in entry.block_factors]
        if stage == NONE:
            problem, fix = f"there is no stage {entry.stage_id}", "Correct or remove the entry"
        elif len(set(blocks)) < len(blocks) or not all(0 <= b < counts[stage] for b in blocks):
            problem = f"it lists blocks {blocks}, but its stage has 0 to {counts[stage] - 1}"
            fix = "List each of the stage's blocks once"
        elif (stage, entity) in seen and entity != NONE:
            problem, fix = f"an earlier entry has the same {key} and stage_id", "Keep one"
        else:
            seen.add((stage, entity))
            if entity != NONE:
                values[stage, entity, blocks] = [factor.factor for factor in entry.block_factors]
            continue
        reader.findings.error(factors.file, place, problem, fix)
    return np.where(values == STANDS_FOR_ZERO, 0.0, values)
