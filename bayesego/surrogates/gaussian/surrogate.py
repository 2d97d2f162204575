"""The fitting logic that Gaussian surrogates share: learning the noise before the main fit."""

import dataclasses
import warnings
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np

from bayesego._types import Array
from bayesego.sampling.thinning import thinned
from bayesego.surrogates.base import Surrogate
from bayesego.surrogates.data import Data
from bayesego.surrogates.gaussian.leaves import TILED
from bayesego.surrogates.gaussian.tiles import DENSE_SITES
from bayesego.surrogates.noise import Noise
from bayesego.surrogates.noise_field import fit_field

_LEAST_RUNS = 30  # fewer runs cannot reveal heteroscedastic noise
_PILOT_SITES = 1500
_LEAST_EVIDENCE = 5.0  # the log Bayes factor that heteroscedastic noise needs over constant noise
_REFITS = 6
_UNDERSTATED = 2.0  # known errors are inflated if their variance is too small by this factor


@dataclasses.dataclass(frozen=True, kw_only=True)
class GaussianSurrogate(Surrogate):
    """The base class of Gaussian surrogates. A subclass implements `sample_given`.

    Args:
        heteroscedastic: Whether a noisy fit first learns how the noise variance depends on the
            inputs, or checks known errors against the scatter of the runs.
    """

    heteroscedastic: bool = True

    takes_error: ClassVar[bool] = True
    takes_gradients: ClassVar[bool] = True
    tiles: ClassVar[bool] = False  # whether it predicts from a large data set in tiles

    @abstractmethod
    def sample_given(
        self, data: Data, noise: Noise, rng: np.random.Generator, state: Mapping[str, Array] | None
    ) -> dict[str, Array]:
        """Like `sample`, for runs with this noise."""

    @property
    @abstractmethod
    def has_free_nugget(self) -> bool:
        """Whether the noise variance is inferred from the runs."""

    def simplified(self) -> Self:
        return self.replace(heteroscedastic=False)

    def settings(self) -> dict[str, Any]:
        # Studies and campaigns identify stored results by this record, so the default is omitted.
        return {k: v for k, v in super().settings().items() if k != "heteroscedastic" or not v}

    def sample(
        self, data: Data, rng: np.random.Generator, state: Mapping[str, Array] | None
    ) -> dict[str, Array]:
        # All draws share the estimated noise, so its Monte Carlo error would not average out over
        # them. A fixed seed stops that error from making fits with different seeds disagree.
        noise = self._noise_of(data, np.random.default_rng(0), state)
        return self._with_noise(self.sample_given(data, noise, rng, state), noise)

    def _learns_noise(self, data: Data) -> bool:
        enough = len(data.y) >= _LEAST_RUNS and bool(np.ptp(data.y))
        return self.noise and enough and self.heteroscedastic and self.has_free_nugget

    def _noise_of(
        self, data: Data, rng: np.random.Generator, state: Mapping[str, Array] | None
    ) -> Noise:
        noise = Noise.of(data)
        if self._learns_noise(data):
            n_draws = min(max(8000 // len(noise.sites.first), 8), 40)
            pilot = self.replace(
                effort="quick", n_chains=1, n_draws=n_draws, n_burn=None, thin=None
            )
            if data.error is None:
                return _heteroscedastic_noise(pilot, data, noise, rng, state)
            return _checked_errors(pilot, data, noise, rng)
        return noise

    def _with_noise(self, samples: dict[str, Array], noise: Noise) -> dict[str, Array]:
        tiled = {TILED: np.array(True)} if self.is_tiled(noise) else {}
        return samples | noise.to_samples() | tiled

    def is_tiled(self, noise: Noise) -> bool:
        return self.tiles and len(noise.sites.first) > DENSE_SITES


def _some_sites(data: Data, noise: Noise, rng: np.random.Generator) -> tuple[Data, Noise]:
    chosen = np.sort(rng.permutation(len(noise.sites.first))[:_PILOT_SITES])
    sites, rows = noise.sites.subset(chosen)
    return data.subset(rows), Noise(sites.of_run, sites.weight)


def _heteroscedastic_noise(
    pilot: GaussianSurrogate,
    data: Data,
    noise: Noise,
    rng: np.random.Generator,
    state: Mapping[str, Array] | None,
) -> Noise:
    """Fit a noise variance function to the leave-one-out errors, if they show that one is needed.

    The function multiplies whatever noise the surrogate infers itself, which can already vary under
    a warp or across a discontinuity.
    """
    some, alike = _some_sites(data, noise, rng)
    draws, field = pilot.sample_given(some, alike, rng, state), None
    for _ in range(_REFITS):
        factor = field(some.U) if field else np.ones(len(some.y))
        weighed = Noise(alike.index, 1 / factor).to_samples()
        left_out = pilot.posterior_class(pilot, some, draws | weighed).leave_one_out()
        assert left_out is not None
        squares = np.clip(left_out.standardise(some.y) ** 2, 1e-6, 50.0).mean(axis=0)
        # Replicates' errors share their site's scatter, which has one degree of freedom fewer.
        df = max(1 - np.count_nonzero(alike.sites.df) / len(squares), 0.5)
        refitted, evidence = fit_field(some.U, factor * squares, df)
        if field is None and evidence < _LEAST_EVIDENCE:
            return noise
        field = refitted
    assert field is not None
    return Noise(noise.index, 1 / field(data.U), field=field)


def _checked_errors(
    pilot: GaussianSurrogate, data: Data, noise: Noise, rng: np.random.Generator
) -> Noise:
    """Inflate the known errors if the runs clearly scatter more than those errors allow."""
    assert data.error is not None
    some, stated = _some_sites(data, noise, rng)
    typical = np.exp(np.log(stated.weight).mean())
    relative = Noise(stated.index, stated.weight / typical)
    some = dataclasses.replace(some, error=None)
    draws = pilot.sample_given(some, relative, rng, None) | relative.to_samples()
    fit = pilot.posterior_class(pilot, some, draws)
    U = thinned(some.U, 64)
    noisy, surface = (fit.predict_unit(U, noise).draw_moments()[1] for noise in (True, False))
    ratios = np.median(noisy**2 - surface**2, axis=1) * typical / noise.variance
    if np.quantile(ratios, 0.05) < _UNDERSTATED:
        return noise
    extra = np.sqrt((np.median(ratios) - 1) * noise.variance / typical)
    warnings.warn(
        "The runs scatter more than their stated errors allow, so a further error of about "
        f"{extra:.2g} was added to each, in quadrature. Check that they are standard errors, in "
        "the units of the response.",
        stacklevel=6,
    )
    return Noise.of(dataclasses.replace(data, error=np.hypot(data.error, extra)))
