"""A system as it stands some stages later, written by hand, and the observations that say so."""

import copy
import csv

import numpy as np

COLUMNS = ["start_date", "end_date", "plant", "inflow_m3s", "storage_hm3"]


def later(system, dropped, seed=0):
    rng, part = np.random.default_rng(seed), copy.deepcopy(system)
    part.dates, part.noise, part.load = (x[dropped:] for x in (part.dates, part.noise, part.load))
    for plant in part.plants:
        plant.start, plant.last_inflow = rng.uniform(plant.dead, plant.full), rng.uniform(10, 90)
    return part


def rows_of(part):
    return [[*part.before(), f"plant {p.id}", p.last_inflow, p.start] for p in part.plants]


def write_rows(file, rows, columns=COLUMNS):
    with file.open("w", newline="") as text:
        csv.writer(text).writerows([columns, *rows])
    return file
