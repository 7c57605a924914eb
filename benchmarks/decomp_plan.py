"""Forebay's plan for the five weeks of the reference DECOMP deck, beside DECOMP's own."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

import forebay
from benchmarks import decomp_case, own, peer
from benchmarks.decomp_case import THOUSAND, WEEKS, rows_of

ZONES = ["SE", "S", "NE", "N"]
_MEAN_OF_BLOCKS = "-"
_RESERVOIRS_SHOWN = 8
# The positions of the columns that are read from each of DECOMP's result files.
_ZONE_COLUMNS = {"zone": 6, "thermal_mw": 9, "prepaid_mw": 10, "price_per_mwh": 25}
_PLANT_COLUMNS = {"plant": 6, "zone": 7, "full_hm3": 8, "useful_hm3": 11}
_THERMAL_COLUMNS = {"cost": 14}


@dataclass(frozen=True, kw_only=True)
class WeeklyPlan:
    price_per_mwh: pd.DataFrame  # by week and zone, as a mean over the hours
    thermal_mw: pd.DataFrame  # the same
    useful_hm3: pd.DataFrame  # by week and reservoir, at the week's end
    thermal_cost: float


def _weekly(file: str, columns: dict[str, int]) -> pd.DataFrame:
    rows = [row for row in rows_of(file) if int(row[0]) <= WEEKS and row[3] == _MEAN_OF_BLOCKS]
    table = pd.DataFrame({name: [row[at] for row in rows] for name, at in columns.items()})
    for name in columns.keys() - {"zone", "plant"}:
        table[name] = pd.to_numeric(table[name], errors="coerce")
    return table.assign(week=[int(row[0]) for row in rows])


def _reservoirs() -> pd.DataFrame:
    return _weekly("dec_oper_usih.csv", _PLANT_COLUMNS).dropna().query("full_hm3 > 0")


def decomp_plan() -> WeeklyPlan:
    zones = _weekly("dec_oper_sist.csv", _ZONE_COLUMNS).pivot(index="week", columns="zone")
    return WeeklyPlan(
        price_per_mwh=pd.DataFrame(zones["price_per_mwh"])[ZONES],
        thermal_mw=pd.DataFrame(zones["thermal_mw"] + zones["prepaid_mw"])[ZONES],
        useful_hm3=_reservoirs().pivot(index="week", columns="plant", values="useful_hm3"),
        thermal_cost=THOUSAND * _weekly("dec_oper_usit.csv", _THERMAL_COLUMNS).cost.sum(),
    )


def forebay_plan(run: forebay.Run) -> WeeklyPlan:
    case, result = run.case, run.simulation.isel(scenario=0)
    hours, weeks = case.stage_block_hours.values, range(1, WEEKS + 1)

    def hourly_mean(name: str, columns: object) -> pd.DataFrame:
        values = result[name].transpose("stage", ..., "block").values
        means = (values * hours[:, None]).sum(axis=2) / hours.sum(axis=1, keepdims=True)
        return pd.DataFrame(means, weeks, pd.Index(columns))  # type: ignore[call-overload]

    buses = case.bus_name.values
    thermal_mw = hourly_mean("thermal_generation_mw", buses[case.thermal_bus.values])
    useful_hm3 = result.storage_hm3.values - case.hydro_dead_storage_hm3.values
    per_hour = (thermal_mw.to_numpy() * case.thermal_cost_per_mwh.values).sum(axis=1)
    return WeeklyPlan(
        price_per_mwh=hourly_mean("price_per_mwh", buses)[ZONES],
        thermal_mw=thermal_mw.T.groupby(level=0).sum().T[ZONES],
        useful_hm3=pd.DataFrame(useful_hm3, weeks, case.hydro_name.values),
        thermal_cost=float(per_hour @ hours.sum(axis=1)),
    )


def _solved(name: str, *, own_curves: bool) -> forebay.Run:
    folder = peer.WORK / "cases" / name
    deck = decomp_case.readable_deck(folder / "deck", own_curves=own_curves)
    case = decomp_case.five_weeks(deck, folder / "case")
    cuts = decomp_case.write_cut_table(case, folder / "cuts.csv")
    return forebay.open_run(own.run(case, name, "--boundary", cuts, "--workers=1")["store"])


def _future_cost(useful_hm3: pd.Series[float]) -> float:
    """Return what DECOMP's cuts make of a final storage, leaving aside the water in transit."""
    cuts = decomp_case.decomp_cuts()
    stored = cuts[cuts.term == "VARM"]
    worth = (stored.slope * stored.name.map(useful_hm3)).groupby(stored.cut).sum()
    return THOUSAND * float((worth + cuts[cuts.term == "RHS"].set_index("cut").slope).max())


