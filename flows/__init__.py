"""Prefect flows: one study, a chain of studies, and a sweep over settings."""

import forebay.tasks  # noqa: F401  (says what to install if Prefect is missing)

# isort: split
from forebay.flows.studies import chain, study, sweep

__all__ = ["chain", "study", "sweep"]
