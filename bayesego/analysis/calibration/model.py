"""The modular model of Kennedy and O'Hagan (2001): y = f(x, theta) + delta(x) + error.

The emulator is fitted to the runs only, and gives f the mean m and the covariance S. So

    y | theta ~ N(m(theta), S(theta) + K + E)

where K is the covariance of the discrepancy, and E that of the measurement errors. Every unknown is
a function of a standard normal variable, which is the form that the particle sampler needs.
"""

import copy
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse, special
from scipy.spatial.distance import cdist

from bayesego._numerics.correlation import MATERN52, correlation_and_slope
from bayesego._settings import NonNegative, admits
from bayesego._types import Array
from bayesego.analysis.calibration.normal import paddings, whitened
from bayesego.analysis.calibration.observed import Observed
from bayesego.analysis.calibration.priors import Prior, with_known
from bayesego.analysis.calibration.probes import Probes, locate
from bayesego.emulator import Emulator
from bayesego.emulator.curves.blocks import Block
from bayesego.emulator.curves.coupled import Coupled, couple
from bayesego.errors import InputError
from bayesego.sampling.particles import Particles, anneal
from bayesego.space.distribution_forms import Distributions
from bayesego.surrogates.predictor import BLOCK_CELLS

_MOST_VALUES, _LEAST_BINS = 100, 12  # longer curves are averaged in bins
_LIMIT = 1000  # the most values allowed after that averaging
_VARIANCE_INFLATION, _MANY_FITS = 4.0, 4
_OWN_SCALES = 4  # up to this many outputs each have their own error and discrepancy
_WORK = 2e6  # multiplications per likelihood evaluation, which limits the draws that are used
# The priors of the nuisance parameters, as functions of their normal scores. Sizes are shares of an
# output's spread, and lengths are shares of a range.
_PRIORS: dict[str, Callable[[Array], Array]] = {
    # Separate fits tend to be wrong at the same parameters, and by more than they predict.
    "factor on the emulator's sd": lambda z: np.exp(0.6 * np.maximum(z, 0)),
    "error": lambda z: 0.05 * np.exp(2 * z),
    "correlated share": lambda z: special.expit(2.5 * z),
    "error length": lambda z: 0.03 * np.exp(1.2 * z),
    "discrepancy": lambda z: -0.2 * special.log_ndtr(-z),
    "discrepancy length in the settings": lambda z: 0.5 * np.exp(0.7 * z),
    "discrepancy length along the curve": lambda z: 0.15 * np.exp(z),
}


