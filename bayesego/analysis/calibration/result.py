"""`calibrate`, and the posterior that it returns."""

import itertools
import warnings
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesego._numerics.blas import blas_threads_for
from bayesego._progress import progress
from bayesego._types import Array, Seed
from bayesego.analysis.calibration import findings
from bayesego.analysis.calibration.arguments import check_data, model_of
from bayesego.analysis.calibration.model import Model
from bayesego.analysis.calibration.normal import whitened
from bayesego.analysis.calibration.probes import Probes
from bayesego.analysis.scores import LEVEL, TAILS
from bayesego.emulator.emulator import COLUMNS, beside
from bayesego.emulator.points import as_points
from bayesego.errors import InputError, check_count
from bayesego.sampling.convergence import as_arviz
from bayesego.sampling.particles import Particles
from bayesego.sampling.thinning import thinned
from bayesego.space import Choice
from bayesego.space.distribution_forms import Distributions
from bayesego.surrogates.predictive import Predictive

_CHAINS = 2  # independent sets of particles, which are compared as a check
_PREDICTED_DRAWS, _PREDICTED_AT_ONCE = 200, 100


def calibrate(
    emulator: Any,
    observed: Any = None,
    *,
    error: Any = None,
    priors: Distributions = None,
    discrepancy: Any = None,
    error_length: float | bool | None = None,
    along: str | None = None,
    n_draws: int | None = None,
    rng: Seed = 0,
) -> "Calibration":
    """Infer a simulator's unknown parameters from measurements, by Bayesian calibration.

    The inputs that appear in the measurements are their settings. The parameters are the other
    inputs, except any that are fixed. The model is that of Kennedy and O'Hagan (2001).

    Args:
        emulator: An emulator, a saved fit or a campaign. A campaign with the goal `Calibrate`
            supplies the measurements and the other arguments.
        observed: The measurements, as a file or DataFrame of settings and outputs, or as a dict by
            output. In a dict, a curve is an array or a pair (positions, values).
        error: The standard deviation of the measurement error, as a number, an array, a dict by
            output, a column name or a covariance matrix. By default it is inferred.
        priors: Distributions by parameter, or a `Joint`. They override those of a campaign's goal,
            and a prior for a fixed input makes it a parameter. Other parameters are uniform over
            their ranges. The prior is conditioned on the input constraints.
        discrepancy: Whether to model a systematic difference between the simulator and reality. By
            default it is modelled if the measurements have several settings or form a curve. A
            number gives its known standard deviation. A function gives its covariance matrix, from
            a table of the settings, `output` and `position`.
        error_length: The correlation length of the errors along a curve, or True to infer it. By
            default it is inferred if `error` is inferred, or if the residuals are correlated.
        along: The column of the measurements that holds the positions along a curve. The default is
            the first sorted column.
        n_draws: The number of posterior draws. The default is 2,000, or 1,000 for a slow emulator.
        rng: A seed or a Generator.

    Returns:
        A `Calibration`, with the posterior `draws`, their `summary()` and a `predict` method.

    Examples:
        >>> import numpy as np
        >>> import pandas as pd
        >>> import bayesego as be
        >>> runs = pd.DataFrame({"g": np.linspace(6, 14, 10)})
        >>> runs["time"] = np.sqrt(6 / runs.g)
        >>> emulator = be.emulate(runs, "time", "kriging")
        >>> calibration = be.calibrate(emulator, {"time": 0.782}, error=0.002)
        >>> print(f"{calibration.draws.g.mean():.1f}")
        9.8
    """
    model = model_of(emulator, observed, error, priors, discrepancy, error_length, along)
    notes, generator = check_data(model), np.random.default_rng(rng)
    n = (
        (1000 if model.is_expensive else 2000)
        if n_draws is None
        else check_count("n_draws", n_draws, 100)
    )
    calibration = sampled(model, n, generator, notes)
    for text in calibration.doubts:
        warnings.warn(text, stacklevel=2)
    return calibration


def sampled(model: Model, n: int, rng: np.random.Generator, notes: list[str]) -> "Calibration":
    """Sample the posterior, and again with correlated errors if its residuals are correlated."""
    calibration = Calibration(model, n, rng, notes)
    if not findings.has_correlated_residuals(model, calibration.scores):
        return calibration
    note = "Neighbouring residuals were similar, so the correlation of the errors was inferred too."
    return Calibration(model.changed(error_length=True), n, rng, [*notes, note])


