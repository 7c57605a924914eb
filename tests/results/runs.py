"""Small runs for the questions to be put to."""

import numpy as np

import forebay
from forebay.runs import Run
from forebay.store.store import Store
from tests.support.editing import editing, write_table
from tests.support.systems import random_system

NAMES = ["<script>alert(1)</script><b>&amp;", "=1+1", "São Simão"]
WHOLE_TREE = {"training.selection": {"method": "enumerated"}}


def run_case(case, out, scenarios=None, settings=None, **options):
    """Run a case, simulating the whole tree unless a number of scenarios is given."""
    selection = {"method": "sampled", "num_scenarios": scenarios}
    simulation = {
        "enabled": True,
        "selection": selection if scenarios else {"method": "enumerated"},
    }
    settings = {"simulation": simulation} | (settings or {})
    forebay.run(case, out, workers=1, settings=settings, **options)
    return Run(Store(out))


def run_system(system, folder, scenarios=None, settings=None, **options):
    return run_case(system.write(folder / "case"), folder / "run", scenarios, settings, **options)


def rename(case):
    """Give the plants, buses and line names that a page or a spreadsheet could misread."""
    for kind in ("hydros", "thermals", "buses", "lines"):
        with editing(case / f"system/{kind}.json") as content:
            for entry, name in zip(content[kind], NAMES, strict=False):
                entry["name"] = name
    return case


def markov_case(folder):
    """Return a case with a dry and a wet node in stages 1 and 2, its system and its chain."""
    system = random_system(5, openings=1, plants=2, load_std=0.0, iterations=25)
    for plant in system.plants:
        plant.phi[:] = 0
    flows = np.random.default_rng(0).uniform([[5], [60]], [[25], [110]], (3, 2, 2))
    stay, nodes = [[0.8, 0.2], [0.35, 0.65]], [(0, 0), (1, 0), (1, 1), (2, 0), (2, 1)]
    case = system.write(folder)
    with editing(case / "config.json") as config:
        config["training"]["scenario_source"]["inflow"] = {"scheme": "external"}
    with editing(case / "stages.json") as stages:
        graph = stages["policy_graph"]
        graph["nodes"] = [{"id": 10 * t + r, "stage_id": t, "scenario_id": r} for t, r in nodes]
        graph["transitions"] = [
            {"source_id": 10 * t + r, "target_id": 10 * t + 10 + s, "probability": chance}
            for t, r in nodes[:3]
            for s, chance in enumerate(stay[r])
        ]
    write_table(
        case / "scenarios/external_inflow_scenarios.parquet",
        [
            {"stage_id": t, "scenario_id": r, "hydro_id": plant, "value_m3s": flow}
            for t, r in nodes
            for plant, flow in enumerate(flows[t, r])
        ],
    )
    return case, system, (flows, stay)
