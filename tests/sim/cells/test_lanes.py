import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ectopy.numerics import simd as lanes
from ectopy.numerics.simd import aligned_zeros, kernel, vectorised


@vectorised
def _functions(x, out, table):
    out[0], out[1], out[2] = lanes.exp(x[0]), lanes.log(x[1]), lanes.total(x[0])
    out[3] = (2 - x[0]) ** 5 / x[1]
    for k, column in enumerate(table.interpolate(x[2], 2)):
        out[4 + k] = column


@kernel
def evaluate(x, out, table):
    _functions(x, out, table)


@given(st.integers(0, 2**32 - 1))
def test_vector_functions_match_numpy(seed):
    random = np.random.default_rng(seed)
    x = [random.uniform(-39, 39, 16), 10 ** random.uniform(-6, 3, 16), random.uniform(0, 8, 16)]
    x, table = np.array(x, np.float32), random.normal(size=(9, 32)).astype(np.float32)
    out = aligned_zeros((36, 16))
    evaluate(x, out, table.reshape(9, 2, 16))
    x = x.astype(float)
    np.testing.assert_allclose(out[0], np.exp(x[0]), rtol=1e-5)
    np.testing.assert_allclose(out[1], np.log(x[1]), atol=3e-6)
    np.testing.assert_allclose(out[2], x[0].sum(), atol=1e-4)
    np.testing.assert_allclose(out[3], (2 - x[0]) ** 5 / x[1], rtol=1e-5)
    expected = [np.interp(x[2], np.arange(9), column) for column in table.T]
    np.testing.assert_allclose(out[4:], expected, atol=1e-5)
