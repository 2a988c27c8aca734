"""Functions that can be traced, and functions that cannot."""

import math

import numpy as np
import pytest
import scipy.special

import pyibf

TABLE = np.linspace(0, 1, 50) ** 2


def accumulated(x, xi):
    total = 0.5
    for a, b in zip(x, xi, strict=True):
        total += a * b
        total -= np.float32(2) / (3 + a) ** 2
    return total


def matrix(function, x, xi):
    return np.exp(2j * np.pi * np.array([[function(a, b) for b in xi] for a in x]))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "function",
    [
        lambda x, xi: x @ xi - -2 * np.dot(x, xi),
        lambda x, xi: np.linalg.norm(x - xi) / (x[0] + 2) / 3,
        lambda x, xi: np.sum(np.sin(x * [1, 2]) * xi) - (x[0] - (xi[1] - x[1])),
        lambda x, xi: -(x[0] ** 2) * abs(xi[1]) + 2 ** x[1] + np.arctan2(xi[0], 1 + x[0]),
        lambda x, xi: np.maximum(x[0], 0.5) * np.hypot(xi[0], xi[1]) + np.radians(xi[0] % 2) + xi[1] // 2,
        lambda x, xi: (x[0] * np.array([1.0, 2.0]) * xi).sum(),
        lambda x, xi: 0.25,
        accumulated,
    ],
)
def test_traced(function, rng, gaussian, error):
    x, xi, g = rng.random((30, 2)), rng.normal(size=(40, 2)) * 5, gaussian(40)
    op = pyibf.Transform(function, x, xi, tol=1e-11)
    assert op.report.phase is not None
    assert error(op @ g, matrix(function, x, xi) @ g) < 1e-11


@pytest.mark.parametrize(
    ("function", "how"),
    [
        (lambda x, xi: scipy.special.dawsn(x[0]) * xi[0], "on arrays"),
        (lambda x, xi: np.interp(x[0], np.linspace(0, 1, 50), TABLE) * xi[1], "on arrays"),
        (lambda x, xi: np.fmod(xi[0], 7) * x[0], "on arrays"),
        (lambda x, xi: TABLE[(49 * x[0]).astype(int)] * xi[0], "on arrays"),
        (lambda x, xi: x[0] * xi[0] * (1 if x.dtype == object else 2), "other values"),
        (lambda x, xi: math.sin(x[0]) * xi[0], "one pair at a time"),
        (lambda x, xi: x[0] * xi[0] if x[1] == x[0] or x[0] > 0.5 else xi[1], "one pair at a time"),
        (lambda x, xi: scipy.special.dawsn(np.sum(x * xi)), "one pair at a time"),
    ],
)
def test_not_traced(function, how, rng, gaussian, error):
    x, xi, g = rng.random((30, 2)), rng.normal(size=(40, 2)) * 5, gaussian(40)
    with pytest.warns(pyibf.SlowKernelWarning, match=how):
        op = pyibf.Transform(function, x, xi, tol=1e-11)
    assert error(op @ g, matrix(function, x, xi) @ g) < 1e-11


@pytest.mark.filterwarnings("ignore::pyibf.SlowKernelWarning")
@pytest.mark.parametrize(("method", "threads"), [("matrix-free", None), ("matrix-free", 3), ("ibf", None)])
def test_a_butterfly_through_callbacks(method, threads, rng, gaussian, error):
    def phase(x, xi):
        return scipy.special.dawsn(x[0]) * xi[0]

    def amplitude(x, xi):
        return scipy.special.hankel1e(0, 3 + x[0]) * (1 + xi[0] / 1000)

    x, xi, g, u = rng.random(1500), rng.uniform(-300, 300, 1200), gaussian(1200), gaussian(1500)
    op = pyibf.Transform(phase, x, xi, amplitude=amplitude, method=method, threads=threads)
    exact = amplitude([x[:, None]], [xi]) * np.exp(2j * np.pi * phase([x[:, None]], [xi]))
    assert op.report.direct_share == 0
    assert error(op @ g, exact @ g) < 1e-6 and error(op.H @ u, exact.conj().T @ u) < 1e-6


@pytest.mark.filterwarnings("ignore::pyibf.SlowKernelWarning")
def test_exceptions_arrive_unchanged(rng):
    failure, calls_left = KeyError("mine"), [0]

    def phase(x, xi):
        calls_left[0] -= 1
        if calls_left[0] < 0:
            raise failure
        return scipy.special.dawsn(x[0]) * xi[0]

    x, xi = rng.random(3000), rng.uniform(-300, 300, 3000)
    for allowed in 0, 100, 200:
        calls_left[0] = allowed
        with pytest.raises(KeyError) as caught:
            pyibf.Transform(phase, x, xi, method="matrix-free")
        assert caught.value is failure
    calls_left[0] = 10**9
    op = pyibf.Transform(phase, x, xi, method="matrix-free")
    before, calls_left[0] = op @ np.ones(3000), 5
    with pytest.raises(KeyError):
        op @ np.ones(3000)
    calls_left[0] = 10**9
    assert np.array_equal(op @ np.ones(3000), before)


def test_wrong_functions_are_refused():
    with pytest.raises(TypeError, match="real numbers"):
        pyibf.Transform(lambda x, xi: 2j * x[0] * xi[0], [1.0], [1.0])
    with pytest.raises(ValueError, match="returned 2 values"):
        pyibf.Transform(lambda x, xi: x * xi, np.ones((3, 2)), np.ones((3, 2)))
    with pytest.raises(IndexError):
        pyibf.Transform(lambda x, xi: x[1] * xi[0], [1.0], [1.0])
    with pytest.raises(ValueError, match="column 5"):
        pyibf.Transform("x * y", [1.0], [1.0])
