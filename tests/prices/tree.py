"""The producer's best plan over a whole tree of scenarios, as one LP that shares no code with Forebay."""

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import lil_array

HM3_PER_M3S_HOUR = 0.0036
SPILL_COST = 0.01  # per m3/s and hour, the short form's default


def best_value(
    price,
    inflow_m3s,
    probability,
    hours,
    dam,
    *,
    load_mw=0.0,
    purchase_mw=0.0,
    discount=None,
    end_value_per_hm3=0.0,
    known=None,
):
    """Return the least expected cost. Prices are by scenario, stage and block.

    Scenarios decide alike for as long as all that is `known` of them is alike.
    """
    count, stages, blocks = price.shape
    known = np.dstack([price, inflow_m3s]) if known is None else known
    discount = np.ones(stages) if discount is None else discount
    load_mw = np.broadcast_to(load_mw, (stages, blocks))
    rate = dam["max_generation_mw"] / dam["max_turbined_m3s"]
    width = blocks + 2  # turbined flows, the spilt one, and the storage
    places, chance = {}, []
    for scenario in range(count):
        parent = None
        for stage in range(stages):
            key = stage, known[scenario, : stage + 1].round(8).tobytes()
            if key not in places:
                places[key] = len(places), parent, scenario, stage
                chance.append(0.0)
            parent = places[key][0]
            chance[parent] += probability[scenario]
    cost, constant = np.zeros((len(places), width)), 0.0
    bounds = np.zeros((len(places), width, 2))
    balance, water_hm3 = lil_array((len(places), cost.size)), np.zeros(len(places))
    for node, parent, scenario, stage in places.values():
        weight, own = chance[node] * discount[stage], hours[stage]
        cost[node, :blocks] = -weight * rate * price[scenario, stage] * own
        constant += weight * (price[scenario, stage] * load_mw[stage]) @ own
        cost[node, blocks] = weight * SPILL_COST * own.sum()
        cost[node, -1] = -weight * end_value_per_hm3 * (stage == stages - 1)
        bounds[node, :blocks, 0] = (load_mw[stage] - purchase_mw).clip(min=0) / rate
        bounds[node, :, 1] = [*[dam["max_turbined_m3s"]] * blocks, np.inf, dam["max_storage_hm3"]]
        volumes = [*(HM3_PER_M3S_HOUR * own), HM3_PER_M3S_HOUR * own.sum(), 1.0]
        balance[node, node * width : (node + 1) * width] = volumes
        water_hm3[node] = HM3_PER_M3S_HOUR * own.sum() * inflow_m3s[scenario, stage]
        if parent is None:
            water_hm3[node] += dam["initial_storage_hm3"]
        else:
            balance[node, (parent + 1) * width - 1] = -1.0
    found = linprog(cost.ravel(), A_eq=balance, b_eq=water_hm3, bounds=bounds.reshape(-1, 2))
    assert found.status == 0, found.message
    return found.fun + constant


def best_value_of(simulation, dam, **terms):
    """Solve the tree of prices and inflows that an enumerated simulation has met."""
    return best_value(
        simulation.market_price_per_mwh.values[:, :, 0],
        simulation.inflow_m3s.values[:, :, 0],
        simulation.probability.values,
        simulation.block_hours.values,
        dam,
        **terms,
    )
