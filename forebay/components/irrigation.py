"""The irrigation sites of `forebay.toml`, with their monthly demands laid over the stages."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from forebay.arrays import Array
from forebay.calendar.seasons import Seasons
from forebay.case.settings.layers import OWN_FILE
from forebay.case.settings.schema import Site
from forebay.components.core.case import HM3_PER_M3S_HOUR, NONE, Hydros, Sites, Stages
from forebay.components.hydro.names import find_hydro
from forebay.files.findings import Findings
from forebay.files.spreadsheets.cells import plain


def read_sites(sites: Sequence[Site], hydros: Hydros, stages: Stages, findings: Findings) -> Sites:
    ends, monthly_hm3 = np.full((len(sites), 2), NONE), np.zeros((12, len(sites)))
    for index, site in enumerate(sites):
        place = f"irrigation[{index}] ({site.name})"
        if any(plain(site.name) == plain(other.name) for other in sites[:index]):
            problem = "an earlier site has this name"
            findings.error(OWN_FILE, f"{place}.name", problem, "Make it unique")
        if len(site.demand_hm3) in (1, 12):
            monthly_hm3[:, index] = site.demand_hm3
        else:
            fix = "Give the volume of every month, or twelve from January to December"
            problem = f"it has {len(site.demand_hm3)} values"
            findings.error(OWN_FILE, f"{place}.demand_hm3", problem, fix)
        ends[index] = _ends(site, hydros, place, findings)
    volume_hm3 = _month_shares(stages) @ monthly_hm3 if sites else np.zeros((len(stages), 0))
    return Sites(
        id=np.arange(len(sites)),
        name=np.array([site.name for site in sites], object),
        source=ends[:, 0],
        return_to=ends[:, 1],
        return_share=np.array([site.return_share for site in sites], float),
        benefit_per_hm3=np.array([site.benefit_per_hm3 for site in sites], float),
        demand_m3s=volume_hm3 / (HM3_PER_M3S_HOUR * stages.hours[:, None].clip(min=1e-9)),
    )


def _ends(site: Site, hydros: Hydros, place: str, findings: Findings) -> tuple[int, int]:
    """Return where the site takes its water, and where the rest of it comes back."""
    source = find_hydro(hydros, site.source, f"{place}.source", findings)
    below = hydros.course(source)[1:]
    if site.return_to is None:
        if site.return_share and source != NONE and not below:
            problem = f"nothing lies below {site.source}, so the return flow leaves the system"
            findings.notice(OWN_FILE, f"{place}.return_share", problem)
        return source, below[0] if below else NONE
    target = find_hydro(hydros, site.return_to, f"{place}.return_to", findings)
    if NONE not in (source, target) and target not in below:
        fix = f"Use one of: {', '.join(hydros.name[below])}" if below else "Remove it"
        problem = f"{site.return_to} is not downstream of {site.source}"
        findings.error(OWN_FILE, f"{place}.return_to", problem, fix)
    return source, target


def _month_shares(stages: Stages) -> Array:
    """Return the share of each calendar month that each stage covers."""
    shares, months = np.zeros((len(stages), 12)), Seasons(None)
    for own, start, end in zip(shares, stages.start.tolist(), stages.end.tolist(), strict=True):
        for month in months.between(start, end):
            own[month.season] += month.overlap_days(start, end) / (month.end - month.start).days
    return shares
