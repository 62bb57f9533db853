import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from gbst_core.trees.binning import bin_features, find_edges, rank_features

VALUES = st.one_of(st.floats(allow_infinity=False), st.sampled_from([0.0, 1.0, np.nan]))


@given(
    arrays(float, st.tuples(st.integers(1, 80), st.integers(1, 3)), elements=VALUES),
    st.integers(2, 255),
)
def test_codes_are_the_bins_that_the_edges_describe(matrix, max_bins):
    for binned in (bin_features(matrix, np.ones(len(matrix)), max_bins, 2), rank_features(matrix)):
        for column, codes, edges in zip(matrix.T, binned.codes, binned.edges, strict=True):
            expected = np.where(np.isnan(column), 0, np.searchsorted(edges, column) + 1)
            np.testing.assert_array_equal(codes, expected)
            assert np.isfinite(edges).all()
            assert (edges[1:] > edges[:-1]).all()
            assert codes.max() <= len(edges)


def test_a_common_value_leaves_the_other_bins_to_the_rest():
    values = np.r_[np.zeros(9000), np.arange(1.0, 1001)]
    edges = find_edges(values, None, 64)
    assert 56 <= len(edges) <= 64
    assert edges[0] == 0.5


def test_a_weight_of_two_bins_like_two_loans():
    random = np.random.default_rng(0)
    values, weight = random.normal(size=500), random.integers(1, 4, 500)
    np.testing.assert_array_equal(
        find_edges(values, weight.astype(float), 16), find_edges(values.repeat(weight), None, 16)
    )
