"""As the p - 2 largest noncentralities grow, a 2 by 2 Wishart is left (Proposition 1)."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from tests.property.designs import sample_with_moments
from tests.property.strategies import generators, weak
from tests.property.wishart import ascending_eigenvalues, with_means


def result_for(xi):
    """The package's test on rows whose sufficient statistics are `xi`, with y0 last."""
    tested = np.ones((len(xi), 1))
    return sample_with_moments(np.hstack([xi[:, -1:], tested, xi[:, :-1]])).test(0.0)


@given(generators, st.integers(2, 5), st.integers(1, 6), weak)
def test_convergence_draw_by_draw(rng, m_w, df, kappa):
    noise, strong = rng.standard_normal((m_w + df, m_w + 1)), m_w - 1
    # Each infinite noncentrality takes away one row and one column, which leaves df + 1 rows.
    limit = ascending_eigenvalues(with_means(noise[strong:, strong:], [kappa]))
    # The roots are off by a Schur complement term, which is at most |noise|**2 / sqrt(size).
    reach = (np.linalg.norm(noise, 2) + np.sqrt(kappa)) ** 2
    for size in (1e4, 1e8, 1e12):
        result = result_for(with_means(noise, [*size * np.arange(1, m_w), kappa]))
        pair = np.array([result.statistic, result.conditioning_eigenvalue])
        assert np.abs(np.sqrt(pair) - np.sqrt(limit)).max() < 2 * reach / np.sqrt(size)
        assert result.df == df


@pytest.mark.parametrize(("m_w", "df", "kappa"), [(2, 1, 2.0), (4, 3, 10.0)])
def test_convergence_in_distribution(m_w, df, kappa):
    rng = np.random.default_rng(m_w)
    noise = rng.standard_normal((400, m_w + df, m_w + 1))
    results = [result_for(xi) for xi in with_means(noise, [1e8] * (m_w - 1) + [kappa])]
    pairs = np.array([(r.statistic, r.conditioning_eigenvalue) for r in results])

    def agreement(wishart_df):
        xi = with_means(rng.standard_normal((20_000, wishart_df, 2)), [kappa])
        return stats.ks_2samp(pairs, ascending_eigenvalues(xi), method="asymp").pvalue.min()

    assert agreement(df + 1) > 1e-3
    assert agreement(df + 2) < 1e-3
