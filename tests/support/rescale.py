"""A case in other units of water, power and money."""

import json

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from tests.support.editing import write_json

# The powers of water, power and money in a field's unit, by how its name ends. The first fit counts.
_PER_POWER = (0, -1, 1)
_DIMENSIONS = {
    **dict.fromkeys(("_mw_per_m3s", "_mw_per_m3s_per_m"), (-1, 1, 0)),
    "gamma_0": (0, 1, 0),
    **dict.fromkeys(("gamma_v", "gamma_q", "gamma_s"), (-1, 1, 0)),
    "_per_mwh": _PER_POWER,
    **dict.fromkeys(("excess_cost", "exchange_cost", "fpha_violation_cost"), _PER_POWER),
    **dict.fromkeys(("generation_violation_below_cost", "curtailment_cost"), _PER_POWER),
    "_cost": (-1, 0, 1),
    "cost": _PER_POWER,
    "penalty": (0, 0, 1),
    **dict.fromkeys(("_hm3", "_m3s", "_km2"), (1, 0, 0)),
    "_mw": (0, 1, 0),
    **{f"coefficient_{degree}": (-degree, 0, 0) for degree in range(5)},  # of a tailrace's curve
}


def rescale(folder, water=1.0, power=1.0, money=1.0):
    """Rewrite a full case in place. Its own constraints are right for another money only."""

    def factor(key):
        ending = next((ending for ending in _DIMENSIONS if key.endswith(ending)), None)
        if ending is None:
            return 1
        of_water, of_power, of_money = _DIMENSIONS[ending]
        return water**of_water * power**of_power * money**of_money

    def rescaled(value, key=""):
        if isinstance(value, dict):
            if value.get("type") == "polynomial":
                terms = enumerate(value["coefficients"])
                return value | {"coefficients": [term / water**degree for degree, term in terms]}
            return {name: rescaled(inner, name) for name, inner in value.items()}
        if isinstance(value, list):
            return [rescaled(inner, key) for inner in value]
        return value * factor(key) if type(value) in (int, float) else value

    for path in folder.rglob("*.json"):
        write_json(path, rescaled(json.loads(path.read_text())))
    for path in folder.rglob("*.parquet"):
        table = pq.read_table(path)
        columns = {
            name: table[name] if factor(name) == 1 else pc.multiply(table[name], factor(name))
            for name in table.column_names
        }
        pq.write_table(pa.table(columns), path)
    return folder
