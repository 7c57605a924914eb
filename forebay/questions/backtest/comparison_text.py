"""A backtest's comparison in words and rows, for the terminal and the report."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

from forebay.wording import amount, counted, number, percent

Rows = list[list[str]]
_MOST_SCORED = 12
BASIS = (
    "Nothing is discounted. Net figures count each change in storage, at the same value for every"
    " policy. Intervals are 95 % ones, from resampling five-year blocks of this one record."
)


def heading(found: dict[str, Any]) -> str:
    years = found["years"]
    return f"{counted(len(years), 'year')} from {years[0]} to {years[-1]}, {found['sample']}."


def earns(found: dict[str, Any]) -> bool:
    """Tell whether costs are better read as benefits."""
    return bool(found["policies"][0]["mean"]["net_cost"] < 0)


def tables(found: dict[str, Any]) -> list[Rows]:
    """Return tables with a heading row, and a column for each policy."""
    policies, sign = found["policies"], -1 if earns(found) else 1
    names, money = [policy["name"] for policy in policies], "benefit" if sign < 0 else "cost"

    def row(label: str, show: Callable[[float], str], *path: Any) -> list[str]:
        cells = []
        for value in policies:
            for key in path:
                value = value[key] if value and (isinstance(key, int) or key in value) else None
            cells.append("" if value is None else show(value))
        return [label, *cells]

    # One unit for all, since the policies may differ in the fourth digit only.
    unit = 1e6 if abs(policies[0]["mean"]["net_cost"]) >= 1e7 else 1.0
    if unit > 1:
        money += ", millions"

    def signed(cost: float) -> str:
        return number(sign * cost / unit)

    def indexed(key: str) -> Iterable[tuple[int, str]]:
        return enumerate(found[key])

    of_water = [
        row("Hydro energy, GWh", number, "mean", "energy_gwh"),
        row("  in the worst year", number, "energy_quantiles_gwh", "p00"),
        *(
            row(f"  {q}th percentile", number, "energy_quantiles_gwh", f"p{q:02}")
            for q in (5, 10, 25)
        ),
        row("Net hydro energy, GWh", number, "mean", "net_energy_gwh"),
        row("Spill, hm3", number, "mean", "spill_hm3"),
    ]
    means = [
        row(f"Net {money}", signed, "mean", "net_cost"),
        *(of_water if found["hydros"] else []),
        row("Deficit, GWh", number, "mean", "deficit_gwh"),
    ]
    if "revenue" in policies[0]["mean"]:
        title = "Revenue, millions" if unit > 1 else "Revenue"
        means[1:1] = [
            row(title, lambda revenue: number(revenue / unit), "mean", "revenue"),
            row("Captured price, per MWh", number, "captured_price_per_mwh"),
            row("Mean price, per MWh", number, "mean_price_per_mwh"),
        ]
    driest = [
        row(f"{year}: {label}", show, "by_year", key, found["years"].index(year))
        for label, show, key in (("energy, GWh", number, "energy_gwh"), (money, signed, "cost"))
        for year in found["driest_years"]
    ]
    sites = [row(name, percent, "irrigation", "reliability", at) for at, name in indexed("sites")]
    scores = [row(name, "{:.4f}".format, "nmcrps", at) for at, name in indexed("hydros")]
    scores = [cells for cells in scores if any(cells[1:])]
    if len(scores) > _MOST_SCORED:
        known = [
            [score for score in policy.get("nmcrps", ()) if score is not None]
            for policy in policies
        ]
        scores = [["Mean over plants", *(f"{sum(s) / len(s):.4f}" if s else "" for s in known)]]
    titled = {
        "A year": means,
        "The driest years": driest,
        "Irrigation reliability": sites,
        "NMCRPS, lower is better": scores,
    }
    return [[[title, *names], *rows] for title, rows in titled.items() if rows]


def gains(found: dict[str, Any]) -> list[str]:
    """Return a sentence on the gain in money, and one on that in energy."""

    def estimate(figures: dict[str, Any], show: Callable[[float], str]) -> str:
        ends = figures["low"], figures["high"]
        return show(figures["value"]) + (
            "" if None in ends else f" ({show(ends[0])} to {show(ends[1])})"
        )

    sentences = []
    for key, gain in found["gains"].items():
        own, other = (policy["name"] for policy in found["policies"][:2])
        what, show = ("money", amount) if key == "net_cost" else ("GWh", number)
        text = f"Gain of {own} over {other}, in {what} a year: {estimate(gain['per_year'], show)}"
        if "gap_closed" in gain:
            text += f", or {estimate(gain['gap_closed'], percent)} of the gap to perfect foresight"
        sentences.append(f"{text}.")
    return sentences
