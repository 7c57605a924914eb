"""One Prefect task for each step. They take and return store URLs, and never arrays."""

from importlib.util import find_spec

from forebay import logs
from forebay.errors import refuse

if find_spec("prefect") is None:
    raise refuse(
        "prefect", "", "it is not installed", "Install Forebay's extra: pip install '.[prefect]'"
    )

from forebay.tasks.steps import fit, report, sample, simulate, train, validate

if logs.is_json():  # only now, since importing Prefect sets up its own handlers
    logs.replace_console_handlers()

__all__ = ["fit", "report", "sample", "simulate", "train", "validate"]
