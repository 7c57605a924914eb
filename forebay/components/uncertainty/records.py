"""What files give of noise and scenarios, as arrays."""

from __future__ import annotations

from dataclasses import dataclass

from forebay.arrays import Array, array_over


@dataclass(frozen=True, kw_only=True)
class GivenRandomness:
    """Noise and scenarios from files. Series run over hydros, then buses, then sources."""

    openings: Array = array_over("stage file_opening series")
    external: Array = array_over("stage external_scenario series")
    external_id: Array = array_over("external_scenario")
    correlation: Array = array_over("profile series other_series")
    correlation_name: Array = array_over("profile")
    correlation_profile: Array = array_over("stage")
