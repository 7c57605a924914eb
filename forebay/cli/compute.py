"""The arguments that say where stages are solved."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from forebay.cli.arguments import count

if TYPE_CHECKING:
    from forebay.parallel.compute import Compute


def add_compute(command: ArgumentParser) -> None:
    command.add_argument("--workers", type=count, metavar="N", help="default: all cores")
    command.add_argument(
        "--backend",
        choices=["local", "dask", "mpi"],
        help="where stages are solved (default: local)",
    )
    command.add_argument(
        "--scheduler", metavar="ADDRESS", help="an existing Dask cluster, such as tcp://host:8786"
    )


def compute_of(arguments: Namespace) -> Compute:
    from forebay.parallel.compute import Compute
    from forebay.parallel.launchers import require_no_other_copies

    if arguments.backend is None:
        require_no_other_copies()
    return Compute(arguments.backend, arguments.workers, arguments.scheduler)
