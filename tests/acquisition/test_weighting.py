import numpy as np

from bayesego.acquisition.weighting import WeightedScore


def test_skipping_hopeless_candidates_changes_no_leading_score():
    rng, sizes = np.random.default_rng(0), []
    U, normals = rng.random((3000, 4)), rng.normal(size=(8, 4))

    def term(normal):
        def log_probability(V):
            sizes.append(len(V))
            return -np.logaddexp(0, 60 * ((V - 0.5) @ normal - 0.2))

        return log_probability

    def score(V):
        return 3 * V.sum(axis=1)

    terms = [term(normal) for normal in normals]
    found = WeightedScore(score, terms)(U)
    assert sum(sizes) < 0.6 * len(U) * len(terms)
    exact = score(U) + sum(each(U) for each in terms)
    leading = exact > exact.max() - 5
    np.testing.assert_allclose(found[leading], exact[leading])
    assert found.argmax() == exact.argmax()
    assert np.isneginf(found).any()
