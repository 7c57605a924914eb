"""Irrigation, river nodes and energy prices, on cases that can be solved by hand."""

import numpy as np
import pytest

import forebay
from forebay.cli.main import main
from tests.support.editing import problems

HM3 = 0.0036 * 24  # a day of 1 m3/s
DAM = """
[study]
start = 2031-01-01
months = {months}
price_per_mwh = {price}
openings = 1
scenarios = 1
iterations = 10
[penalties]
spillage_cost = 0
[[hydros]]
name = "Dam"
max_storage_hm3 = {storage}
initial_storage_hm3 = 0
max_turbined_m3s = 500
productivity_mw_per_m3s = 1
"""
RIVER = """downstream = "Weir"
[[river_nodes]]
name = "Weir"
downstream = "Mouth"
[[river_nodes]]
name = "Mouth"
[[irrigation]]
name = "Upper"
source = "Dam"
demand_hm3 = 100
benefit_per_hm3 = {benefit}
return_share = 0.25
return_to = "Mouth"
[[irrigation]]
name = "Delta"
source = "mouth"
demand_hm3 = [500, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]
benefit_per_hm3 = 2000
"""


def basin(folder, text, months=1, price=36, storage=0, benefit=0):
    folder.mkdir(exist_ok=True)
    (folder / "forebay.toml").write_text(
        text.format(months=months, price=price, storage=storage, benefit=benefit)
    )
    rows = "".join(f"{2028 + m // 12}-{m % 12 + 1:02}-01,100\n" for m in range(36))
    (folder / "inflows.csv").write_text("date,Dam\n" + rows)
    return folder


@pytest.mark.parametrize(("benefit", "upper_hm3"), [(11_400, 0), (11_600, 100)])
def test_a_site_is_served_where_it_earns_more_than_the_water_would_downstream(
    benefit, upper_hm3, tmp_path
):
    """An hm3 makes 10,000 in the turbines and 2,000 in the delta, to which a quarter returns."""
    run = forebay.run(basin(tmp_path / "case", DAM + RIVER, benefit=benefit), tmp_path / "run")
    turbined_hm3 = 100 * 31 * HM3 - upper_hm3
    delta_hm3 = turbined_hm3 + upper_hm3 / 4
    assert -run.lower_bound == pytest.approx(
        10_000 * turbined_hm3 + benefit * upper_hm3 + 2000 * delta_hm3
    )
    supply = run.table("irrigation", summary=True)
    assert supply.site_name.tolist() == ["Upper", "Delta"]
    np.testing.assert_allclose(supply.supplied_share, [upper_hm3 / 100, delta_hm3 / 500], atol=1e-9)
    assert supply.reliability.tolist() == [upper_hm3 / 100, 0]


@pytest.mark.parametrize("price", [[20, 50, 30], [20, 50, 30, *[1] * 9]])
def test_water_waits_for_the_dearest_month(price, tmp_path):
    run = forebay.run(basin(tmp_path / "case", DAM, 3, price, 1000), tmp_path / "run")
    assert -run.lower_bound == pytest.approx(100 * 24 * (50 * (31 + 28) + 30 * 31))


def test_the_full_form_keeps_sites_nodes_and_prices(tmp_path):
    case = basin(tmp_path / "case", DAM + RIVER, 3, [20, 50, 30], 300, 11_600)
    assert main(["expand", str(case), str(tmp_path / "full")]) == 0
    short, full = (
        forebay.run(tmp_path / name, tmp_path / f"{name}.zarr") for name in ("case", "full")
    )
    assert full.case.identical(short.case)
    basin(case, DAM + "[regimes]")
    assert main(["expand", str(case), str(tmp_path / "again")]) == 0
    assert "regimes" in (tmp_path / "again/forebay.toml").read_text()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            'source = "Dam"',
            'source = "Damm"',
            "irrigation[0] (Upper).source: there is no hydro 'Damm'",
        ),
        ('return_to = "Mouth"', 'return_to = "Dam"', "Dam is not downstream of Dam"),
        ("demand_hm3 = 100", "demand_hm3 = [1, 2]", "demand_hm3: it has 2 values"),
        ('name = "Delta"', 'name = "upper"', "an earlier site has this name"),
        ('name = "Weir"', 'name = "Dam"', "river_nodes[0] (Dam).name: an earlier entry"),
        ("return_share = 0.25", "return_share = 25", "return_share"),
        ("{price}", "[1, 2]", "study.price_per_mwh: it has 2 values"),
    ],
)
def test_mistakes_are_named(old, new, message, tmp_path):
    assert message in "\n".join(problems(basin(tmp_path, (DAM + RIVER).replace(old, new))))


def test_the_example_has_the_papers_figures_and_says_that_its_flows_are_synthetic(tmp_path, capsys):
    case = tmp_path / "basin"
    assert main(["init", str(case), "--example", "river-basin"]) == 0
    assert all("SYNTHETIC" in path.read_text().splitlines()[0] for path in case.iterdir())
    small = [
        "--iterations",
        "1",
        "--years",
        "1923-1926",
        "--set",
        "study.months=12",
        "--set",
        "study.scenarios=2",
    ]
    assert main(["compare", str(case), "--out", str(tmp_path), *small]) == 0
    printed = capsys.readouterr().out
    assert all(
        words in printed for words in ("3 regimes", "perfect foresight", "Site 22", "synthetic")
    )
    run = forebay.open_run(tmp_path / "regimes")
    export = "export", str(tmp_path / "tables"), "--table=convergence"
    for command, *options in (export, ["water-values", "--stage=0"], ["what-if"]):
        assert main([command, run.location, *options]) == 0
        assert "synthetic" in capsys.readouterr().err
    assert run.case.sizes["period"] == 107 * 12
    assert run.case.hydro_full_storage_hm3.sum() == 22_330
    assert run.case.production_max_generation_mw.sum() == pytest.approx(826)
    wanted = [369, 30, 208, 17, 140, 1174, 553, 1097, 1537, 75]
    np.testing.assert_allclose(run.table("irrigation", summary=True).demand_hm3, wanted)
    assert run.info()["settings"]["note"] in (tmp_path / run.report()).read_text()
