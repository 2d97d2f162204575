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
from studies.calibration.mocks import AL_OUTPUTS, RUNS, aluminium_emulator
from studies.pages import fill_page, markdown

PAGES = Path(__file__).with_name("pages")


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


def aluminium() -> be.Calibration:
    """The errors are those of SEPIA's example."""
    observed = pd.read_csv(DATA / "al5083_observed.csv").loc[0, AL_OUTPUTS]
    error = (0.1 * observed**0.5).to_dict()
    return be.calibrate(aluminium_emulator(), observed.to_dict(), error=error)


def main() -> None:
    warnings.simplefilter("ignore")
    PAGES.mkdir(exist_ok=True)
    weld, priors = (
        be.emulate(DATA / "spotweld_runs.csv", "diameter"),
        {"tuning": stats.uniform(0.8, 7.2)},
    )
    rows = [row("Spot weld", be.calibrate(weld, DATA / "spotweld_field.csv", priors=priors))]
    rows.append(row("Ball drop", ball_drop()))
    rows.append(row("Al-5083", aluminium()))
    runs = pd.read_csv(DATA / "cu_flyer_curves.csv").sample(RUNS, random_state=0)
    copper = be.emulate(runs, "t*", be.Auto(effort="quick"))
    rows.append(row("Copper plate", be.calibrate(copper, DATA / "cu_flyer_observed.csv")))
    header = ["Case", "Determined, with 90% intervals", "Not determined", "Can match"]
    fill_page("results/calibration.md", {"real": markdown(header, rows)})


if __name__ == "__main__":
    main()
