"""Give the value of stored water: a point, a curve, or a table for a short-term model."""

from __future__ import annotations

import sys
from argparse import ArgumentParser, Namespace
from contextlib import nullcontext
from pathlib import Path

from forebay.cli.arguments import add_store, count
from forebay.cli.questions import add_storage, by_plant, columns, say_note
from forebay.cli.text import printable
from forebay.errors import refuse

PLACE = 74
_NUMBERS = {
    "price_per_mwh": "Price",
    "storage_hm3": "hm3",
    "useful_percent": "% useful",
    "water_value_per_hm3": "Per hm3",
    "water_value_per_mwh": "Per MWh",
}


def add_arguments(command: ArgumentParser) -> None:
    add_store(command)
    command.add_argument("--stage", metavar="ID|DATE", help="a stage, or the date on which it ends")
    command.add_argument("--plant", metavar="NAME|ID", help="default: every reservoir")
    command.add_argument("--node", type=int, metavar="ID", help="where a stage has several")
    command.add_argument("--regime", metavar="NAME", help="default: each of the run's regimes")
    command.add_argument(
        "--price-level", metavar="NAME", help="default: each of the run's price levels"
    )
    add_storage(command, "the storage at the stage's end")
    command.add_argument(
        "--past-inflow",
        action="append",
        default=[],
        metavar="PLANT=M3S[:M3S...]",
        help="the inflows up to the stage's end, the latest first",
    )
    command.add_argument(
        "--points", type=count, metavar="N", help="a curve of N storages, from empty to full"
    )
    command.add_argument(
        "--solve", action="store_true", help="solve the next stage there: slower, and sharper"
    )
    command.add_argument("--out", metavar="FILE", help="write a .parquet, .csv or .xlsx table")


def _flows(plant: str | int, text: str) -> list[float]:
    try:
        return [float(flow) for flow in text.split(":")]
    except ValueError:
        fix = "Give m3/s with a decimal point, and colons between periods"
        raise refuse("--past-inflow", str(plant), f"'{text}' is no inflow", fix) from None


def execute(arguments: Namespace, started: float) -> None:
    from forebay.questions.export.writers import write_table
    from forebay.questions.future import solved_future
    from forebay.questions.water_values import SIGN, Question, WaterValues
    from forebay.store.store import Store
    from forebay.wording import number

    store, past = Store(arguments.store), by_plant(arguments.past_inflow, "--past-inflow")
    question = Question(
        stage=arguments.stage,
        plant=arguments.plant,
        node=arguments.node,
        storage=by_plant(arguments.storage, "--storage"),
        past_inflow_m3s={plant: _flows(plant, text) for plant, text in past.items()},
        points=arguments.points,
        regime=arguments.regime,
        price_level=arguments.price_level,
    )
    values = WaterValues(store)
    with solved_future(store) if arguments.solve else nullcontext() as future:
        table = values.table(question, future)
    notes = [SIGN]
    if caveat := store.steps["train"]["bound_caveat"]:
        notes.append(f"The cuts are heuristic: {caveat}.")
    if arguments.out:
        print(printable(str(write_table(Path(arguments.out), [table]))))
    else:
        branch = next(key for key in ("price_level", "regime", "node") if key in table.column_names)
        words = ("hydro_name", "stage", branch, "date")
        numbers = {key: title for key, title in _NUMBERS.items() if key in table.column_names}
        head = ["Plant", "Stage", branch.replace("_", " ").capitalize(), "Ends"]
        head += [*numbers.values(), ""]
        rows = [
            [
                *(str(row[key]) for key in words),
                *(number(row[key]) for key in numbers),
                "" if row["explored"] else "*",
            ]
            for row in table.to_pylist()
        ]
        print(columns([head, *rows], text_columns=len(words)))
        if any(row[-1] for row in rows):
            notes.append("* Training did not reach this storage, so the value is less sure.")
    print(printable("\n".join(notes)), file=sys.stderr)
    say_note(store)
