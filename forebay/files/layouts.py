"""The columns of a table. Each component declares its own tables; those of flows are here."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Layout:
    """A table's columns, each list separated by spaces. `keys` tell its rows apart."""

    keys: str
    required: str = ""
    optional: str = ""
    optional_keys: str = ""
    signed: str = ""  # the values that may be negative

    @property
    def key_columns(self) -> list[str]:
        return f"{self.keys} {self.optional_keys}".split()

    @property
    def required_columns(self) -> list[str]:
        return f"{self.keys} {self.required}".split()

    @property
    def columns(self) -> list[str]:
        return self.key_columns + f"{self.required} {self.optional}".split()


HISTORIES = ("scenarios/inflow_history", "inflows")  # of a full case, and of a short one
HISTORY_LAYOUT = Layout("hydro_id start_date", "end_date value_m3s", signed="value_m3s")
INFLOW_SCENARIOS = "scenarios/external_inflow_scenarios"
INFLOW_SCENARIOS_LAYOUT = Layout("stage_id scenario_id hydro_id", "value_m3s", signed="value_m3s")
BY_BLOCK = "block_id"


def is_whole(column: str) -> bool:
    return column.endswith(("_id", "_index")) or column == "lag"
