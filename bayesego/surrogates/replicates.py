"""Pool replicate runs by site, so that the cost of a fit depends only on the distinct sites.

A run of weight w has the noise variance v / w. Site i has weights that sum to W, a weighted mean,
and df degrees of freedom in the weighted squares SS about that mean. Up to a constant, the
likelihood of all the runs is that of the means, whose noise is v / W, times v^(-df/2) exp(-SS/2v).
Binois, Gramacy and Ludkovski (2018), J. Comput. Graph. Statist. 27, 808-821.

Known errors are treated as weights, with v also known. That knowledge is expressed as `_KNOWN_DF`
extra degrees of freedom for each run, whose squares are exactly what v predicts, so sigma2 can
still be integrated out.
"""

from typing import NamedTuple

import numpy as np

from bayesego._types import Array

_KNOWN_DF = 50.0
SHARE, DF, SQUARES = range(3)  # the rows of a *scatter*: 1 / W, df and SS of each site


class Sites(NamedTuple):
    first: Array  # the first run at each site
    of_run: Array  # the site of each run
    weight: Array  # of each run
    share: Array  # of each site: the noise variance of its mean, divided by v
    df: Array
    stated: Array  # the pseudo-squares that represent known errors, in the units of y

    @classmethod
    def of(cls, index: Array, weight: Array, variance: float = 0.0) -> "Sites":
        """From the site and weight of each run, and v if it is known."""
        _, first, counts = np.unique(index, return_index=True, return_counts=True)
        known = counts * (_KNOWN_DF if variance else 0.0)
        share = 1 / np.bincount(index, weight)
        return cls(first, index, weight, share, counts - 1 + known, known * variance)

    @property
    def are_plain(self) -> bool:
        """Whether there are no replicates, weights or known errors."""
        return not self.df.any() and bool((self.weight == 1).all())

    def pool(self, z: Array, spread: float = 1.0) -> tuple[Array, Array]:
        """The sites' means of z, and their scatter. A unit of z is `spread` units of y."""
        base = z[self.first]  # so that equal replicates give exactly their own value
        means = base + self.share * np.bincount(self.of_run, self.weight * (z - base[self.of_run]))
        squares = np.bincount(self.of_run, self.weight * (z - means[self.of_run]) ** 2)
        return means, np.array([self.share, self.df, squares + self.stated / spread**2])

    def subset(self, sites: Array) -> tuple["Sites", Array]:
        """Select these sites, in this order. Also return the rows of their runs."""
        place = np.full(len(self.first), -1)
        place[sites] = np.arange(len(sites))
        rows = np.flatnonzero(place[self.of_run] >= 0)
        first, own = rows.searchsorted(self.first[sites]), (values[sites] for values in self[3:])
        return Sites(first, place[self.of_run[rows]], self.weight[rows], *own), rows

    def leave_one_out(
        self, z: Array, loc: Array, scale: Array, noise: Array
    ) -> tuple[Array, Array]:
        """Convert leave-one-site-out predictions of the sites' means to leave-one-run-out ones.

        `noise` is v at each site.
        """
        at = self.of_run
        surface = np.maximum(scale**2 - noise * self.share, 0.0)[at]
        others = np.maximum(1 / self.share[at] - self.weight, 0.0) * (np.bincount(at)[at] > 1)
        total = (self.pool(z)[0] / self.share)[at] - self.weight * z - others * loc[at]
        gain = surface / np.maximum(noise[at] + others * surface, np.finfo(float).tiny)
        centre = loc[at] + np.where(others > 0, gain * total, 0.0)
        return centre, np.sqrt(noise[at] * (gain + 1 / self.weight))


def site_of_each(U: Array) -> Array:
    """A label for each run, shared by runs with the same inputs, in the order of first use."""
    _, first, index = np.unique(U, axis=0, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[index.ravel()]
