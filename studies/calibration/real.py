"""Four real calibrations, each with its page in studies/calibration/pages/.

    python -m studies.calibration.real

It needs ../shared/data.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import bayesego as be
from bayesego.analysis.calibration.findings import in_words
from studies.calibration.curves import DATA
from studies.pages import fill_page, markdown

PAGES = Path(__file__).with_name("pages")
AL_OUTPUTS = [f"s{shot}_V{k}" for shot in (104, 105, 106) for k in (4, 6, 8, 10)]
RUNS, MOCKS = (
    300,
    6,
)  # of the aluminium's and the copper's 1,000; and runs that stand for experiments


def row(name: str, calibration: be.Calibration) -> list[str]:
    report = be.report.CalibrationReport(calibration)
    report.save(PAGES / f"{name.lower().replace(' ', '_')}.html")
    print(name, report, sep="\n", flush=True)
    table = calibration.summary()
    known = [f"`{k}` {in_words(each)}" for k, each in table[table.determined].iterrows()]
    idle = ", ".join(f"`{k}`" for k in table.index[~table.determined])
    return [name, "; ".join(known), idle, "no" if "can match" in str(calibration) else "yes"]


def ball_drop() -> be.Calibration:
    X = pd.DataFrame(
        be.designs.maximin_lhd(30, 2, rng=0) * [4.3, 9] + [0.15, 6], columns=["height", "g"]
    )
    emulator = be.emulate(X.assign(time=np.sqrt(2 * X.height / X.g)), "time", bounds={"g": (6, 15)})
    return be.calibrate(emulator, DATA / "ball_drop_field.csv")


def aluminium() -> tuple[be.Calibration, str]:
    """The errors are those of SEPIA's example. The mock experiments get noise of that size."""
    runs, rng = (
        pd.read_csv(DATA / "al5083_runs.csv").sample(frac=1, random_state=0),
        np.random.default_rng(0),
    )
    emulator, tables = be.emulate(runs[:RUNS], AL_OUTPUTS), []
    for _, run in runs[-MOCKS:].iterrows():
        error = 0.1 * np.sqrt(run[AL_OUTPUTS])
        observed = dict(zip(AL_OUTPUTS, rng.normal(run[AL_OUTPUTS], error), strict=True))
        table = be.calibrate(emulator, observed, error=error.to_dict(), n_draws=600).summary()
        tables.append(table.assign(truth=run[table.index], prior=runs[table.index].std()))
    found = pd.concat(tables)
    found["held"] = found.truth.between(found.low, found.high)
    found["miss"] = ((found["mean"] - found.truth) / found.prior) ** 2
    each = found.groupby("parameter", sort=False)
    rows = [
        ["Intervals that hold the input", *(f"{k} of {MOCKS}" for k in each.held.sum())],
        ["RMS error over the prior's sd", *(f"{v:.2f}" for v in each.miss.mean() ** 0.5)],
    ]
    observed = pd.read_csv(DATA / "al5083_observed.csv").loc[0, AL_OUTPUTS]
    real = be.calibrate(emulator, observed.to_dict(), error=(0.1 * observed**0.5).to_dict())
    return real, markdown(["", *(f"`{name}`" for name in each.groups)], rows)


def main() -> None:
    warnings.simplefilter("ignore")
    PAGES.mkdir(exist_ok=True)
    weld, priors = (
        be.emulate(DATA / "spotweld_runs.csv", "diameter"),
        {"tuning": stats.uniform(0.8, 7.2)},
    )
    rows = [row("Spot weld", be.calibrate(weld, DATA / "spotweld_field.csv", priors=priors))]
    rows.append(row("Ball drop", ball_drop()))
    plate, mocks = aluminium()
    rows.append(row("Al-5083", plate))
    runs = pd.read_csv(DATA / "cu_flyer_curves.csv").sample(RUNS, random_state=0)
    copper = be.emulate(runs, "t*", be.Auto(effort="quick"))
    rows.append(row("Copper plate", be.calibrate(copper, DATA / "cu_flyer_observed.csv")))
    header = ["Case", "Determined, with 90% intervals", "Not determined", "Can match"]
    fill_page("results/calibration.md", {"real": markdown(header, rows), "mocks": mocks})


if __name__ == "__main__":
    main()
