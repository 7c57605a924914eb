"""The groups `policy` and `convergence`, which grow with each checkpoint."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from forebay.arrays import Array, Group, from_group
from forebay.case.boundary_cuts import DatedCuts
from forebay.components import registry
from forebay.errors import refuse, suggest
from forebay.sddp.pools import Cuts
from forebay.sddp.stopping import Iteration
from forebay.sddp.units import FEASIBILITY, FUTURE_COST
from forebay.store.encoding import default_chunks
from forebay.store.store import Store
from forebay.study.states import States

_LARGE = ("slope", "trial_state")
_PREFERRED = "preferred_state"
_ROWS_AT_ONCE = 2_000_000  # values, when cuts are read or written in pieces
# The stored name of each field of an iteration, where it differs.
_NAMES = {
    "number": "iteration",
    "seconds": "train_seconds",
    "bound": "lower_bound",
    "half_width": "half_width_cost",
}


def start_policy(store: Store, layout: Group) -> None:
    """Write both groups without rows. `layout` describes the states and the nodes."""
    width = len(layout["state_kind"])
    for name in ("cut_node", "cut_iteration", "cut_target"):
        layout.put(name, "cut", np.zeros(0, np.int32))
    layout.put("intercept", "cut", np.zeros(0))
    layout.put("slope", "cut state", np.zeros((0, width)))
    layout.put("trial_state", "cut state", np.zeros((0, width), np.float32))
    store.write("policy", layout, growing="cut")
    empty = Group()
    for name, values in _columns([], []).items():
        empty.put(name, "iteration", values)
    store.write("convergence", empty, growing="iteration")


def _columns(history: Sequence[Iteration], seconds: Sequence[float]) -> dict[str, Array]:
    columns = {
        _NAMES.get(member.name, member.name): np.array(
            [getattr(done, member.name) for done in history], member.type
        )
        for member in fields(Iteration)
    }
    return columns | {"seconds": np.array(seconds, float)}


def append_history(store: Store, history: Sequence[Iteration], seconds: Sequence[float]) -> None:
    _add_missing_columns(store)
    store.append("convergence", _columns(history, seconds))


def _add_missing_columns(store: Store) -> None:
    """Give the history of an earlier release the columns that it lacks, with their defaults."""
    if missing := [name for name in _columns([], []) if f"convergence/{name}" not in store]:
        columns = _columns(read_history(store), [])
        for name in missing:
            path, values = f"convergence/{name}", columns[name]
            chunks = default_chunks(values.shape, True)
            store.declare(path, ("iteration",), values.shape, values.dtype, chunks)
            store.fill(path, (), values)


def read_history(store: Store) -> list[Iteration]:
    group = store.read("convergence")
    names = {member.name: _NAMES.get(member.name, member.name) for member in fields(Iteration)}
    columns = {own: group[name].tolist() for own, name in names.items() if name in group.variables}
    rows = zip(*columns.values(), strict=True)
    return [Iteration(**dict(zip(columns, row, strict=True))) for row in rows]


class StoredPolicy:
    """A store's cuts. Slopes run over the states of all stages, and are read in pieces."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self.layout = store.read("policy", without=_LARGE)
        self.states = from_group(States, self.layout)
        self._piece = max(_ROWS_AT_ONCE // max(len(self.states.state_kind), 1), 1)

    def columns_of(self, node: int) -> Array:
        return self.states.of_stage(self.layout["node_stage"][node])

    @property
    def regimes(self) -> Array:
        """The name of each node's regime; "" without regimes."""
        known = self.layout.variables.get("node_regime")
        return known.values if known else np.full(len(self.layout["node"]), "", object)

    def scale_of(self, node: int) -> tuple[Array, Array]:
        """Return what turns the node's states into users' terms: shift + gain x state."""
        own = self.columns_of(node)
        if not self.regimes[node]:
            return np.ones(len(own)), np.zeros(len(own))
        return self.layout["state_gain"][node, own], self.layout["state_shift"][node, own]

    def in_regime(self, regime: str | None, option: str) -> Array:
        """Mark the nodes of a regime; without one, all."""
        names = [name for name in dict.fromkeys(self.regimes) if name]
        if regime is not None and regime not in names:
            fix = suggest(regime, names) if names else "Remove it, since the run has no regimes"
            raise refuse(option, "", f"{self.store.location} has no regime '{regime}'", fix)
        return np.asarray((self.regimes == regime) | (regime is None))

    def append(self, batches: Sequence[Cuts]) -> None:
        rows = np.cumsum([len(cuts.target) for cuts in batches])
        for piece in np.unique(rows // self._piece):
            self._append(
                [batches[index] for index in np.flatnonzero(rows // self._piece == piece).tolist()]
            )

    def _decided_columns(self, node: int) -> Array:
        own = self.columns_of(node)
        exogenous = [name for name, kind in registry.state_kinds().items() if kind.start is None]
        return np.asarray(own[~np.isin(self.states.state_kind[own], exogenous)])

    def put_preferred(self, preferred: Sequence[Array]) -> None:
        table = np.full((len(preferred), len(self.states.state_kind)), np.nan)
        for node, state in enumerate(preferred):
            table[node, self._decided_columns(node)] = state
        path = f"policy/{_PREFERRED}"
        self.store.declare(path, ("node", "state"), table.shape, float, default_chunks(table.shape))
        self.store.fill(path, (), table)

    def preferred(self) -> dict[int, Array]:
        """Return the decided state towards which each node breaks ties."""
        if _PREFERRED not in self.layout.variables:
            return self._last_explored()
        rows = enumerate(self.layout[_PREFERRED])
        return {node: row[self._decided_columns(node)] for node, row in rows}

    def _last_explored(self) -> dict[int, Array]:
        """Without preferred states, take the trial points of the cheapest pass, or of the last."""
        costs = self.store.values("convergence/exact_cost")
        exact = not np.isnan(costs).all()
        iteration = np.nanargmin(costs) + 1 if exact else len(costs)
        found = {}
        for cuts in self.cuts(self.layout["cut_iteration"] == iteration, trial_states=True):
            points = cuts.trial_states[:, : len(self._decided_columns(cuts.node))].astype(float)
            if cuts.node not in found and not np.isnan(points).any():
                found[cuts.node] = points[0] if exact else points.mean(axis=0)
        return found

    def drop_cuts_after(self, iteration: int) -> bool:
        """Drop the cuts of later iterations, and tell whether there were any."""
        kept = self.layout["cut_iteration"] <= iteration
        if not kept.all():
            self.store.shorten("policy", "cut", int(kept.sum()))
            self.layout = self.store.read("policy", without=_LARGE)
        return not kept.all()

    def _append(self, batches: list[Cuts]) -> None:
        sizes = [len(cuts.target) for cuts in batches]
        slope = np.zeros((sum(sizes), len(self.states.state_kind)))
        trial = np.full(slope.shape, np.nan, np.float32)
        for cuts, end, size in zip(batches, np.cumsum(sizes), sizes, strict=True):
            place = slice(end - size, end), self.columns_of(cuts.node)
            slope[place], trial[place] = cuts.slopes, cuts.trial_states
        rows = {
            "cut_node": np.repeat([cuts.node for cuts in batches], sizes),
            "cut_iteration": np.repeat([cuts.iteration for cuts in batches], sizes),
            "cut_target": np.concatenate([cuts.target for cuts in batches]),
            "intercept": np.concatenate([cuts.intercept for cuts in batches]),
        }
        self.store.append("policy", rows | {"slope": slope, "trial_state": trial})

    def cuts(self, wanted: Array | None = None, *, trial_states: bool = False) -> Iterator[Cuts]:
        """Yield the cuts that the mask selects, keeping their order within each node."""
        layout = self.layout
        numbers = np.arange(len(layout["intercept"])) if wanted is None else np.flatnonzero(wanted)
        for first in range(0, len(numbers), self._piece):
            rows = numbers[first : first + self._piece]
            slope = self.store.values("policy/slope", rows)
            trial = (
                self.store.values("policy/trial_state", rows)
                if trial_states
                else np.broadcast_to(np.float32("nan"), slope.shape)
            )
            nodes = layout["cut_node"][rows]
            for node in np.unique(nodes).tolist():
                own = np.flatnonzero(nodes == node)
                place = np.ix_(own, self.columns_of(node))
                yield Cuts(
                    node,
                    layout["cut_target"][rows[own]].astype(int),
                    layout["intercept"][rows[own]],
                    slope[place],
                    trial[place],
                )

    def cuts_by_node(self, wanted: Array) -> Iterator[Cuts]:
        """Yield the selected cuts of each node as one batch, with their trial points."""
        pieces: dict[int, list[Cuts]] = {}
        for cuts in self.cuts(wanted, trial_states=True):
            pieces.setdefault(cuts.node, []).append(cuts)
        for node in sorted(pieces):
            yield Cuts.joined(pieces.pop(node))

    def _stage_at(self, date: np.datetime64) -> tuple[int, Any]:
        """Return the stage that ends on the date, and the months by which a cycle was turned to meet it."""
        layout = self.layout
        ends = layout["stage_end"]
        shift = date.astype("datetime64[M]") - ends.astype("datetime64[M]")
        fits = ends == date
        if (start := layout.attrs["cycle_start"]) >= 0 and not fits.any():
            turn = ends[-1].astype("datetime64[M]") - layout["stage_start"][start].astype(
                "datetime64[M]"
            )
            fits = (_moved(ends, shift) == date) & (
                shift.astype(int) % max(int(turn.astype(int)), 1) == 0
            )
            fits &= (np.arange(len(ends)) >= start) & (ends < date)
        if not fits.any():
            nearest = ends[np.abs(ends - date).argmin()]
            problem = f"none of its stages ends on {date}, so it has no cuts for that date"
            raise refuse(
                self.store.location,
                "",
                problem,
                f"End the study where one does, such as on {nearest}; in a weekly short case,"
                " study.to_month_end = true does so",
            )
        return int(fits.argmax()), shift[fits.argmax()]

    def cuts_on(
        self, date: np.datetime64, node_id: int | None, regime: str | None, options: str
    ) -> DatedCuts:
        """Return the cuts of the chosen node that ends on the date or, if none is, of every regime.

        `options` is what the names `node` and `regime` follow, where the user writes them.
        """
        layout, (stage, shift) = self.layout, self._stage_at(date)
        chosen = (layout["node_stage"] == stage) & self.in_regime(regime, f"{options}regime")
        nodes = np.flatnonzero(chosen & ((layout["node"] == node_id) | (node_id is None)))
        if not len(nodes) or (len(nodes) > 1 and not self.regimes[0]):
            problem = f"on {date} it has the nodes {layout['node'][chosen].tolist()}"
            raise refuse(self.store.location, "", problem, f"Choose one with {options}node")
        if not np.isin(nodes, layout["cut_node"]).all():
            problem = f"it has no cuts on {date}, so water would be worth nothing there"
            fix = "Use a trained study that goes on past that date"
            raise refuse(self.store.location, "", problem, fix)
        parts = [self.dated_cuts(node, shift) for node in nodes.tolist()]
        if len(parts) == 1:
            return parts[0]
        return replace(
            parts[0],
            regime=self.regimes[nodes].repeat([len(part.intercept) for part in parts]),
            feasibility=np.concatenate([part.feasibility for part in parts]),
            intercept=np.concatenate([part.intercept for part in parts]),
            slope=np.vstack([part.slope for part in parts]),
            state_typical=np.mean([part.state_typical for part in parts], axis=0),
        )

    def dated_cuts(self, node: int, shift: Any = 0) -> DatedCuts:
        """Return a node's cuts on its future cost, with its floor as one more."""
        layout, states, own = self.layout, self.states, self.columns_of(node)
        stage, floor = layout["node_stage"][node], layout["node_floor_cost"][node]
        found = list(
            self.cuts(
                (layout["cut_node"] == node) & (layout["cut_target"] <= FUTURE_COST),
                trial_states=True,
            )
        )
        if np.isfinite(floor):
            found.append(
                Cuts(
                    node,
                    np.array([FUTURE_COST]),
                    np.array([floor]),
                    np.zeros((1, len(own))),
                    np.full((1, len(own)), np.nan),
                )
            )
        gain, offset = self.scale_of(node)
        trial = offset + gain * np.vstack([cuts.trial_states for cuts in found])
        slope = np.vstack([cuts.slopes for cuts in found]) / gain
        known = ~np.isnan(trial).any(axis=1)
        return DatedCuts(
            feasibility=np.concatenate([cuts.target for cuts in found]) == FEASIBILITY,
            regime=np.full(len(slope), "", object),
            intercept=np.concatenate([cuts.intercept for cuts in found]) - slope @ offset,
            slope=slope,
            state_kind=states.state_kind[own],
            state_id=states.state_id[own],
            state_name=states.state_name[own],
            state_start=_moved(states.start_date[stage, own], shift),
            state_end=_moved(states.end_date[stage, own], shift),
            state_typical=trial[known].mean(axis=0) if known.any() else np.full(len(own), np.nan),
            date=str(_moved(layout["stage_end"][stage], shift)),
            origin=self.store.location,
            caveat=layout.attrs["bound_caveat"],
        )


def _moved(dates: Any, months: Any) -> Array:
    month = dates.astype("datetime64[M]")
    return np.asarray((month + months).astype("datetime64[D]") + (dates - month))