class Calibration:
    """The posterior that `calibrate` returns. Print it to see a summary and any warnings.

    Attributes:
        draws: The posterior draws, with a column for each parameter. A conditional parameter is NaN
            where it is inactive.
        nuisance: The matching draws of any inferred errors, discrepancies and correlation lengths.
        log_evidence: The log marginal likelihood.
        notes: How the measurements were read, and which were not used.
    """

    def __init__(self, model: Model, n: int, rng: np.random.Generator, notes: list[str]) -> None:
        self.model, self.notes, self._seed = model, notes, int(rng.integers(2**63))
        with progress("Calibrating") as update, blas_threads_for(0):
            calls = itertools.count()
            rounds = (3, 10) if model.is_expensive else (5, 15)
            self.chains: list[Particles] = [
                model.particles(-(-n // _CHAINS), stream, rounds, lambda: update(next(calls)))
                for stream in rng.spawn(_CHAINS)
            ]
        evidences = [chain.log_evidence for chain in self.chains]
        if not np.isfinite(evidences).all():
            raise InputError(
                "The emulator has no finite prediction for the parameters that the priors allow. "
                "Narrow the priors to the range of the runs."
            )
        self.Z = np.vstack([chain.Z for chain in self.chains])
        self.log_evidence = float(special.logsumexp(evidences) - np.log(_CHAINS))
        self.draws = model.prior.frame(self.Z)

    @cached_property
    def _prior_scores(self) -> Array:
        return self.model.prior.sample(4096, np.random.default_rng(self._seed))

    @cached_property
    def prior_draws(self) -> pd.DataFrame:
        """Draws of the parameters from the prior."""
        return self.model.prior.frame(self._prior_scores)

    @cached_property
    def nuisance(self) -> pd.DataFrame:
        model, columns = self.model, {}
        for kind, groups in model.unknowns:
            for group in groups:
                columns[f"{kind} of {group}"] = model.other(self.Z, kind, np.array([group]))
            if not groups:
                columns[kind] = model.other(self.Z, kind)
        return pd.DataFrame({k: np.ravel(v) for k, v in columns.items()}, index=self.draws.index)  # type: ignore[arg-type]

    def summary(self) -> pd.DataFrame:
        """Summarise the posterior of each parameter.

        Returns:
            A row for each parameter, with its `mean`, `sd`, `median` and 90% interval from `low` to
            `high`. `narrowing` is the share of the prior's spread that the data removed, and
            `determined` is false if that is under a fifth. A categorical parameter has its
            `likeliest` value instead. A conditional parameter is summarised over the draws in which
            it is active.
        """
        rows, chances = {}, self.model.prior.chances(self.Z, self._prior_scores)
        for j, (name, values) in enumerate(self.draws.items()):
            row: dict[str, Any]
            active = values.notna().to_numpy()
            if not active.any():
                rows[name] = {"likeliest": "inactive", "narrowing": 0.0, "determined": False}
                continue
            if isinstance(self.model.space.inputs[str(name)], Choice):
                row = {"likeliest": values.mode().iloc[0]}
            else:
                median, low, high = values.quantile([0.5, *TAILS])
                row = {
                    "mean": values.mean(),
                    "sd": values.std(),
                    "median": median,
                    "low": low,
                    "high": high,
                }
            row["narrowing"] = narrowing = findings.narrowing(chances[active, j])
            rows[name] = row | {"determined": narrowing >= findings.LEAST_NARROWING}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")

    def predict(
        self, new: Any = None, level: float = LEVEL, *, discrepancy: bool = True
    ) -> pd.DataFrame:
        """Predict the real system, as the calibrated simulator plus its discrepancy.

        The prediction does not include measurement error.

        Args:
            new: The settings at which to predict, in any form that an emulator accepts. The default
                is the observed settings.
            level: The probability of the central credible interval.
            discrepancy: If false, predict the calibrated simulator alone.

        Returns:
            The settings, followed by `mean`, `sd`, `low` and `high`. With several outputs there is
            a row for each, identified by `output` and, for a curve, `position`.
        """
        model, table = self.model, self.model.emulator.table
        names = list(model.each.settings)
        settings = model.each.settings.drop_duplicates() if names else pd.DataFrame(index=[0])
        if new is not None and names:
            settings = as_points(new, model.emulator.space.part(names))
        parts, n = [], len(table.names)
        for start in range(0, len(settings), step := max(_PREDICTED_AT_ONCE // n, 1)):
            for columns in np.array_split(np.arange(n), -(-n // _PREDICTED_AT_ONCE)):
                some = Probes.of_outputs(
                    model.emulator.space, table, settings[start : start + step], columns
                )
                each = self.predictive(some, discrepancy)
                parts.append(np.vstack([each.moments(), each.interval(level)]).T)
        labels = {"output": table.names} if n > 1 else {}
        labels |= {"position": table.positions} if table.curves else {}  # type: ignore[dict-item]
        tiled = {name: np.tile(values, len(settings)) for name, values in labels.items()}
        values = pd.DataFrame(tiled | dict(zip(COLUMNS, np.vstack(parts).T, strict=True)))
        rows = settings.iloc[np.arange(len(settings)).repeat(n)]
        return beside(rows if new is not None and n == 1 else rows.reset_index(drop=True), values)

    @cached_property
    def some(self) -> Array:
        """A subset of the draws, as normal scores, that is large enough for predictions."""
        return thinned(self.Z, _PREDICTED_DRAWS)

    def predictive(self, probes: Probes, discrepancy: bool) -> Predictive:
        """The normal distribution of these quantities under each draw, given the measurements."""
        model, n = self.model, len(self.model.y)
        both = model.probes + probes
        observed = {block.columns[0] for block in model.blocks}
        others = [b.thinned(8) for b in model.emulator.blocks if b.columns[0] not in observed]
        blocks = [*model.joint_blocks, *others]
        parts = []
        for Z in np.array_split(self.some, -(-len(self.some) * len(both) ** 2 // 2**22)):
            mean, S = model.emulated(Z, both, blocks)
            K = np.broadcast_to(model.discrepancy_covariance(Z, both), S.shape)
            C = S[:, :n, :n] + K[:, :n, :n] + model.error_covariance(Z)
            wanted = S + K if discrepancy else S
            gain = np.linalg.solve(C, wanted[:, :n, n:])
            loc = mean[:, n:] + np.einsum("pi,pij->pj", model.y - mean[:, :n], gain)
            variance = np.einsum("pjj->pj", wanted)[:, n:] - (gain * wanted[:, :n, n:]).sum(axis=1)
            parts.append([loc, np.sqrt(np.maximum(variance, 0.0))])
        loc, scale = np.hstack(parts)
        return Predictive(loc, scale)

    @cached_property
    def residuals(self) -> pd.DataFrame:
        """A table that compares each measurement with the calibrated model.

        It has the `observed` value, its `error`, the predictions of the `simulator` and of
        `reality`, and the `residual`, which is (observed - simulator) / error.
        """
        model = self.model
        starts = range(0, len(model.values), _PREDICTED_AT_ONCE)
        pieces = [model.each[start : start + _PREDICTED_AT_ONCE] for start in starts]
        simulator, reality = (
            np.concatenate([self.predictive(piece, with_it).mean() for piece in pieces])
            for with_it in (False, True)
        )
        inferred = np.median(model.error_sds(self.some), axis=0)[model.bin_of]
        error = np.where(np.isnan(model.errors), inferred, model.errors)
        columns = {"output": model.each.groups, "position": model.each.positions}
        columns |= {"observed": model.values, "error": error, "simulator": simulator}
        columns |= {"reality": reality, "residual": (model.values - simulator) / error}
        return beside(model.each.settings, pd.DataFrame(columns))

    @cached_property
    def without_discrepancy(self) -> "Calibration":
        """The same calibration under the assumption that there is no model discrepancy."""
        if not self.model.discrepancy:
            return self
        model, rng = self.model.changed(discrepancy=False), np.random.default_rng(self._seed)
        return Calibration(model, len(self.Z) // 2, rng, self.notes)

    @cached_property
    def scores(self) -> Array:
        """Whitened residuals for some draws. They are standard normal if the model is right."""
        mean, covariance = self.model.joint(self.some)
        return whitened(covariance, self.model.y - mean)[0]

    @cached_property
    def doubts(self) -> list[str]:
        """Reasons why the posterior may be wrong. `calibrate` issues each as a warning."""
        chains = np.stack([chain.Z for chain in self.chains])
        return findings.doubts(self.model, chains, self.scores, list(map(str, self.draws)))

    def to_arviz(self) -> Any:
        """Convert the draws for ArviZ, with each independent set of particles as a chain.

        A text category is given as its index. In names, `/` becomes `_`, and `chain`, `draw` and
        `sample` get a trailing `_`.
        """
        draws, inputs = self.draws.copy(), self.model.space.inputs
        for name in draws.select_dtypes(exclude="number"):
            draws[name] = draws[name].map({v: k for k, v in enumerate(inputs[name].values)})  # type: ignore[union-attr]
        others = self.nuisance.rename(columns={name: f"{name} (inferred)" for name in draws})
        table = pd.concat([draws, others], axis=1)
        posterior = {str(name): v.to_numpy().reshape(_CHAINS, -1) for name, v in table.items()}
        stats = {"log_likelihood_total": np.stack([chain.log_likelihood for chain in self.chains])}
        return as_arviz(
            {
                "posterior": posterior,
                "sample_stats": stats,
                "observed_data": {"y": self.model.values},
            }
        )

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format="{:.4g}".format)
        return "\n".join([table, *self.doubts, *self.notes])
