"""The randomness that files give. It is no asset, but is read and stored like one."""

from __future__ import annotations

from forebay.components.bus.records import Buses
from forebay.components.core.blocks import nothing_to_merge
from forebay.components.core.component import Component
from forebay.components.core.reading import CaseReading
from forebay.components.hydro.records import Hydros
from forebay.components.source import Sources
from forebay.components.uncertainty.reading import CORRELATION_FILE, read_scenarios
from forebay.components.uncertainty.records import GivenRandomness
from forebay.files.layouts import INFLOW_SCENARIOS_LAYOUT, Layout

SERIES_OWNERS = {"inflow": "hydro", "load": "bus", "ncs": "source"}


def _read(reading: CaseReading) -> list[GivenRandomness]:
    entries = {kind: reading.entries[owner] for kind, owner in SERIES_OWNERS.items()}
    records = reading[Hydros], reading[Buses], reading[Sources]
    return [
        read_scenarios(
            reading.reader, entries, records, reading.stages, reading.nodes, reading.settings
        )
    ]


UNCERTAINTY = Component(
    name="scenario",
    records={"scenario": GivenRandomness},
    documents=(CORRELATION_FILE,),
    tables={
        "scenarios/noise_openings": Layout(
            "stage_id opening_index entity_index", "value", signed="value"
        ),
        "scenarios/external_inflow_scenarios": INFLOW_SCENARIOS_LAYOUT,
        "scenarios/external_load_scenarios": Layout("stage_id scenario_id bus_id", "value_mw"),
        "scenarios/external_ncs_scenarios": Layout(
            "stage_id scenario_id ncs_id", "availability_factor"
        ),
    },
    read=_read,
    merge_blocks=nothing_to_merge,
)
