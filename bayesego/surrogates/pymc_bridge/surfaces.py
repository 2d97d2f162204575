"""Predictions from the draws of a PyMC model, on the standardised scale of its y."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph import clone_replace

from bayesego._types import Array
from bayesego.errors import MAX_GP_ROWS, InputError
from bayesego.surrogates.gaussian.solution import Solution, solve
from bayesego.surrogates.pymc_bridge import forests
from bayesego.surrogates.pymc_bridge.program import LOCK, Program

Samples = dict[str, Array]
_FACTOR_BYTES = 2**28  # Cholesky factors beyond this much memory are computed again when needed


def surface_of(program: Program) -> "Surface":
    """The predictor for what the model's function returned."""
    result = program.result
    if type(result) is pm.gp.Marginal and program.model.observed_RVs:
        return MarginalSurface(program)
    if isinstance(result, tuple) and len(result) == 2:
        if forests.is_forest(result[0]):
            return ForestSurface(program)
        if callable(result[0]):
            return FunctionSurface(program)
    raise InputError(
        f"The model's function returned {type(result).__name__}. Return a pm.gp.Marginal after "
        "calling its marginal_likelihood, or (surface, sigma) where surface is a function of X."
    )


class Surface(ABC):
    """Evaluates parts of the model's graph at new points, draw by draw."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.points = program.X.type("points")

    @abstractmethod
    def predict(self, samples: Samples, U: Array, noise: bool) -> tuple[Array, Array | None]:
        """Each draw's mean and variance at U. A variance of None means a point mass."""

    def covariance(self, samples: Samples, U: Array, V: Array) -> Array | None:
        """Each draw's covariance between U and V, if it has any."""
        return None

    def leave_one_out(self, samples: Samples) -> tuple[Array, Array] | None:
        """Each draw's mean and variance of each run given the others, if there is a formula."""
        return None

    def keep(self, samples: Samples) -> Samples:
        """The arrays that a fit must store in addition to its draws."""
        variances = self.noise_variances(samples).mean(axis=1)
        shape = samples[f"draw.{self.program.model.free_RVs[0].name}"].shape[:2]
        return {"probe": self.probe(samples), "scaled.noise_sd": np.sqrt(variances).reshape(shape)}

    def noise_variances(self, samples: Samples) -> Array:
        """Each draw's variance of the noise at the runs."""
        return self.predict(samples, self.program.U, True)[1]  # type: ignore[return-value]

    def log_likelihood(self, samples: Samples) -> Array | None:
        """Each draw's log density of each run, if the model has one term for each."""
        model = self.program.model
        if len(model.observed_RVs) != 1 or model.observed_RVs[0].owner.op.ndim_supp:
            return None
        variable, value = model.observed_RVs[0], model.rvs_to_values[model.observed_RVs[0]]
        if not np.array_equal(value.eval(mode="FAST_COMPILE"), self.program.z):
            return None
        density = self.compile([], [pm.logp(variable, value)])
        return self.each_draw(density, samples)[0]

    def probe(self, samples: Samples) -> Array:
        """A few predictions of the first draw, stored to detect a changed model function."""
        first = {k: v[:1, :1] if k.startswith("draw.") else v for k, v in samples.items()}
        return np.array(self.predict(first, 0.05 + 0.9 * self.program.U[:3], True))

    def compile(self, points: list[Any], outputs: list[Any]) -> Any:
        """A function of the runs, their responses, the model's variables and the points."""
        data = {shared: shared.type() for shared in (self.program.X, self.program.y)}
        variables = {variable: variable.type() for variable in self.program.model.free_RVs}
        return pytensor.function(
            [*data.values(), *variables.values(), *points],
            clone_replace([pt.as_tensor(output) for output in outputs], data | variables),
            mode="FAST_COMPILE",  # on arrays this large NumPy is fast, and needs no compilation
            on_unused_input="ignore",
        )

    def draws(self, samples: Samples) -> Iterator[tuple[Array, ...]]:
        """Each draw's values of the model's variables."""
        by_chain = (samples[f"draw.{variable.name}"] for variable in self.program.model.free_RVs)
        return zip(*map(np.concatenate, by_chain), strict=True)

    def call(self, function: Any, draw: tuple[Array, ...], *points: Array) -> list[Array]:
        with LOCK:
            return function(self.program.U, self.program.z, *draw, *points)

    def each_draw(self, function: Any, samples: Samples, *points: Array) -> Array:
        """The function's outputs, stacked as (output, draw, ...)."""
        return np.stack([self.call(function, draw, *points) for draw in self.draws(samples)], 1)

    def at_points(self, given: Any) -> Any:
        """One value for each point, from a function of the points or from a single number."""
        value = pt.as_tensor(self.program.call(given, self.points) if callable(given) else given)
        if value.ndim > callable(given):
            raise InputError(
                "surface and sigma must each be one number, or a function that gives one number "
                f"for each row of X, but one has {value.ndim} dimension(s). Correct the model."
            )
        return value + pt.zeros(self.points.shape[:1])


