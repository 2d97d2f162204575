"""Which inputs are parameters, and their prior given the settings of the measurements."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesego._types import Array
from bayesego.analysis.calibration.observed import Observed
from bayesego.errors import InputError
from bayesego.space import Choice, Space
from bayesego.space.constraints import Constraint
from bayesego.space.distribution_forms import Distributions
from bayesego.space.distributions import InputDistribution, names_in
from bayesego.space.inputs import resting_value
from bayesego.surrogates.columns import checked

_ROUNDS, _BATCH = 32, 4096  # of draws, to find those that are allowed at every setting


def with_known(observed: Observed, space: Space, held: Mapping[str, Any]) -> Observed:
    """The measurements, with the inputs that are held or never active among their settings."""
    n = len(observed.values)
    settings = {name: [value] * n for name, value in held.items()} | observed.settings
    resting = {name: [resting_value(input_)] * n for name, input_ in space.inputs.items()}
    for name, rule in space.conditions.items():
        is_decided = name not in settings and set(rule.names) <= settings.keys()
        if is_decided and space.idle(resting | settings)[name].all():
            settings[name] = resting[name]
    if len(settings) == len(space.names):
        known = [name for name in space.names if name not in observed.settings]
        raise InputError(
            f"No parameter is left to calibrate: {', '.join(known)} must keep one value, and "
            "every other input is in the observed data. Free a fixed input, or give it a prior."
        )
    return dataclasses.replace(observed, settings=settings)


class Prior:
    """The prior of the parameters, conditioned on the constraints at every observed setting.

    Its methods take rows of independent standard normal scores, with the parameters' scores first.

    Attributes:
        space: The parameters.
        distribution: The distribution of all the inputs, with the settings held at those of the
            first measurement.
        is_conditioned: Whether a draw can violate a constraint.
    """

    def __init__(
        self,
        space: Space,
        observed: Observed,
        priors: Distributions,
        defaults: Distributions = None,
    ) -> None:
        for name in set(names_in(priors, space)) & set(observed.settings):
            raise InputError(
                f"{name!r} has a prior, but its value is known from the observed data or from the "
                "inputs' conditions. Remove either the prior or the known value."
            )
        self._sites = sites = pd.DataFrame(observed.settings).drop_duplicates()
        self._whole, self.space = space, space.part(space.inputs.keys() - set(sites))
        # A constraint on a setting that differs between measurements must be checked at each.
        varying = {name for name in sites if sites[name].nunique() > 1}
        for name, rule in space.conditions.items():
            varying |= {name} if varying & set(rule.names) else set()
        named = {t: n for t, n in _names_by_constraint(space).items() if n & set(self.space.names)}
        common = [text for text, names in named.items() if not names & varying]
        self._at_sites = Space(space.inputs, [text for text in named if text not in common])
        inputs = space.inputs | {n: i for n, i in self.space.inputs.items() if n in varying}
        first = {name: values[0] for name, values in observed.settings.items()}
        self.distribution = InputDistribution(
            Space(inputs, common).holding(first), priors, defaults=defaults
        )
        self.is_conditioned = bool(named)
        self._places = [space.names.index(name) for name in self.space.names]
        self._columns = np.r_[tuple(space.columns[name] for name in self.space.names)]

    def _padded(self, Z: Array) -> Array:
        scores = np.zeros((len(Z), len(self._whole.names)))
        scores[:, self._places] = Z[:, : len(self._places)]
        return scores

    def coded(self, Z: Array) -> Array:
        """The parameters in the unit cube."""
        return self.distribution.at_scores(self._padded(Z))[:, self._columns]

    def own_scores(self, Z: Array) -> Array:
        """Each parameter's own normal score, before any conditioning."""
        return self.distribution.correlated(self._padded(Z))[:, self._places]

    def frame(self, Z: Array) -> pd.DataFrame:
        """The parameters in the user's units, with NaN where one is inactive at every setting."""
        distribution, names = self.distribution, self.space.names
        if distribution.has_rows or distribution.space.equalities is not None:
            table = pd.DataFrame(self.space.decode(self.coded(Z)))
        else:
            pairs = zip(names, self.own_scores(Z).T, strict=True)
            table = pd.DataFrame({n: distribution.marginals[n].at_scores(z) for n, z in pairs})
        if conditional := self._whole.conditions.keys() & names:
            unused = np.ones((len(Z), len(conditional)), dtype=bool)
            for U in self._at_each_site(Z):
                inactive = self._whole.idle(self._whole.values_at(U))
                unused &= np.column_stack([inactive[name] for name in conditional])
            for name, rows in zip(conditional, unused.T, strict=True):
                table[name] = table[name].mask(rows)
        return table

    def _at_each_site(self, Z: Array) -> Iterator[Array]:
        """Coded points, for each distinct value of the settings that a rule or constraint names."""
        space, U = self._whole, self.distribution.at_scores(self._padded(Z))
        named = space.constrained_names.union(*(r.names for r in space.conditions.values()))
        names = [name for name in self._sites if name in named]
        sites = self._sites[names].drop_duplicates() if names else pd.DataFrame(index=[0])
        coded = {n: space.inputs[n].encode(checked(n, space.inputs[n], sites[n])) for n in names}
        for k in range(len(sites)):
            for name in names:
                U[:, space.columns[name]] = coded[name][k]
            yield U

    def allows(self, Z: Array) -> Array:
        """Which rows satisfy the constraints at every setting."""
        allowed = self.distribution.allows(self._padded(Z))
        for U in self._at_each_site(Z) if self._at_sites.constraints else ():
            allowed &= self._at_sites.obeys(U)
        return allowed

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """The scores of `n` draws that satisfy the constraints."""
        if not self._at_sites.constraints:
            return rng.permutation(self.distribution.sample_scores(n, rng))[:, self._places]
        found = np.empty((0, len(self._places)))
        for _ in range(_ROUNDS):
            if len(found) < n:
                Z = self.distribution.sample_scores(max(n, _BATCH), rng)[:, self._places]
                found = np.vstack([found, Z[self.allows(Z)]])
        if not len(found):
            raise InputError(
                "No parameters that the priors allow satisfy "
                f"{' and '.join(self._whole.constraints)} at every observed setting. Widen the "
                "priors, or relax a constraint."
            )
        return np.resize(rng.permutation(found), (n, found.shape[1]))

    def chances(self, Z: Array, reference: Array) -> Array:
        """Each parameter's prior cumulative probability. `reference` is a sample of the prior."""
        scores = self.own_scores(Z)
        if not self.is_conditioned:
            return special.ndtr(scores)
        scores, prior = self._ordered(Z), np.sort(self._ordered(reference), axis=0)
        ranks = [np.searchsorted(*pair) for pair in zip(prior.T, scores.T, strict=True)]
        return np.column_stack(ranks) / len(prior)

    def _ordered(self, Z: Array) -> Array:
        """Numbers that increase with each parameter, even one that an equality determines."""
        scores, equalities = self.own_scores(Z), self.distribution.space.equalities
        for j, name in enumerate(self.space.names):
            if equalities is not None and name in equalities.names:
                scores[:, j] = self.coded(Z)[:, self.space.columns[name].start]
        return scores


def _names_by_constraint(space: Space) -> dict[str, set[str]]:
    known = {each.text: each for each in space.inequalities}
    numeric = [name for name, input_ in space.inputs.items() if not isinstance(input_, Choice)]
    return {t: set((known.get(t) or Constraint(t, numeric)).names) for t in space.constraints}
