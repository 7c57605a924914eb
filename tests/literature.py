"""Solves a problem in the JSON schema of the literature set, through the public API alone.

python -m tests.literature FILE.json
"""

import json
import math
import sys
from pathlib import Path

from forebay import InfeasibleError
from forebay.sddp import Gap, IterationLimit, MeanCVaR, Problem


def add_node(problem, name, spec):
    outcomes = spec.get("outcomes") or [{"probability": 1.0}]
    node = problem.node(
        name,
        probabilities=[outcome["probability"] for outcome in outcomes],
        discount=spec.get("discount", 1.0),
        risk=MeanCVaR(**(spec.get("risk") or {"cvar_weight": 0.0, "tail": 1.0})),
    )

    def number(usual, *path, null=0.0):
        values = []
        for outcome in outcomes:
            for key in path[:-1]:
                outcome = outcome.get(key, {})
            value = outcome.get(path[-1], usual)
            values.append(null if value is None else value)
        return node.random(values)

    def bounds(variable):
        own = spec["variables"][variable]
        ends = (("lower", -math.inf), ("upper", math.inf))
        return [number(own.get(end), end, variable, null=null) for end, null in ends]

    variables = {}
    for state, ends in spec["states"].items():
        made = node.state(state, *bounds(ends["out"]))
        for end, variable in zip(("in", "out"), made, strict=True):
            if ends[end] in variables:
                node.constrain(f"{state}.{end}", variable == variables[ends[end]])
            variables.setdefault(ends[end], variable)
    for variable in spec["variables"]:
        if variable not in variables:
            variables[variable] = node.variable(f"x.{variable}", *bounds(variable))
    node.objective(
        sum(
            number(own.get("cost"), "cost", v) * variables[v]
            for v, own in spec["variables"].items()
        )
    )
    for row, own in spec["rows"].items():
        changed = [v for outcome in outcomes for v in outcome.get("terms", {}).get(row, {})]
        used = dict.fromkeys([*own["terms"], *changed])
        left = sum(number(own["terms"].get(v), "terms", row, v) * variables[v] for v in used)
        slack = left - number(own["rhs"], "rhs", row)
        node.constrain(row, {"<=": slack <= 0, "==": slack == 0, ">=": slack >= 0}[own["sense"]])
    return node


def build(spec, with_bound=True):
    bound = spec.get("cost_to_go_bound") if with_bound else None
    problem = Problem(spec["initial_state"], sense=spec["sense"], future_bound=bound)
    nodes = {name: add_node(problem, name, node) for name, node in spec["nodes"].items()}
    for name, edges in [
        (None, spec["root_edges"]),
        *((n, s["edges"]) for n, s in spec["nodes"].items()),
    ]:
        for child, probability in edges.items():
            problem.edge(nodes.get(name), nodes[child], probability)
    return problem


def solve(problem, **options):
    try:
        solution = problem.train(
            Gap(relative=1e-7), IterationLimit(2000), forward_passes=6, **options
        )
    except InfeasibleError:
        return {"status": "infeasible", "bound": None}
    return {"status": "optimal", "bound": solution.bound}


if __name__ == "__main__":
    print(json.dumps(solve(build(json.loads(Path(sys.argv[1]).read_text())))))