class FunctionSurface(Surface):
    """Each draw is a plain function of the inputs."""

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        self._values = self.compile([self.points], [*map(self.at_points, program.result)])

    def predict(self, samples: Samples, U: Array, noise: bool) -> tuple[Array, Array | None]:
        mean, sigma = self.each_draw(self._values, samples, U)
        return mean, sigma**2 if noise else None


class ForestSurface(Surface):
    """Each draw is a sum of pymc-bart's trees."""

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        self._sigma = self.compile([self.points], [self.at_points(program.result[1])])

    def predict(self, samples: Samples, U: Array, noise: bool) -> tuple[Array, Array | None]:
        variance = self.each_draw(self._sigma, samples, U)[0] ** 2 if noise else None
        return forests.evaluate(samples, U), variance

    def keep(self, samples: Samples) -> Samples:
        forest = self.program.result[0]
        sampled = samples[f"draw.{forest.name}"]
        try:
            trees = forests.extract(forest, sampled.shape[1])
            found = forests.evaluate(trees, self.program.U)
            np.testing.assert_allclose(found.ravel(), sampled.ravel(), atol=1e-6)
        except (AssertionError, AttributeError, TypeError, ValueError, IndexError) as error:
            raise InputError(
                "The trees of this pymc-bart variable cannot be read. Use pymc-bart 0.13 with "
                "constant leaves, continuous splits and one output, and give it X unchanged."
            ) from error
        return trees | super().keep(samples | trees)

    def probe(self, samples: Samples) -> Array:
        return np.array(self.call(self._sigma, next(self.draws(samples)), self.program.U[:3]))


class MarginalSurface(Surface):
    """Each draw is a Gaussian process conditioned on the runs.

    These are the formulas of `pm.gp.Marginal.predict`, which would compile at every call and
    factorise for every block of points.
    """

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        if len(program.z) > MAX_GP_ROWS:
            raise InputError(
                f"{len(program.z):,} rows are over the limit of {MAX_GP_ROWS:,} for a Gaussian "
                "process. Use a subset, or BART."
            )
        gp = program.result
        if gp.X is not program.X or gp.y is not program.y:
            raise InputError(
                "Give X and y unchanged to marginal_likelihood, so that new points are treated "
                "like the runs. To transform the inputs, use pm.gp.cov.WarpedInput."
            )
        self._at_runs, self._at_points, self._between = program.shared("gp", self._compile_parts)
        self._solutions: dict[int, Solution] = {}

    def _compile_parts(self) -> tuple[Any, Any, Any]:
        gp, A, B = self.program.result, self.points, self.program.X.type("others")
        # The likelihood's own covariance includes whatever jitter it was given.
        observed = self.program.model.observed_RVs
        likelihood = next(each.owner for each in observed if each.owner.op.ndim_supp == 1)
        mean, covariance = likelihood.op.dist_params(likelihood)
        diagonals = [gp.cov_func(A, diag=True), gp.sigma(A, diag=True)]
        return (
            self.compile([], [gp.y - mean, covariance]),
            self.compile([A], [gp.mean_func(A), gp.cov_func(gp.X, A), *diagonals]),
            self.compile([A, B], [gp.cov_func(A, B)]),
        )

    def predict(self, samples: Samples, U: Array, noise: bool) -> tuple[Array, Array]:
        rows = []
        for draw, solution in self._conditioned(samples):
            mean, v, prior, nugget = self._explain(draw, solution, U)
            variance = np.maximum(prior - np.einsum("ij,ij->i", v, v), 0.0)
            rows.append([mean, variance + noise * nugget])
        means, variances = np.stack(rows, axis=1)
        return means, variances

    def noise_variances(self, samples: Samples) -> Array:
        draws = self.draws(samples)
        return np.array([self.call(self._at_points, draw, self.program.U)[3] for draw in draws])

    def covariance(self, samples: Samples, U: Array, V: Array) -> Array:
        matrices = []
        for draw, solution in self._conditioned(samples):
            u, v = (self._explain(draw, solution, points)[1] for points in (U, V))
            matrices.append(self.call(self._between, draw, U, V)[0] - u @ v.T)
        return np.array(matrices)

    def leave_one_out(self, samples: Samples) -> tuple[Array, Array]:
        left_out = [solution.leave_one_out() for _, solution in self._conditioned(samples)]
        errors, precisions = np.stack(left_out, axis=1)
        return self.program.z - errors, 1 / precisions

    def _explain(self, draw: tuple[Array, ...], solution: Solution, U: Array) -> list[Array]:
        """The mean at U, the rows v of `Solution.explain`, and the prior and noise variances."""
        mean, cross, *variances = self.call(self._at_points, draw, U)
        shift, v, _ = solution.explain(np.array(cross.T, order="C"), U[:, :0])
        return [mean + shift, v, *variances]

    def _conditioned(self, samples: Samples) -> Iterator[tuple[tuple[Array, ...], Solution]]:
        for number, draw in enumerate(self.draws(samples)):
            solution = self._solutions.get(number)
            if solution is None:
                residual, covariance = self.call(self._at_runs, draw)
                solution = solve(np.array(covariance, order="C"), self.program.U[:, :0], residual)
                if number * solution.factor.nbytes < _FACTOR_BYTES:
                    self._solutions[number] = solution
            yield draw, solution
