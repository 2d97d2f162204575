"""Random blends."""

import numpy as np
import pandas as pd


def mixtures(n, total, digits, names="abc", seed=0):
    shares = total * np.random.default_rng(seed).dirichlet([3] * len(names), n)
    return pd.DataFrame(shares.round(digits), columns=list(names))
