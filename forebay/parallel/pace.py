"""How long jobs take here. It decides only where they run, and never a result."""

from __future__ import annotations

from forebay.sddp.executors import Job

LEAST_PATIENCE_SECONDS, _USUAL_MOST_PATIENCE_SECONDS = 3.0, 40.0
_SLOW_LINK_BYTES_PER_SECOND = 5e6
_LEAST_NOMINAL_SECONDS, _MEMORY = 1e-4, 0.9


class Pace:
    """Corrects each kind of job's nominal time by the latest jobs of that kind."""

    def __init__(self) -> None:
        self._sums: dict[type, tuple[float, float]] = {}

    def note(self, job: Job, seconds: float) -> None:
        real, nominal = self._sums.get(type(job), (0.0, 0.0))
        self._sums[type(job)] = _MEMORY * real + seconds, _MEMORY * nominal + _nominal_seconds(job)

    def expected_seconds(self, job: Job) -> float:
        real, nominal = self._sums.get(type(job), (1.0, 1.0))
        return _nominal_seconds(job) * real / nominal


def _nominal_seconds(job: Job) -> float:
    return max(job.nominal_seconds, _LEAST_NOMINAL_SECONDS)


def patience_seconds(expected_seconds: float, size_bytes: int) -> float:
    """Return how long an order may take before another worker is given it too."""
    generous = min(8 * expected_seconds, _USUAL_MOST_PATIENCE_SECONDS)
    work = max(LEAST_PATIENCE_SECONDS, generous, 2 * expected_seconds)
    return work + size_bytes / _SLOW_LINK_BYTES_PER_SECOND
