"""The ignition delay of hydrogen and air in a closed, adiabatic vessel, by Cantera.

    python ignite.py T P PHI

T is the temperature in K, P the pressure in atm, and PHI the equivalence ratio.
"""

import math
import sys
from collections.abc import Mapping

import cantera

RISE = 400.0  # K; the gas has ignited when it is this much hotter
PATIENCE = 100.0  # s


def delay(T: float, P: float, phi: float) -> float:
    """Seconds until ignition, or NaN if there is none."""
    gas = cantera.Solution("h2o2.yaml", transport_model=None)
    gas.TP = T, P * cantera.one_atm
    gas.set_equivalence_ratio(phi, "H2", "O2:1, N2:3.76")
    reactor = cantera.IdealGasReactor(gas, clone=False)
    network = cantera.ReactorNet([reactor])
    while network.time < PATIENCE:
        start, rise = network.time, reactor.T - T
        end = network.step()
        if reactor.T - T >= RISE:
            # Taking the step's end would add a roughness that is the solver's and not the gas's.
            return start + (end - start) * (RISE - rise) / (reactor.T - T - rise)
    return math.nan


def log_delay(x: Mapping[str, float]) -> float:
    """The response of `study.toml`, which calls it without starting a program for each run."""
    return math.log10(delay(**x))


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    seconds = delay(*map(float, sys.argv[1:]))
    if math.isnan(seconds):
        sys.exit(f"The gas did not ignite within {PATIENCE:g} s.")
    print(f"delay = {seconds:.9g} s")
