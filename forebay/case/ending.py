"""What water is worth at the end of a study, as far as the prices of remedies must heed it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from forebay.arrays import NONE, Array, positions
from forebay.case.boundary_cuts import DatedCuts
from forebay.case.settings.schema import Settings
from forebay.components.core.case import Case
from forebay.components.hydro.names import find_hydro
from forebay.components.hydro.records import HM3_PER_M3S_HOUR
from forebay.files.findings import Findings

# Slopes come from duals, so one that equals a price does so to the solver's tolerance only.
TIE = 1e-6


@dataclass(frozen=True)
class EndValues:
    """What a flow of 1 m3/s for an hour earns if it is left over, in money of the last stage.

    Arrays are by cut and plant. Slopes on past inflows are not among them: no decision moves those.
    """

    stored: Array
    in_transit: Array  # on its way down from the plant

    @classmethod
    def of(cls, case: Case, settings: Settings, cuts: DatedCuts | None) -> EndValues | None:
        if values := settings.policy.terminal_water_value_per_hm3:
            return cls._of_prices(case, values)
        return cls._of_cuts(case, cuts) if cuts else None

    @classmethod
    def _of_prices(cls, case: Case, values_per_hm3: dict[str, float]) -> EndValues:
        stored = np.zeros((1, len(case.hydros.id)))
        for name, value in values_per_hm3.items():
            if (plant := find_hydro(case.hydros, name, "", Findings())) != NONE:
                stored[0, plant] = value
        return cls._per_flow(case, stored, np.zeros(stored.shape))

    @classmethod
    def _of_cuts(cls, case: Case, cuts: DatedCuts) -> EndValues:
        plant = positions(case.hydros.id, cuts.state_id)
        value = -cuts.slope[~cuts.feasibility]
        by_kind = []
        for kind in ("storage", "transit"):
            by_plant = np.zeros((len(value), len(case.hydros.id)))
            for state in np.flatnonzero((cuts.state_kind == kind) & (plant != NONE)):
                by_plant[:, plant[state]] = np.maximum(by_plant[:, plant[state]], value[:, state])
            by_kind.append(by_plant)
        return cls._per_flow(case, *by_kind)

    @classmethod
    def _per_flow(cls, case: Case, stored_per_hm3: Array, transit_per_hm3: Array) -> EndValues:
        hydros = case.hydros
        # Discounting only lowers the gain of earlier stages, so the last one decides.
        factor = HM3_PER_M3S_HOUR * case.stages.discount[-1]
        has_room = hydros.min_storage_hm3[-1] < hydros.max_storage_hm3[-1]
        return cls(
            np.where(has_room, stored_per_hm3.clip(min=0) * factor, 0.0),
            np.where(hydros.travel_hours > 0, transit_per_hm3 * factor, 0.0),
        )

    @property
    def steepest(self) -> Array:
        return np.asarray(self.stored.max(axis=0, initial=0))

    def worth_keeping(self, most_within: float) -> Array:
        """Return, by plant, the value that shedding load or breaking a limit must cost more than.

        A longer study with these same prices has cuts that steepen as reservoirs empty, up to
        `most_within`, and rations by them. So must a study that ends on such cuts, and then only
        the value that water has at any storage counts.
        """
        if len(self.stored) and (self.steepest <= most_within * (1 + TIE)).all():
            return np.asarray(self.stored.min(axis=0))
        return self.steepest
