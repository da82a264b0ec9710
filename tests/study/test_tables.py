import numpy as np
import pytest
from scipy import stats

from stablefit_study.summaries.statistics import median_interval, share_interval, sign_test
from stablefit_study.tables.formats import Table


@pytest.mark.parametrize("count", [31, 130])
def test_exact_bootstrap_agrees_with_resampling(count):
    rng = np.random.default_rng(count)
    values = rng.lognormal(size=count)
    drawn = stats.bootstrap([values], np.median, method="percentile", rng=rng).confidence_interval
    found = median_interval(values)
    ranks = np.searchsorted(np.sort(values), [[found.low, found.high], list(drawn)])
    assert np.abs(ranks[0] - ranks[1]).max() <= 1


@pytest.mark.parametrize("hits", [0, 7, 20])
def test_binomial_figures_agree_with_scipy(hits):
    found = share_interval(hits, 20)
    assert (found.low, found.high) == pytest.approx(
        tuple(stats.binomtest(hits, 20).proportion_ci())
    )
    wins, p_value = sign_test(np.arange(20), np.full(20, hits - 0.5))
    assert wins == hits
    assert p_value == pytest.approx(stats.binomtest(hits, 20, alternative="greater").pvalue)


def test_text_stays_text_and_a_stable_radius_never_reads_as_one():
    table = Table(
        "50% & more", [{"name": "=a|<b>$_{", "radius": 1 - 1e-9, "fit": -1.5, "x": np.nan}]
    )
    assert table.csv().splitlines()[1] == "'=a|<b>$_{,0.999999999,-1.5,"
    assert r"| =a\|\<b\>\$\_{ | 0.9999999 | -1.5 |  |" in table.markdown()
    assert r"=a\textbar{}\textless{}b\textgreater{}\$\_\{" in table.latex()
    assert r"\caption{50\% \& more}" in table.latex()
