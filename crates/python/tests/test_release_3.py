"""What release 3 saved and pickled. Its files are never written again.

The pickle was made with NumPy 1, whose arrays every NumPy can read.
"""

import pathlib
import pickle

import numpy as np
import pytest
import scipy.special

import pyibf

HERE = pathlib.Path(__file__).parent
X, XI = np.linspace(0, 1, 30) ** 2, np.arange(20.0)
FOURIER = np.exp(2j * np.pi * np.outer(X, XI))
PIXELS, STATIONS, TIMES = np.linspace(15, 25, 12), np.arange(3.0), np.arange(48.0)
STARTS, CARRIERS = np.array([0.5, 1, 2]), np.array([2, 2.1, 2.2])
DELAYS = PIXELS[:, None] + STATIONS / 3
LAGS = DELAYS[..., None] - TIMES


def by_values(kernel, x=X, xi=XI, **options):
    return lambda: pyibf.Transform.from_kernel(kernel, x, xi, tol=1e-8, **options)


def image(**options):
    return lambda: pyibf.delay_and_sum("x + xi/3", PIXELS, STATIONS, TIMES, tol=1e-8, **options)


def with_table(amplitude, axes, values):
    table = {"T": pyibf.Table(axes, values, "linear")}
    return lambda: pyibf.Transform("x*xi", X, XI, amplitude=amplitude, tables=table, tol=1e-8)


# For each name: what built it, and its matrix.
SAVED = {
    "bessel": (by_values("j0(9*x*xi)", method="asymptotic"), scipy.special.j0(9 * np.outer(X, XI))),
    "legendre": (by_values("eval_legendre(xi, x)"), np.polynomial.legendre.legvander(X, 19)),
    "lossy": (
        by_values("hankel1(0, k*(1 + x + xi)) * spherical_jn(2, x)", constants={"k": 2 + 0.1j}, method="direct"),
        scipy.special.hankel1(0, (2 + 0.1j) * (1 + X[:, None] + XI)) * scipy.special.spherical_jn(2, X)[:, None],
    ),
    "complex-table": (with_table("T(x, 5)", ([0, 1], [5]), [[1], [1j]]), (1 - X + 1j * X)[:, None] * FOURIER),
    "table-with-hole": (
        with_table("isfinite(T(xi))", ([-1, 8.5, 9.5, 20],), [1, 1, 1, np.nan]),
        FOURIER * (XI < 9.5),
    ),
    "baseband": (
        image(weight="1 + xi", start=STARTS, carrier=CARRIERS),
        ((1 + STATIONS) * np.exp(2j * np.pi * CARRIERS * DELAYS))[..., None] * np.sinc(LAGS - STARTS[:, None]),
    ),
    "analytic": (image(band=(0.1, 0.4), analytic=True), 0.6 * np.sinc(0.3 * LAGS) * np.exp(0.5j * np.pi * LAGS)),
    # Its filters have no short formula, so it is held to a fresh build.
    "filtered": (image(highest_frequency="c / (1 + xi)", constants={"c": 0.5}), None),
}


@pytest.fixture(scope="module")
def pickled():
    return pickle.loads((HERE / "release-3.pickle").read_bytes())


@pytest.mark.parametrize("name", SAVED)
def test_files_and_pickles_open(name, pickled, rng, error):
    build, matrix = SAVED[name]
    path = HERE.parents[1] / f"transform/tests/data/format-3-{name}.ibf"
    assert path.read_bytes()[8] == 3
    for op in pyibf.load(path), pickled[name], build():
        g = rng.normal(size=op.shape[1])
        assert error(op @ g, build() @ g if matrix is None else matrix.reshape(op.shape) @ g) < 3e-8


def test_pickles_of_what_solves_open(pickled, gaussian, error):
    g = gaussian(20)
    assert error(pickled["normal"] @ g, FOURIER.conj().T @ (X * (FOURIER @ g))) < 1e-8
    assert error(pickled["adjoint"].solve(g, tol=1e-10).values, np.linalg.pinv(FOURIER.conj().T) @ g) < 1e-5
    assert np.allclose(pickled["solution"].values, 1, atol=1e-4) and pickled["solution"].condition > 1
    assert pickled["report"].evidence == "bound" and pickled["grid"].shape == (30, 20)
