"""What a kind of asset declares. All but its name is optional, and the rest of the program asks.

Where a function takes `results`, they are what the kind reported in its LP: by scenario, and then
by their own dimensions.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Protocol, TypeAlias

from pydantic import BaseModel

from forebay.arrays import NONE, Array
from forebay.files.findings import Findings
from forebay.files.layouts import Layout
from forebay.files.reader import Entries, Reader
from forebay.lp.builder import StageBuilder
from forebay.lp.prices import Prices
from forebay.lp.terms import Terms

if TYPE_CHECKING:
    from forebay.case.settings.schema import Settings
    from forebay.components.core.blocks import Blocks, Merged
    from forebay.components.core.case import Case
    from forebay.components.core.reading import CaseReading
    from forebay.components.core.states import StateKind
    from forebay.components.core.study import Study, StudyStage

Results: TypeAlias = Mapping[str, Array]


@dataclass(frozen=True)
class Listing:
    """The JSON file that lists a kind's entries, and the fields of each."""

    file: str
    key: str
    entry: type[BaseModel]
    required: bool = False
    ranges: tuple[str, ...] = ()  # paths in which {} is min and max, and the first may not be more
    check: Callable[[Reader, Entries[Any], Entries[Any]], None] | None = None  # and the buses


@dataclass(frozen=True)
class LimitNames:
    """The user's fields behind the two sides of a family's hard limits; "" where there is none."""

    lower: str
    upper: str
    files: tuple[str, ...]
    hides_zero: bool = False  # a lower limit of 0 is no choice of the user's
    first_stage_only: bool = False
    short_form_file: str | None = None  # if it is not the first of the files
    owner: Callable[[Study, int], int] | None = None  # if the first axis is not the entities
    source: Callable[[Study, float], str | None] | None = None  # if the files do not tell it all


class Reference(NamedTuple):
    """A variable in a user's constraint, all by position; block and bus are NONE unless named."""

    variable: str
    entity: int
    block: int = NONE
    bus: int = NONE


@dataclass(frozen=True)
class ConstraintVariable:
    """What a user's constraint may read. A boundary's is for the stage unless a block is named."""

    scope: Literal["block", "stage", "boundary"]
    terms: Callable[[StageBuilder, StudyStage, Reference], Terms]
    takes_bus: bool = False
    check: Callable[[Case, Reference], str | None] | None = None  # returns what is wrong

    @classmethod
    def of(cls, name: str, scope: Literal["block", "stage"] = "block") -> ConstraintVariable:
        """Return the one that is an expression of the LP, under this name."""
        return cls(scope, lambda lp, stage, key: in_block(lp[name][key.entity], key))


def in_block(terms: Terms, key: Reference) -> Terms:
    return terms if key.block == NONE else terms[key.block]


@dataclass(frozen=True)
class Dual:
    """A family of limits whose duals a simulation records as NAME_dual."""

    dims: str
    unit: str
    family: str | None = None  # the rows or columns that a stage must have; by default, the name
    find: Callable[[Study, Prices], Array] | None = None  # by default, the duals of those rows


@dataclass(frozen=True)
class Penalty:
    """A priced miss. `cost` turns its result into money by scenario, step and entity."""

    title: str
    result: str
    cost: Callable[[Case, Array, Array], Array]  # given the result, and the stage of each step
    is_violation: bool = True


class Supply(NamedTuple):
    """What each entity gives to a bus or a plant; what it takes is negative."""

    values: Array  # by scenario and entity, and for power by block
    place: Array
    unseen_use: Array | None = None  # the most that it may also take, which results do not show
    pooled: Array | None = None  # pairs of places between which results do not tell it apart


class BalanceAudit(Protocol):
    def miss(self, step: int, results: Results) -> float:
        """Return the step's worst miss, as a share of its largest term. Step 0 starts a batch."""


@dataclass(frozen=True)
class MixLayer:
    """A band of the report's generation mix."""

    title: str
    result: str
    height: int  # its place in the stack
    members: Callable[[Case], Array] | None = None


@dataclass(frozen=True, kw_only=True)
class Component:
    name: str  # its dimension in stores and results
    noun: str = ""  # for one of its entities, in messages
    title: str = ""  # the same in a description, if it differs

    # Its fields, and their reading. `records` are by their prefix in a store; the one under the
    # component's name has an `id` and a `name` for each entity. `read` may return none.
    records: Mapping[str, type] = field(default_factory=dict)
    listing: Listing | None = None
    documents: tuple[str, ...] = ()  # other JSON files that it may read
    tables: Mapping[str, Layout] = field(default_factory=dict)
    read: Callable[[CaseReading], Sequence[Any]] | None = None
    # Checks of the whole case: while other faults may remain, and once there are none.
    review_early: Callable[[Case, Findings], None] | None = None
    review: Callable[[Case, Settings, Findings], None] | None = None

    # Its part of the stage LP. Without `merge_blocks`, training never merges a case's blocks.
    add_to: Callable[[StageBuilder, StudyStage], None] | None = None
    states: tuple[StateKind, ...] = ()
    merge_blocks: Callable[[Study, Blocks], Merged] | None = None
    limits: Mapping[str, LimitNames] = field(default_factory=dict)  # by family
    variables: Mapping[str, ConstraintVariable] = field(default_factory=dict)

    # Its outputs, beside the results that it reports in the LP.
    duals: Mapping[str, Dual] = field(default_factory=dict)
    savings: Mapping[str, tuple[str, str]] = field(default_factory=dict)  # a dual's title and unit
    units: Mapping[str, str] = field(default_factory=dict)  # of results whose names have none
    details: Callable[[Case], list[str]] | None = None  # shown after each entity's name
    penalties: Mapping[str, Penalty] = field(default_factory=dict)  # by kind of cost
    power_mw: Callable[[StudyStage, Results], Iterable[Supply]] | None = None
    water_hm3: Callable[[StudyStage, Results], Iterable[Supply]] | None = None
    capacity_mw: Callable[[StudyStage], Array] | None = None  # by entity and block
    set_prices: Callable[[StudyStage, Callable[[], Results]], Array | None] | None = None
    audit: Callable[[Study, Array], BalanceAudit] | None = None  # given the stage of each step
    mix: MixLayer | None = None
