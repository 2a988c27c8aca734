"""A trace has NumPy's values, and a function that has no single value at a pair is not taken."""

import itertools
import random
import warnings

import numpy as np
import pytest
import scipy.special

import pyibf

pytestmark = pytest.mark.filterwarnings("error", "ignore::pyibf.SlowKernelWarning")

X, XI = np.linspace(0.1, 1, 30), np.linspace(1, 20, 40)


def amplitudes(function, x, xi):
    """The matrix of `function` as the operator has it, and whether it was traced."""
    op = pyibf.Transform("0", x, xi, amplitude=function, method="direct", tol=1e-13)
    return op @ np.eye(len(xi)), op.report.phase is not None


def on_all_pairs(function, x, xi):
    with np.errstate(all="ignore"):
        return function(*np.array(np.meshgrid(x, xi, indexing="ij"))[:, None])


@pytest.mark.parametrize("outer", ["np.sqrt({})", "np.log({})", "({}) ** 1.5", "({}) ** (0.5 - 1j)"])
def test_branch_cuts_are_approached_from_numpys_side(outer):
    # Small whole numbers make the arithmetic exact, so many of these lie on a cut, with either zero.
    terms = [
        "x[0]",
        "1j * x[0]",
        "-1j * xi[0]",
        "xi[0] + 0j",
        "np.conj(x[0] + 0j)",
        "-(xi[0] + 0j)",
        "complex(-2, -0.0)",
    ]
    joins = ["({}) * ({})", "({}) / ({})", "({}) ** 2 + ({}) / 8", "({}) ** 5 - ({}) / 8", "({}) ** -2 * ({})"]
    x, xi = np.array([-4.0, -1, 1, 4]), np.array([-2.0, -1, 1, 2])
    for a, b, join in itertools.product(terms, terms[1:], joins):
        text = outer.format(join.format(a, b))
        function = eval(f"lambda x, xi: {text}")
        values, traced = amplitudes(function, x, xi)
        assert traced and np.allclose(values, on_all_pairs(function, x, xi), rtol=1e-11, atol=0), text


