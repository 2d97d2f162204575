"""BoTorch's multi-fidelity search: GIBBON (Moss et al. 2021) over its cost, with its own model."""

import numpy as np
import torch
from botorch.acquisition import PosteriorMean
from botorch.acquisition.cost_aware import InverseCostWeightedUtility
from botorch.acquisition.max_value_entropy_search import qMultiFidelityLowerBoundMaxValueEntropy
from botorch.fit import fit_gpytorch_mll
from botorch.models import AffineFidelityCostModel, SingleTaskMultiFidelityGP
from botorch.optim import optimize_acqf, optimize_acqf_mixed
from gpytorch.mlls import ExactMarginalLogLikelihood

from bayesego._types import Array
from studies.fidelities.problems import Pair


def best_within(pair: Pair, design: Array, max_cost: float, seed: int) -> float:
    """The design's last column is 1 at the top level. It ends at its best posterior mean."""

    def run(row: Array) -> float:
        return -float((pair.high if row[-1] else pair.low)(row[:-1]))

    def at_top(X: torch.Tensor) -> torch.Tensor:
        return torch.cat([X[..., :-1], torch.ones_like(X[..., -1:])], dim=-1)

    torch.manual_seed(seed)
    X, y, d = design, [*map(run, design)], pair.dim
    cube = torch.tensor([[0.0] * (d + 1), [1.0] * (d + 1)], dtype=torch.double)
    search = {"bounds": cube, "q": 1, "num_restarts": 5, "raw_samples": 256}
    costs = InverseCostWeightedUtility(AffineFidelityCostModel({d: 1 - pair.cost}, pair.cost))
    while True:
        model = SingleTaskMultiFidelityGP(
            torch.tensor(X), torch.tensor(y, dtype=torch.double)[:, None], data_fidelities=[d]
        )
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        left = max_cost - 1 - np.where(X[:, -1] > 0, 1, pair.cost).sum() + 1e-9
        levels = [{d: s} for s, cost in ((0.0, pair.cost), (1.0, 1.0)) if cost <= left]
        if not levels:
            break
        points = at_top(torch.rand(1000, d + 1, dtype=torch.double))
        criterion = qMultiFidelityLowerBoundMaxValueEntropy(
            model, points, cost_aware_utility=costs, project=at_top
        )
        row = optimize_acqf_mixed(criterion, fixed_features_list=levels, **search)[0][0].numpy()
        X, y = np.vstack([X, row]), [*y, run(row)]
    last = optimize_acqf(PosteriorMean(model), fixed_features={d: 1.0}, **search)[0][0].numpy()
    return -max(run(last), *np.array(y)[X[:, -1] > 0])
