"""What each command does."""

from __future__ import annotations

import json
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from forebay import pipeline
from forebay.case.settings import parse_assignment
from forebay.cli.progress import watching
from forebay.cli.summary import summary_lines
from forebay.cli.text import printable
from forebay.errors import refuse
from forebay.parallel.compute import Compute
from forebay.pipeline.observer import Observer
from forebay.pipeline.prepare import check
from forebay.pipeline.study import as_overrides
from forebay.results.run import Run
from forebay.store.store import Store


def dispatch(arguments: Namespace, started: float) -> None:
    if arguments.command == "init":
        return _init(arguments)
    if arguments.command == "export":
        return _export(arguments)
    with watching(started) as observer:
        summary = _steps(arguments, observer)
    if arguments.json:
        print(json.dumps(summary, allow_nan=False))
    elif "store" in summary:
        print(printable("\n".join(summary_lines(summary))))
    else:
        print("The case is valid.")
    return None


def _overrides(arguments: Namespace) -> dict[str, Any]:
    given = vars(arguments)
    options = {
        name: given[name]
        for name in ("seed", "iterations", "time_limit", "boundary", "warm_start", "retrain")
        if name in given
    }
    return as_overrides(dict(map(parse_assignment, arguments.set)), **options)


def _steps(arguments: Namespace, observer: Observer) -> dict[str, Any]:
    command, overrides = arguments.command, _overrides(arguments)
    common: dict[str, Any] = {"overrides": overrides, "observer": observer}
    if command == "validate" and arguments.out is None:
        notices = check(arguments.case, overrides, observer)[0].notices
        return {"status": "done", "notices": list(map(str, notices))}
    if command == "validate":
        return Run(
            pipeline.validate(
                arguments.case, arguments.out, overwrite=arguments.overwrite, **common
            )
        ).summary
    if command in ("fit", "sample"):
        store = Store(arguments.store)
        getattr(pipeline, command)(store, **common)
        return Run(store).summary
    with Compute(arguments.backend, arguments.workers) as compute:
        if command == "run":
            simulates = not arguments.no_simulate
            store = pipeline.run_study(
                arguments.case,
                arguments.out,
                with_simulation=simulates,
                overwrite=arguments.overwrite,
                compute=compute,
                **common,
            )
        else:
            store = Store(arguments.store)
            getattr(pipeline, command)(store, compute=compute, **common)
    return Run(store).summary


def _init(arguments: Namespace) -> None:
    from forebay.examples import write_example

    folder = Path(arguments.folder)
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise refuse(
            arguments.folder, "", "it exists and is not an empty folder", "Choose a new one"
        )
    write_example(arguments.example, folder)
    print(
        printable(
            f"Wrote the example to {folder}. Next: forebay run {folder} --out runs/{folder.resolve().name}"
        )
    )


def _export(arguments: Namespace) -> None:
    from forebay.results.export import export_cuts, export_scenarios

    store, folder = Store(arguments.store), Path(arguments.folder)
    written = (
        [export_cuts(store, folder, np.datetime64(arguments.cuts), arguments.node)]
        if arguments.cuts
        else []
    )
    for path in export_scenarios(store, folder) + written:
        print(printable(str(path)))
