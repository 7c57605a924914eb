"""A random system's case in other units of water, power and money."""

from tests.support.editing import write_json, write_table

# The powers of water, power and money in a field's unit, by how its name ends. The first fit counts.
_PER_POWER = (0, -1, 1)
_DIMENSIONS = {
    "_mw_per_m3s": (-1, 1, 0),
    "gamma_0": (0, 1, 0),
    **dict.fromkeys(("gamma_v", "gamma_q", "gamma_s"), (-1, 1, 0)),
    "_per_mwh": _PER_POWER,
    **dict.fromkeys(("excess_cost", "exchange_cost", "fpha_violation_cost"), _PER_POWER),
    "generation_violation_below_cost": _PER_POWER,
    "_cost": (-1, 0, 1),
    "cost": _PER_POWER,
    "_hm3": (1, 0, 0),
    "_m3s": (1, 0, 0),
    "_mw": (0, 1, 0),
}


def write_rescaled(system, folder, water=1.0, power=1.0, money=1.0):
    def rescaled(value, key=""):
        if isinstance(value, dict):
            return {name: rescaled(inner, name) for name, inner in value.items()}
        if isinstance(value, list):
            return [rescaled(inner, key) for inner in value]
        ending = next((ending for ending in _DIMENSIONS if key.endswith(ending)), None)
        if ending is None or value is None:
            return value
        of_water, of_power, of_money = _DIMENSIONS[ending]
        return value * water**of_water * power**of_power * money**of_money

    for name, content in system.documents().items():
        write_json(folder / name, rescaled(content))
    for name, rows in system.tables().items():
        if rows:
            write_table(folder / f"{name}.parquet", rescaled(rows))
    return folder
