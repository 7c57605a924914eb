"""Every kind of asset. To add one, write its module and list it here."""

from __future__ import annotations

from forebay.arrays import Group, from_group
from forebay.calendar.stages import Nodes, Stages
from forebay.components.battery.component import BATTERY
from forebay.components.bus.component import BUS
from forebay.components.contract.component import CONTRACT
from forebay.components.core.case import Case
from forebay.components.core.states import StateKind
from forebay.components.generic.component import GENERIC
from forebay.components.hydro.component import HYDRO
from forebay.components.irrigation import IRRIGATION
from forebay.components.line import LINE
from forebay.components.load_balance import LOAD_BALANCE
from forebay.components.market.component import MARKET
from forebay.components.pump import PUMP
from forebay.components.rules.component import RULE, RULE_VARIABLE
from forebay.components.source import SOURCE
from forebay.components.thermal.component import THERMAL
from forebay.components.uncertainty.component import UNCERTAINTY
from forebay.components.water_balance import WATER_BALANCE
from forebay.errors import refuse
from forebay.files.layouts import Layout

# They are read, and add to the LP, in this order. A kind stands before each balance that it feeds.
# Stored warm starts know an LP's rows and columns by position, so the order of these never changes.
COMPONENTS = [
    HYDRO,
    IRRIGATION,
    PUMP,
    WATER_BALANCE,
    THERMAL,
    BUS,
    SOURCE,
    LINE,
    CONTRACT,
    BATTERY,
    MARKET,
    LOAD_BALANCE,
    UNCERTAINTY,
    GENERIC,
    RULE_VARIABLE,
    RULE,
]


def layouts() -> dict[str, Layout]:
    """Return the columns of each table that a full case may hold."""
    return {stem: layout for own in COMPONENTS for stem, layout in own.tables.items()}


def documents() -> list[str]:
    """Return the JSON files of all kinds."""
    listed = [own.listing.file for own in COMPONENTS if own.listing]
    return listed + [name for own in COMPONENTS for name in own.documents]


def state_kinds() -> dict[str, StateKind]:
    return {kind.name: kind for own in COMPONENTS for kind in own.states}


def case_from_group(group: Group) -> Case:
    """Rebuild a stored case. It lacks the kinds that it has none of, and those of later releases."""
    records: list[object] = [
        from_group(kind, group, prefix)
        for own in COMPONENTS
        if own.name in group.variables or not own.noun
        for prefix, kind in own.records.items()
    ]
    stages, nodes = from_group(Stages, group, "stage"), from_group(Nodes, group, "node")
    case = Case.of(stages, nodes, COMPONENTS, records)
    if unknown := sorted(group.variables.keys() - case.to_group().variables.keys()):
        problem = f"it holds '{unknown[0]}', of a kind of asset that this Forebay does not have"
        raise refuse("the store's case", "", problem, "Open it with the Forebay that wrote it")
    return case
