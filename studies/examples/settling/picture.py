"""Plot the progress of a campaign on spec.toml, and the step responses of its best runs.

Usage: python studies/examples/settling/picture.py CAMPAIGN.db docs/images/demo.png
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from bayesego import Campaign
from bayesego._types import Array
from bayesego.report.progress import draw_progress
from bayesego.report.style import GREEN, GREY, RED, panels, styled
from bayesego.simulators.placeholders import fill
from bayesego.space import Point

NETLIST = Path(__file__).with_name("amplifier.cir").read_text()


def step_response(design: Point) -> tuple[Array, Array]:
    """Nanoseconds and volts, from ngspice."""
    netlist = fill(NETLIST, design).replace("\nquit", "\nwrdata wave.txt v(out)\nquit")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "amplifier.cir").write_text(netlist)
        command = ["ngspice", "-n", "-b", "amplifier.cir"]
        subprocess.run(command, cwd=folder, capture_output=True, check=True)
        seconds, volts = np.loadtxt(Path(folder, "wave.txt"), unpack=True)
    return seconds * 1e9, volts


@styled
def draw(campaign: Campaign, path: str | Path) -> None:
    figure, (left, right) = panels(2, height=3.5, width_ratios=[3, 2])
    draw_progress(left, campaign, "settling_ns")
    left.set(title="Tuning an amplifier with ngspice", ylabel="2% settling time (ns)")
    figure.legend(*left.get_legend_handles_labels(), loc="outside lower left", ncols=4)
    first = [run for run in campaign.runs if run.origin == "design" and run.status == "done"]
    start = min(first, key=lambda run: run.y)
    right.axhspan(0.98, 1.02, color=GREEN, alpha=0.15, linewidth=0)
    for run, colour, name in ((start, GREY, "best first run"), (campaign.best, RED, "best run")):
        time, volts = step_response(run.x)
        right.plot(time, volts, color=colour, label=f"{name}\n{run.y:.1f} ns")
        right.plot(run.y, np.interp(run.y, time, volts), "o", color=colour)
    right.set(title="Step response", xlabel="time (ns)", ylabel="output (V)")
    right.set(xlim=(0, 1.6 * start.y), ylim=(0.8, 1.06))
    right.legend(loc="lower right")
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    draw(Campaign.open(sys.argv[1]), sys.argv[2])
