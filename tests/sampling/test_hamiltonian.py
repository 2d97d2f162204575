import numpy as np
import pytest

from bayesego.sampling.hamiltonian import hamiltonian_move

COVARIANCE = np.array([[1.0, 0.8], [0.8, 1.0]])
BOUNDS = np.array([0.0, -np.inf]), np.array([1.5, 1.0])


@pytest.mark.parametrize("error", [1.0, 0.5], ids=["right gradient", "wrong gradient"])
def test_moves_keep_a_truncated_normal(error):
    """The draws that it starts from are exact, by rejection."""
    rng, precision = np.random.default_rng(0), np.linalg.inv(COVARIANCE)
    exact = rng.multivariate_normal([0, 0], COVARIANCE, 8000)
    exact = exact[((BOUNDS[0] < exact) & (exact < BOUNDS[1])).all(axis=1)]

    def target(x):
        return -x @ precision @ x / 2, -error * precision @ x

    moved = np.array(
        [hamiltonian_move(target, x, precision, BOUNDS, 1.2, 3, rng)[0] for x in exact]
    )
    assert ((BOUNDS[0] <= moved) & (moved <= BOUNDS[1])).all()
    assert np.mean(moved != exact) > 0.4
    changes = np.hstack([moved - exact, moved**2 - exact**2])
    assert (np.abs(changes.mean(axis=0)) < 4 * changes.std(axis=0) / np.sqrt(len(exact))).all()
