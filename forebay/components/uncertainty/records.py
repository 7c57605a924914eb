"""What files give of noise and scenarios, as arrays."""

from __future__ import annotations

from dataclasses import dataclass

from forebay.arrays import Array, over


@dataclass(frozen=True, kw_only=True)
class GivenRandomness:
    """Noise and scenarios from files. Series run over hydros, then buses, then sources."""

    openings: Array = over("stage file_opening series")
    external: Array = over("stage external_scenario series")
    external_id: Array = over("external_scenario")
    correlation: Array = over("profile series other_series")
    correlation_name: Array = over("profile")
    correlation_profile: Array = over("stage")
