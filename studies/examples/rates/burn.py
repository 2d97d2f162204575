"""Temperature traces of burning hydrogen and air, with two reactions' rates multiplied.

    python burn.py BRANCHING QUENCHING    # writes traces.csv
    python burn.py --measure              # writes observed.csv, with noise

There are two experiments, on either side of the second explosion limit.
"""

import sys

import cantera
import numpy as np

REACTIONS = ("H + O2 <=> O + OH", "H + O2 + N2 <=> HO2 + N2")
# The temperature in K, the pressure in atm, and the duration in s.
EXPERIMENTS = {"lean_cool": (1000.0, 1.0, 1.5e-3), "lean_dense": (1080.0, 8.0, 2.5e-3)}
TRUTH, ERROR = (1.15, 0.85), 8.0  # of the made-up measurements; the error is in K


def trace(multipliers: list[float], T: float, P: float, times: np.ndarray) -> list[float]:
    gas = cantera.Solution("h2o2.yaml", transport_model=None)
    gas.TP = T, P * cantera.one_atm
    gas.set_equivalence_ratio(0.15, "H2", "O2:1, N2:3.76")
    equations = [set(equation.split()) for equation in gas.reaction_equations()]
    for reaction, multiplier in zip(REACTIONS, multipliers, strict=True):
        gas.set_multiplier(multiplier, equations.index(set(reaction.split())))
    reactor = cantera.IdealGasReactor(gas, clone=False)
    network, temperatures = cantera.ReactorNet([reactor]), []
    for time in times:
        network.advance(time)
        temperatures.append(reactor.T)
    return temperatures


def write(path: str, multipliers: list[float], n: int, noise: float) -> None:
    """`progress` is the time as a share of each experiment's duration."""
    progress, rng = np.arange(1, n + 1) / n, np.random.default_rng(0)
    traces = [trace(multipliers, T, P, end * progress) for T, P, end in EXPERIMENTS.values()]
    table = np.column_stack([progress, *rng.normal(traces, noise)])
    np.savetxt(path, table, "%.8g", ",", header=",".join(["progress", *EXPERIMENTS]), comments="")


if __name__ == "__main__":
    if sys.argv[1:] == ["--measure"]:
        write("observed.csv", list(TRUTH), 30, ERROR)
    elif len(sys.argv) == 3:
        write("traces.csv", [float(word) for word in sys.argv[1:]], 120, 0.0)
    else:
        sys.exit(__doc__)