@pytest.mark.parametrize(
    "function",
    [
        lambda x, xi: xi[0] // 0.1 + x[0] // -0.3,
        lambda x, xi: (x[0] * xi[0]) // (0.1 * x[0] ** 2 + 0.1),
        lambda x, xi: xi[0] % 0.1 + (x[0] - xi[0]) % -0.3,
        lambda x, xi: np.arctan2(xi[0] % -1, -1) + np.arctan2(x[0] // -100, -1),
        lambda x, xi: np.round(10 * xi[0] * x[0]) + np.sign(np.sin(np.pi * xi[0])),
        lambda x, xi: np.sum(np.imag((1 + 2j) * x * xi) + ((3 + 1j) * x).real, axis=0),
        lambda x, xi: np.sqrt(4 + (1j * x[0]) ** 2) + np.tanh(400 * xi[0] + 1j),
    ],
)
def test_rare_points_have_numpys_value(function):
    x, xi = np.arange(-50, 51) / 10, np.arange(-300, 301) / 10
    values, traced = amplitudes(function, x, xi)
    assert traced and np.allclose(values, on_all_pairs(function, x, xi), rtol=1e-11, atol=1e-11)


@pytest.mark.parametrize(
    "function",
    [
        lambda x, xi: np.nan_to_num(np.sin(xi[0] - 7) / (xi[0] - 7), nan=1),
        lambda x, xi: np.nan_to_num(x / (xi - 7), posinf=5, neginf=3)[0],
        lambda x, xi: np.nan_to_num(np.stack([x[0] / (xi[0] - 7)]), posinf=5, neginf=3)[0],
        lambda x, xi: np.nan_to_num(np.array([np.sin(xi[0]) / xi[0]]), nan=1)[0],
        lambda x, xi: np.isreal(np.sqrt(np.abs(xi[0] - 7) - 0.01 + 0j)) * x[0],
        lambda x, xi: np.fmax(np.log(np.abs(xi[0] - 7) - 0.01), -3),
    ],
)
def test_what_a_formula_lacks_is_not_traced(function):
    x, xi = np.arange(1.0, 4), np.arange(-300, 301) / 10
    values, traced = amplitudes(function, x, xi)
    assert not traced and np.allclose(values, on_all_pairs(function, x, xi), rtol=1e-11, atol=1e-11)


@pytest.mark.parametrize(
    "function",
    [
        lambda x, xi: x[0] * (xi[0] - xi[0][0]),
        lambda x, xi: x[0] * (xi[0] - xi[0, -1]),
        lambda x, xi: 1 / len(xi[0]),
        lambda x, xi: x[0] * (xi[0] - min(xi[0])),
        lambda x, xi: x[0] / xi.shape[1],
        lambda x, xi: x[0] * xi[0][::-1],
        lambda x, xi: x[0] * np.gradient(xi[0]),
        lambda x, xi: x[0] * np.cumsum(xi[0]),
        lambda x, xi: x[0] * np.arange(np.size(xi[0])),
        lambda x, xi: x[0] * (xi - xi.mean(axis=1, keepdims=True))[0],
        lambda x, xi: x[0] + np.random.default_rng(0).random(np.shape(xi[0])),
    ],
)
@pytest.mark.parametrize("part", ["phase", "amplitude"])
def test_a_function_of_the_batch_is_refused(function, part):
    with pytest.raises(ValueError, match=f"the {part} depends on the batch.*outside"):
        pyibf.Transform(**{"phase": "x * xi", "targets": X, "sources": XI, part: function})


@pytest.mark.parametrize(
    "function",
    [
        lambda x, xi: x[0] * xi[0] + random.random(),
        lambda x, xi: x[0] * xi[0] + 1e-6 * np.random.randn(*np.shape(x[0])),
        lambda x, xi: x[0] * xi[0] + np.random.rand(len(x[0])),
        lambda x, xi, calls=itertools.count(): x[0] * xi[0] + next(calls),  # noqa: B008
    ],
)
def test_an_impure_function_is_refused(function):
    with pytest.raises(ValueError, match="not pure"):
        pyibf.Transform(function, X, XI)


@pytest.mark.parametrize(
    "function",
    [
        lambda x, xi: x[0] * (xi[0] - np.mean(xi[0])),
        lambda x, xi: x[0] * (xi[0] - xi.min()),
        lambda x, xi: x[0] * xi[0] / np.abs(xi[0]).max(),
        lambda x, xi: x[0] * xi[0] / np.sum(xi[0]),
        lambda x, xi: x[0] * xi[0] / np.linalg.norm(xi[0]),
        lambda x, xi: xi[0] * (x[0] - np.nanmedian(x[0])),
        lambda x, xi: x[0] * xi[0] / (1 + np.ptp(xi[0]) + np.std(x)),
        lambda x, xi: np.sum(x * (xi - xi.mean())),
        lambda x, xi: scipy.special.dawsn(x[0]) * (xi[0] - np.percentile(xi[0], 10)),
        lambda x, xi: x[0] * (xi[0] - np.asarray(xi)[0].mean()),
        lambda x, xi: x[0] * xi[0] / xi[0].size,
        lambda x, xi: 1 / len(np.atleast_1d(xi[0])),
        lambda x, xi: 1 / np.max(xi),
    ],
)
@pytest.mark.parametrize("dim", [1, 2])
def test_a_statistic_of_the_points_gets_a_warning(function, dim, rng):
    with pytest.warns(UserWarning, match="one pair of points.*outside") as caught:
        pyibf.Transform(function, 1 + rng.random((30, dim)), 1 + rng.random((40, dim)))
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "function",
    [
        lambda x, xi: np.sum(x * xi),
        lambda x, xi: x[0] * np.linalg.norm(xi) + np.sqrt(np.sum((x - xi) ** 2)),
        lambda x, xi: x[0] * np.linalg.norm([x[0] - xi[0], x[-1], 3.0]),
        lambda x, xi: np.prod(x) * xi.sum() / len(xi),
        lambda x, xi: x[0] * np.mean(xi, axis=0),
        lambda x, xi: (
            np.dot(x[0], xi[0]) + np.linalg.norm(x[0] - xi[0]) + np.inner(x, xi) + np.polyval([1, 2, 3], x[0])
        ),
        lambda x, xi: np.concatenate([x, xi]) @ np.hstack([xi, x]) * np.ones_like(x[0]),
        lambda x, xi: np.cross(np.tile(x, 3)[:3], np.array([xi[0], 1, 0]))[2],
    ],
)
@pytest.mark.parametrize("dim", [1, 3])
def test_a_reduction_over_coordinates_is_traced_in_silence(function, dim, rng):
    x, xi = rng.random((9, dim)), rng.random((8, dim))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        values, traced = amplitudes(function, x, xi)
    assert traced and np.allclose(values, [[function(a, b) for b in xi] for a in x], rtol=1e-11)


def test_a_function_that_takes_only_arrays_is_accepted():
    values, traced = amplitudes(lambda x, xi: x[0, :] * xi[0, :] + np.zeros(len(x[0])), X, XI)
    assert not traced and np.allclose(values, np.outer(X, XI), rtol=1e-11)


@pytest.mark.parametrize(
    "inner",
    [lambda x: np.maximum(x, 0), np.sign, np.floor, lambda x: np.hypot(1, x), lambda x: np.angle(x + 1j)],
)
@pytest.mark.parametrize("dim", [1, 2])
def test_a_function_of_a_whole_point_is_traced(inner, dim, rng):
    x, xi = rng.uniform(-3, 3, (9, dim)), rng.random((8, dim))
    values, traced = amplitudes(lambda x, xi: np.sum(inner(x) * xi, axis=0), x, xi)
    assert traced and np.allclose(values, inner(x) @ xi.T, rtol=1e-11)
