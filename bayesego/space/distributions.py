"""How inputs vary. Every goal, analysis and command draws its points here."""

import numpy as np
from scipy import special

from bayesego._types import Array
from bayesego.errors import unknown
from bayesego.space.distribution_forms import Distributions, read_factors
from bayesego.space.factors import Copula, Discrete, Marginal
from bayesego.space.space import Space


class InputDistribution:
    """The distribution of all the inputs of a space: as given, and else uniform on their scales.

    Attributes:
        marginals: Each input's distribution taken alone, in the order of the space.
        given: The inputs whose distribution was given.
        dependent: Those among them that were given jointly with others.
        correlation: That of the inputs' normal scores. Rows given jointly do not show in it.
    """

    def __init__(self, space: Space, distributions: Distributions = None) -> None:
        factors = read_factors(distributions, space.inputs).values()
        owners = {name: factor for factor in factors for name in factor.names}
        for name in owners.keys() - space.inputs.keys():
            raise unknown("input", name, space.names)
        self.space, self.given = space, list(owners)
        self._joint = [f for f in factors if isinstance(f, Discrete) and len(f.names) > 1]
        self.correlation = np.eye(len(space.names))
        for factor in (factor for factor in factors if isinstance(factor, Copula)):
            places = [space.names.index(name) for name in factor.names]
            self.correlation[np.ix_(places, places)] = factor.joint.normal_correlation
        tied = np.compress(np.count_nonzero(self.correlation, axis=0) > 1, space.names).tolist()
        self.dependent = [name for factor in self._joint for name in factor.names] + tied
        self.has_rows, self._root = bool(self._joint), np.linalg.cholesky(self.correlation)
        self.marginals = {
            name: owners[name].marginal(name, input_) if name in owners else _unstated(space, name)
            for name, input_ in space.inputs.items()
        }

    def encode(self, probabilities: Array) -> Array:
        """Coded points, from a column of independent uniform numbers for each input."""
        if np.count_nonzero(self._root) > len(self._root):
            return self.at_scores(special.ndtri(probabilities))
        columns = dict(zip(self.space.names, probabilities.T, strict=True))
        U = np.hstack([self.marginals[name].encode(p) for name, p in columns.items()])
        return self._with_rows(U, probabilities)

    def at_scores(self, Z: Array) -> Array:
        """Coded points, from a column of independent standard normal numbers for each input."""
        return self.at_own_scores(self.correlated(Z))

    def correlated(self, Z: Array) -> Array:
        """Each input's own normal score, from independent ones."""
        return Z @ self._root.T

    def at_own_scores(self, scores: Array) -> Array:
        pairs = zip(self.marginals.values(), scores.T, strict=True)
        U = np.hstack([marginal.input.encode(marginal.at_scores(z)) for marginal, z in pairs])
        return self._with_rows(U, special.ndtr(scores)) if self._joint else U

    def _with_rows(self, U: Array, probabilities: Array) -> Array:
        for factor in self._joint:
            column = probabilities[:, self.space.names.index(factor.names[0])]
            factor.place(U, self.space, factor.rank(column))
        return U


def _unstated(space: Space, name: str) -> Marginal:
    """Uniform, except for an input that is held, and for the fidelity, which is at its top."""
    held = space.at_top().held
    input_ = space.inputs[name]
    return Marginal.weighted(input_, {held[name]: 1.0}) if name in held else Marginal.over(input_)
