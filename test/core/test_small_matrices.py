import numpy as np
import pytest

from vlc_localization.estimation.small_matrices import inverses


@pytest.mark.parametrize("count", [1, 5, 300])
@pytest.mark.parametrize("size", [3, 5])
@pytest.mark.parametrize("flattest", [1.0, 1e-5])
def test_each_way_of_inverting_agrees_with_lapack(count, size, flattest):
    roots = np.random.default_rng(0).normal(size=(count, size, 8))
    roots[::2, 1] = roots[::2, 0] + flattest * roots[::2, 1]
    matrices = roots @ roots.swapaxes(1, 2)
    expected = np.linalg.inv(matrices)
    scale = np.abs(expected).max(axis=(1, 2), keepdims=True)
    assert np.abs((inverses(matrices) - expected) / scale).max() < 1e-7