def _total_costs(run: forebay.Run) -> str:
    """DECOMP's cuts leave out what June's thermal plants must burn, but its bounds count it."""
    report = (decomp_case.DECK / "relato.rv0").read_text("latin-1")
    lower, upper = re.findall(r"^ +\d+ +(\d+\.\d) +(\d+\.\d) +\d\.\d+ +\d\d:", report, re.M)[-1]
    june = [row for row in rows_of("dec_oper_usit.csv") if int(row[0]) > WEEKS]
    first_node = [row for row in june if row[1] == june[0][1] and row[3] == _MEAN_OF_BLOCKS]
    must_run = THOUSAND * sum(float(row[_THERMAL_COLUMNS["cost"]]) for row in first_node)
    must_run *= (1 + float(run.case.stage_annual_rate[0])) ** (-7 * WEEKS / 365.25)
    ours = [run.summary[key] + must_run for key in ("lower_bound", "upper_bound")]
    bounds = [THOUSAND * float(lower), THOUSAND * float(upper), *ours]
    return "Total cost in millions: DECOMP {:,.1f} to {:,.1f}, Forebay {:,.1f} to {:,.1f}".format(
        *(bound / 1e6 for bound in bounds)
    )


def _row(*cells: object) -> str:
    return f"| {' | '.join(map(str, cells))} |"


def compared(run: forebay.Run, plain_curves: forebay.Run) -> Iterator[str]:
    theirs, ours = decomp_plan(), forebay_plan(run)
    reservoirs = _reservoirs().drop_duplicates("plant").set_index("plant")
    yield _row(
        "Week",
        "Zone",
        *(
            f"{what}, {who}"
            for what in ("Price", "Thermal MW", "Stored %")
            for who in ("DECOMP", "Forebay")
        ),
    )
    for week in range(1, WEEKS + 1):
        for zone in ZONES:
            own_plants = reservoirs[reservoirs.zone == zone]
            plans = theirs, ours
            prices = [f"{plan.price_per_mwh[zone][week]:z.2f}" for plan in plans]
            thermal = [f"{plan.thermal_mw[zone][week]:,.0f}" for plan in plans]
            volumes = [plan.useful_hm3[own_plants.index].loc[week].sum() for plan in plans]
            shares = [f"{100 * volume / own_plants.full_hm3.sum():.1f}" for volume in volumes]
            yield _row(week, zone, *prices, *thermal, *shares)

    cuts = decomp_case.decomp_cuts()
    last = cuts[(cuts.cut == cuts.cut.max()) & (cuts.term == "VARM")].set_index("name")
    plain = forebay_plan(plain_curves)
    final = pd.DataFrame(
        {
            "DECOMP 31": theirs.useful_hm3.iloc[-1],
            "DECOMP 32": last.point,
            "Forebay": ours.useful_hm3.iloc[-1],
            "Forebay, curves of hidr.dat": plain.useful_hm3.iloc[-1],
        }
    ).loc[last.index]
    yield ""
    yield _row(
        "Final storage", "Useful hm3", "Sum of differences from DECOMP 31", "Future cost, millions"
    )
    for name, hm3 in final.items():
        apart = (hm3 - final["DECOMP 31"]).abs().sum()
        yield _row(name, f"{hm3.sum():,.0f}", f"{apart:,.0f}", f"{_future_cost(hm3) / 1e6:,.1f}")
    yield ""
    yield _row("Reservoir", *final.columns, "Value per hm3")
    largest = (final["Forebay"] - final["DECOMP 31"]).abs().nlargest(_RESERVOIRS_SHOWN).index
    for name in largest:
        yield _row(
            name,
            *(f"{hm3:,.0f}" for hm3 in final.loc[name]),
            f"{-THOUSAND * last.slope[name]:z,.0f}",
        )
    yield ""
    gained = ((final["DECOMP 31"] - final["Forebay"]) * THOUSAND * last.slope / 1e6).sort_values()
    extremes = pd.concat([gained.head(4), gained.tail(4)])
    listed = ", ".join(f"{name} {worth:+.1f}" for name, worth in extremes.items())
    yield f"Worth of Forebay's extra water, in millions: {gained.sum():+.1f}; {listed}"
    yield _total_costs(run)
    costs = ", ".join(f"{plan.thermal_cost / 1e6:.2f}" for plan in (theirs, ours, plain))
    yield f"Thermal cost in millions, of DECOMP 31, Forebay, and with hidr.dat's curves: {costs}"
    for label, solved, plan in (
        ("Forebay", run, ours),
        ("With hidr.dat's curves", plain_curves, plain),
    ):
        summary = solved.summary
        yield (
            f"{label}: {summary['iterations']} iterations, gap {summary['gap']:.1e},"
            f" highest weekly price {plan.price_per_mwh.to_numpy().max():.4f}"
        )


def measure() -> Iterator[str]:
    return compared(_solved("decomp", own_curves=True), _solved("decomp-plain", own_curves=False))
