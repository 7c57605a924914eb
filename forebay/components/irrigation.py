"""The irrigation sites of `forebay.toml`, with their monthly demands laid over the stages."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from forebay.arrays import NONE, Array, array_over
from forebay.calendar.seasons import Seasons
from forebay.calendar.stages import Stages
from forebay.components.core.blocks import nothing_to_merge
from forebay.components.core.component import Component, Results, Supply
from forebay.components.core.reading import CaseReading
from forebay.components.core.study import StudyStage
from forebay.components.hydro.cascade import HydroStage
from forebay.components.hydro.names import find_hydro
from forebay.components.hydro.records import HM3_PER_M3S_HOUR, Hydros
from forebay.components.water_balance import STEADY_WATER
from forebay.files.fields import Document, Fraction, Monthly, Name, NonNegative
from forebay.files.findings import Findings
from forebay.files.origins import OWN_FILE
from forebay.files.spreadsheets.cells import plain
from forebay.lp.builder import StageBuilder


class Site(Document):
    """An irrigation site."""

    name: Name
    source: Name
    demand_hm3: Monthly
    benefit_per_hm3: NonNegative
    return_share: Fraction = 0.0
    return_to: Name | None = None


@dataclass(frozen=True, kw_only=True)
class Sites:
    """Irrigation sites. Each may take up to its demand, and gives a share of that back."""

    id: Array = array_over("site")
    name: Array = array_over("site")
    source: Array = array_over("site")
    return_to: Array = array_over("site")
    return_share: Array = array_over("site")
    benefit_per_hm3: Array = array_over("site")
    demand_m3s: Array = array_over("stage site")


def _read(reading: CaseReading) -> list[Sites]:
    sites, hydros = reading.settings.irrigation or [], reading[Hydros]
    stages, findings = reading.stages, reading.reader.findings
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
    found = Sites(
        id=np.arange(len(sites)),
        name=np.array([site.name for site in sites], object),
        source=ends[:, 0],
        return_to=ends[:, 1],
        return_share=np.array([site.return_share for site in sites], float),
        benefit_per_hm3=np.array([site.benefit_per_hm3 for site in sites], float),
        demand_m3s=volume_hm3 / (HM3_PER_M3S_HOUR * stages.hours[:, None].clip(min=1e-9)),
    )
    return [found]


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


def _add_to(lp: StageBuilder, study_stage: StudyStage) -> None:
    """0 <= irrigation <= demand, in m3/s, and each hm3 of it earns the site's benefit.

    A site gets nothing while its source is out of service.
    """
    stage, sites = HydroStage(study_stage), study_stage.case[Sites]
    demand = sites.demand_m3s[stage.index]
    taken = lp.columns("irrigation", 0.0, demand * stage.present[sites.source])
    lp.charge("irrigation", taken * (-sites.benefit_per_hm3 * HM3_PER_M3S_HOUR * stage.hours))
    lp.report("irrigation_m3s", "site", taken)
    lp.report("irrigation_unmet_m3s", "site", taken * -1.0 + demand)
    returned = stage.sent(taken * sites.return_share, sites.return_to)
    lp.feed(STEADY_WATER, (returned - stage.sent(taken, sites.source))[:, None])


def _water_hm3(stage: StudyStage, results: Results) -> Iterator[Supply]:
    sites = stage.case[Sites]
    taken_hm3 = HM3_PER_M3S_HOUR * stage.hours * results["irrigation_m3s"]
    yield Supply(-taken_hm3, sites.source)
    yield Supply(taken_hm3 * sites.return_share, sites.return_to)


IRRIGATION = Component(
    name="site",
    noun="irrigation site",
    records={"site": Sites},
    read=_read,
    add_to=_add_to,
    merge_blocks=nothing_to_merge,
    water_hm3=_water_hm3,
)