class Model:
    """The likelihood of the measurements.

    `probes` and `y` are the measured quantities and their values, after averaging replicates and
    neighbouring values of long curves. `unknowns` lists the nuisance parameters, each as the name
    of its prior and the outputs that it applies to. `unused` says which measurements were left out,
    and `notes` how the others were read.

    With many measurements, |S + K + E| strongly favours parameters near the runs. That is wrong if
    S is too large in directions where the emulator makes no error. A model that `is_conservative`
    counts that term in only as many directions as there are parameters, doubles the emulator's sd,
    and treats separately fitted outputs as independent.
    """

    def __init__(
        self,
        emulator: Emulator,
        observed: Observed,
        priors: Distributions,
        discrepancy: Any,
        error_length: Any,
        limit: float = _LIMIT,
    ) -> None:
        self.emulator, space = emulator, emulator.space
        observed = with_known(observed, space, emulator.input_distribution(priors).held)
        self.notes = observed.notes
        self.each, kept, self.unused = locate(observed, space, emulator.table)
        self.values = np.array(observed.values)[kept]
        self.errors = np.array(observed.errors, dtype=float)[kept]
        self.prior = Prior(space, observed, priors, emulator.distributions)
        self.space, self.is_conservative = self.prior.space, False
        self._average(observed, kept, limit)
        self.groups = list(dict.fromkeys(self.probes.groups))
        self.on_curve = ~np.isnan(self.probes.positions)
        self.scales = np.array([self._scale(group) for group in self.groups])
        self.is_spread = len(self.probes.sites[0]) > 1 or self.on_curve.sum() > 1
        self.discrepancy = _checked("discrepancy", discrepancy, self.is_spread)
        infers_errors = bool(np.isnan(self.errors).any())
        self.error_length = _checked("error_length", error_length, infers_errors)
        self.assumes_independence = (
            error_length is None and not infers_errors and self.matrix is None
        )
        if infers_errors and len(self.values) < len(self.space.names) + 2:
            raise InputError(
                f"{len(self.values)} observed value(s) are too few to estimate both the "
                "parameters and the measurement error. Give error, the measurements' standard "
                "deviation."
            )
        used = self.probes.depending_on(emulator.blocks)
        work = len(self.probes.sites[0]) * sum(len(f.data.y) ** 2 for b in used for f in b.fits)
        self.is_expensive = work > _WORK
        self.blocks = [block.thinned(int(np.clip(4 * _WORK // work, 3, 12))) for block in used]

    def changed(self, **settings: Any) -> Self:
        other = copy.copy(self)
        vars(other).pop("unknowns", None)
        vars(other).update(settings)
        return other

    def conservative_draws(self, rng: np.random.Generator) -> tuple[Self, Array]:
        """The conservative model, and a small sample of the parameters that it allows."""
        model = self.changed(is_conservative=True, blocks=[b.thinned(6) for b in self.blocks])
        return model, model.particles(240, rng, (2, 3)).Z

    def particles(
        self,
        n: int,
        rng: np.random.Generator,
        rounds: tuple[int, int],
        tick: Callable[[], None] = lambda: None,
    ) -> Particles:
        """Sample one chain. `rounds` has the number of moves at each stage, and at the last."""
        Z = rng.standard_normal((n, self.dim))
        if self.prior.is_conditioned:
            Z[:, : len(self.space.names)] = self.prior.sample(n, rng)
        path: list[Array | float] = [*([] if self.is_conservative else self._paddings(Z)), 0.0]

        def ends(Z: Array, leg: int) -> Array:
            tick()
            logs = self.log_likelihoods(Z, path[max(leg - 1, 0) : leg + 1])
            return logs if leg else np.vstack([np.zeros(len(Z)), logs])

        return anneal(ends, len(path), Z, rng, *rounds)

    def _paddings(self, Z: Array) -> list[Array]:
        """The extra covariances for tempering, with the nuisance parameters at their medians."""
        Z = Z[: max(4 * BLOCK_CELLS // len(self.y) ** 2, 4)].copy()
        Z[:, len(self.space.names) :] = 0.0
        emulated = self.emulated(Z, self.probes, self.joint_blocks)[1]
        return paddings(emulated, self.own_covariance(Z[:1]))

    @cached_property
    def joint_blocks(self) -> list[Block | Coupled]:
        """`blocks`, with the dependence among the errors of separately fitted outputs."""
        return couple(self.blocks, self.emulator.table.Y)

    def _average(self, observed: Observed, kept: Array, limit: float) -> None:
        each, site = self.each, self.each.sites[1]
        keys = pd.DataFrame(
            {"site": site, "group": each.groups, "at": np.nan_to_num(each.positions)}
        )
        twins = keys.groupby(list(keys), sort=False).ngroup().to_numpy()
        traces = keys.groupby(["site", "group"])["at"]
        rank = traces.rank(method="dense").to_numpy() - 1
        n_bins = max(_MOST_VALUES // traces.ngroups, _LEAST_BINS)
        keys["at"] = rank * np.minimum(n_bins / traces.transform("nunique"), 1) // 1
        _, first, self.bin_of = np.unique(keys.groupby(list(keys)).ngroup(), True, True)
        if len(first) > limit:
            raise InputError(
                f"{len(first):,} distinct observed values exceed the limit of {limit:,}. Average "
                "neighbouring settings, or use a subset."
            )
        precision = np.nan_to_num(self.errors / np.nanmax([*self.errors, 1e-300]), nan=1.0) ** -2.0
        shares = precision / np.bincount(self.bin_of, precision)[self.bin_of]
        A = sparse.csr_array((shares, (self.bin_of, np.arange(len(shares)))))
        chosen = each[first]
        positions = np.where(np.isnan(chosen.positions), np.nan, A @ np.nan_to_num(each.positions))
        self.probes = Probes(
            each.space, chosen.settings, chosen.groups, positions, A @ each.weights
        )
        self.y, self._white = A @ self.values, (A**2).sum(axis=1) ** 0.5
        self._unknown = A @ np.isnan(self.errors) > 0
        self._stated = np.sqrt(A**2 @ np.nan_to_num(self.errors) ** 2) / self._white
        matrix = observed.covariance
        self.matrix = None if matrix is None else A @ np.array(matrix)[np.ix_(kept, kept)] @ A.T
        # Only the scatter of exact replicates gives information about the error.
        scatter = self.values - pd.Series(self.values).groupby(twins).transform("mean").to_numpy()
        repeats = np.ones(len(twins))
        repeats[np.unique(twins, return_index=True)[1]] = 0
        self._squares, self._df = (np.bincount(self.bin_of, w) for w in (scatter**2, repeats))

    def _scale(self, group: str) -> float:
        """How much an output varies, among the observations or else among the runs."""
        seen, table = self.y[self.probes.groups == group], self.emulator.table
        runs = table.Y[:, np.array(table.groups, dtype=object) == group]
        spread = seen.std() if len(seen) > 2 else 0.0
        return float(max(spread, 0.5 * np.nanstd(runs, axis=0).mean()) or abs(seen).max() or 1.0)

    @cached_property
    def unknowns(self) -> list[tuple[str, list[str]]]:
        def sizes(kind: str, groups: list[str]) -> list[tuple[str, list[str]]]:
            each = len(groups) <= _OWN_SCALES
            return [(kind, [group]) for group in groups] if each else [(kind, groups)]

        found = sizes("error", list(dict.fromkeys(self.probes.groups[self._unknown])))
        if sum(len(block.fits) for block in self.blocks) >= _MANY_FITS:
            found.append(("factor on the emulator's sd", []))
        if self.error_length is True and self.on_curve.sum() > 1 and self.matrix is None:
            found += [("correlated share", []), ("error length", [])]
        if self.discrepancy is True:
            found += sizes("discrepancy", self.groups)
        if self.discrepancy and not callable(self.discrepancy):
            found += [("discrepancy length in the settings", [])] * (len(self.probes.sites[0]) > 1)
            found += [("discrepancy length along the curve", [])] * bool(self.on_curve.sum() > 1)
        return found

    @property
    def dim(self) -> int:
        return len(self.space.names) + len(self.unknowns)

    def parameters(self, Z: Array) -> Array:
        """The coded parameters."""
        return self.prior.coded(Z)

    def other(self, Z: Array, kind: str, groups: Array | None = None) -> Array | None:
        """A nuisance parameter as one column, or a column for each of `groups` in its units."""
        start = len(self.space.names)
        places = [(start + k, own) for k, (name, own) in enumerate(self.unknowns) if name == kind]
        if not places or groups is None:
            return _PRIORS[kind](Z[:, [places[0][0]]]) if places else None
        sizes = np.zeros((len(Z), len(self.groups)))
        for k, own in places:
            sizes[:, np.isin(self.groups, own)] = _PRIORS[kind](Z[:, [k]])
        index = pd.Index(self.groups).get_indexer(groups)  # an unobserved output has none
        return (sizes * self.scales)[:, index] * (index >= 0)

    def shares_along(self, probes: Probes) -> Array:
        """Positions as shares of their curve's range."""
        shares = np.zeros(len(probes))
        for name, curve in self.emulator.table.curves.items():
            own = probes.groups == name
            shares[own] = (probes.positions[own] - curve.positions[0]) / np.ptp(curve.positions)
        return shares

    def discrepancy_covariance(self, Z: Array, probes: Probes) -> Array | float:
        """K. Each output's discrepancy is a Matern 5/2 process of its own."""
        if not self.discrepancy:
            return 0.0
        if callable(self.discrepancy):
            where = probes.settings.assign(output=probes.groups, position=probes.positions)
            if (K := np.asarray(self.discrepancy(where), float)).shape != (len(where),) * 2:
                raise InputError(
                    "The discrepancy function must return a covariance matrix, with a row and a "
                    "column for each row of its table."
                )
            return K
        (sites, site), along = probes.sites, self.shares_along(probes)[:, None]
        distances = np.zeros((len(Z), len(probes), len(probes)))
        for kind, points in (("in the settings", sites[site]), ("along the curve", along)):
            if (length := self.other(Z, f"discrepancy length {kind}")) is not None:
                distances += cdist(points, points, "sqeuclidean") / length[..., None] ** 2
        K = correlation_and_slope(MATERN52, distances)[0] * (
            probes.groups[:, None] == probes.groups
        )
        sd = self.other(Z, "discrepancy", probes.groups)
        return K * self.discrepancy**2 if sd is None else K * sd[:, :, None] * sd[:, None]

    def error_sds(self, Z: Array) -> Array:
        """The error sd of a single measurement of each of `probes`: (n, len(probes))."""
        inferred = self.other(Z, "error", self.probes.groups)
        return np.where(
            self._unknown, 0.0 if inferred is None else inferred, np.tile(self._stated, (len(Z), 1))
        )

    @property
    def stated_variances(self) -> Array:
        """The error variance of each value in `y`, where the errors are known."""
        return (self._stated * self._white) ** 2 if self.matrix is None else np.diag(self.matrix)

    def error_covariance(self, Z: Array) -> Array:
        """E. Along a curve, a share of the variance has an exponential correlation."""
        if self.matrix is not None:
            return self.matrix
        probes, sd = self.probes, self.error_sds(Z)
        share, length = self.other(Z, "correlated share"), self.other(Z, "error length")
        along = self.shares_along(probes)
        if share is None and not isinstance(self.error_length, bool) and self.error_length:
            share, length = np.full((1, 1), 1 - 1e-6), np.full((1, 1), self.error_length)
            along = np.nan_to_num(probes.positions)
        if share is None or length is None:
            return (sd * self._white)[:, None] ** 2 * np.eye(len(probes))
        share, site = share * self.on_curve, probes.sites[1]
        same = (probes.groups[:, None] == probes.groups) & (site[:, None] == site)
        E = np.exp(-np.abs(along[:, None] - along) / length[..., None]) * same * share[:, None]
        E += ((1 - share) * self._white**2)[:, None] * np.eye(len(probes))
        return E * sd[:, :, None] * sd[:, None]

    def emulated(
        self, Z: Array, probes: Probes, blocks: Sequence[Block | Coupled]
    ) -> tuple[Array, Array]:
        """The emulator's mean m and covariance S."""
        mean, S = probes.emulated(blocks, self.parameters(Z))
        factor = self.other(Z, "factor on the emulator's sd")
        return mean, S if factor is None else factor[..., None] ** 2 * S

    def joint(self, Z: Array) -> tuple[Array, Array]:
        """The mean and the covariance of `y`."""
        blocks = self.blocks if self.is_conservative else self.joint_blocks
        mean, S = self.emulated(Z, self.probes, blocks)
        return mean, (
            _VARIANCE_INFLATION if self.is_conservative else 1.0
        ) * S + self.own_covariance(Z)

    def own_covariance(self, Z: Array) -> Array:
        """K + E."""
        return self.discrepancy_covariance(Z, self.probes) + self.error_covariance(Z)

    def log_likelihoods(self, Z: Array, added: Sequence[Array | float] = (0.0,)) -> Array:
        """The log likelihoods, with a row for each matrix that is `added` to the covariance."""
        size = max(4 * BLOCK_CELLS // (len(self.y) + 40) ** 2, 1)
        return np.hstack([self._of_block(Z[i : i + size], added) for i in range(0, len(Z), size)])

    def _of_block(self, Z: Array, added: Sequence[Array | float]) -> Array:
        mean, covariance = self.joint(Z)
        each = [whitened(covariance + padding, self.y - mean) for padding in added]
        scores, log_scale = map(np.array, zip(*each, strict=True))
        if self.is_conservative:
            least = whitened(self.own_covariance(Z), mean)[1]
            log_scale = least + min(len(self.space.names) / len(self.y), 1) * (log_scale - least)
        logs = -(scores**2).sum(axis=2) / 2 - log_scale - len(self.y) / 2 * np.log(2 * np.pi)
        if (df := self._df * self._unknown).any():
            share = self.other(Z, "correlated share")
            variance = self.error_sds(Z) ** 2 * (1 if share is None else 1 - share * self.on_curve)
            logs -= (df * np.log(variance) + (df > 0) * self._squares / variance).sum(axis=1) / 2
        return np.where(self.prior.allows(Z), logs, -np.inf) if self.prior.is_conditioned else logs


def _checked(name: str, value: Any, default: bool) -> Any:
    if value is None or isinstance(value, bool | np.bool_):
        return bool(default if value is None else value)
    if admits(NonNegative, value):
        return float(value)
    if name == "discrepancy" and callable(value):
        return value
    raise InputError(f"{name} must be True, False or a number of at least 0, not {value!r}.")
