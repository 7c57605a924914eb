"""Records that switch between regimes, and cases that hold them."""

import numpy as np

from tests.support.editing import editing, write_table
from tests.support.systems import month

PAPER = np.array([[0.921, 0.067, 0.012], [0.078, 0.858, 0.064], [0.010, 0.110, 0.880]])
STICKY = np.array([[0.93, 0.07], [0.1, 0.9]])
SEASON = 1 + 0.5 * np.cos(2 * np.pi * np.arange(12) / 12)


def switching(seed, years, transition=STICKY, levels=(28, 62), plants=2, spread=0.12, phi=0.4):
    """Return each month's regime, and flows by month and plant."""
    rng, regime = np.random.default_rng(seed), np.zeros(12 * years, int)
    z = 0.8 * rng.standard_normal((len(regime), 1)) + 0.6 * rng.standard_normal(
        (len(regime), plants)
    )
    for t in range(1, len(regime)):
        regime[t] = rng.choice(len(transition), p=transition[regime[t - 1]])
        z[t] = phi * z[t - 1] + np.sqrt(1 - phi**2) * z[t]
    mean = np.array(levels)[regime] * np.tile(SEASON, years)
    return regime, mean[:, None] * (1 + spread * z)


def with_record(system, folder, flows, first_year, **settings):
    """Write the system with this record in place of its own inflow model."""
    case = system.write(folder)
    for name in ("seasonal_stats", "ar_coefficients"):
        (case / f"scenarios/inflow_{name}.parquet").unlink(missing_ok=True)
    first = 12 * (first_year - 2031)
    rows = [
        {
            "hydro_id": p,
            "start_date": month(first + t),
            "end_date": month(first + t + 1),
            "value_m3s": q,
        }
        for (t, p), q in np.ndenumerate(flows)
    ]
    write_table(case / "scenarios/inflow_history.parquet", rows)
    with editing(case / "config.json") as config:
        config.update({"estimation": {"max_order": 1}} | settings)
    return case


def as_history(regime, first_year, names=("dry", "wet")):
    """Return labels as `regimes.history` takes them."""
    changes = np.flatnonzero(np.diff(regime, prepend=-1))
    return {f"{first_year + t // 12}-{t % 12 + 1:02}": names[regime[t]] for t in changes}
