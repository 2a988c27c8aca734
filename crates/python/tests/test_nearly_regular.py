"""Sums that are regular but for a few points or pairs, held to NumPy's on every row."""

import numpy as np
import pytest
import scipy.sparse
import scipy.special

import pyibf

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::pyibf.SlowKernelWarning")


def on_all_pairs(function, x, xi):
    return function(np.reshape(x.T, (-1, len(x), 1)), np.reshape(xi.T, (-1, 1, len(xi))))


def worst(op, matrix):
    """The larger of the forward and the adjoint error."""
    rng = np.random.default_rng(1)
    g, u = (rng.normal(size=(count, 4)) + 1j * rng.normal(size=(count, 4)) for count in op.shape[::-1])
    pairs = (op @ g, matrix @ g), (op.H @ u, (matrix.T @ u.conj()).conj())
    return max(np.linalg.norm(found - exact) / np.linalg.norm(exact) for found, exact in pairs)


def untraced(function):
    return lambda x, xi: function(np.asarray(x, float), np.asarray(xi, float))


def test_six_products_keep_every_term():
    op = pyibf.Transform(lambda x, xi: sum(x[k] * xi[k] for k in range(6)), np.ones((1, 6)), [[0, 0, 0, 0, 0, 0.25]])
    assert op.report.phase is not None and np.isclose((op @ [1.0])[0], 1j)


def banded(x, xi):
    """`exp(0.2πi d − (d/2)²)` for `d = x − ξ`, between points that are close to whole numbers."""
    rows = np.repeat(np.arange(len(x)), 41)
    columns = rows + np.tile(np.arange(-20, 21), len(x))
    rows, columns = (each[(columns >= 0) & (columns < len(xi))] for each in (rows, columns))
    d = x[rows] - xi[columns]
    return scipy.sparse.csr_matrix((np.exp(0.2j * np.pi * d - (d / 2) ** 2), (rows, columns)))


@pytest.mark.parametrize("form", [lambda function: function, untraced], ids=["traced", "untraced"])
@pytest.mark.parametrize(("side", "shift", "tol"), [(0, 0.3, 1e-6), (1, -0.02, 1e-6), (0, 1e-6, 1e-10)])
def test_a_moved_point_of_a_narrow_convolution_costs_a_correction(form, side, shift, tol):
    points = [np.arange(20_000.0), np.arange(20_000.0)]
    points[side][7777] += shift
    amplitude = form(lambda x, xi: np.exp(-(((x[0] - xi[0]) / 2) ** 2)))
    op = pyibf.Transform("0.1*(x-xi)", *points, amplitude=amplitude, tol=tol)
    assert op.report.method == "fourier" and "odd point" in op.report.explain()
    assert worst(op, banded(*points)) < tol


@pytest.mark.parametrize("name", ["x", "xi"])
def test_a_gain_with_one_zero_is_no_convolution(name):
    x = np.arange(20_000.0)
    gains = (x != 7777).astype(float)
    tables = {"G": pyibf.Table([x], gains, "linear")}
    op = pyibf.Transform("0.1*(x-xi)", x, x, amplitude=f"G({name})*exp(-((x-xi)/2)^2)", tables=tables)
    assert op.report.method == "fourier"
    assert worst(op, banded(x, x).multiply(gains[:, None] if name == "x" else gains).tocsr()) < 1e-6


@pytest.mark.parametrize("method", ["auto", "delay"])
@pytest.mark.parametrize("flaw", ["dead", "off"])
def test_one_odd_station_or_frequency_under_a_narrow_aperture(flaw, method):
    stations, frequencies = np.linspace(0, 1, 512), np.linspace(20, 51, 32)
    weights = np.outer(np.ones(512), np.exp(-(((frequencies - 35) / 12) ** 2)))
    if flaw == "dead":
        weights[200, weights[0].argmax()] = 0
    else:
        frequencies[13] += 0.03
    pixels, tables = (np.linspace(0, 1, 600), [0.5, 0.8, 1.0]), {"W": pyibf.Table([stations, frequencies], weights)}
    options = {"amplitude": "(abs(x0-xi0)<0.003)*W(xi0,xi1)", "tables": tables, "method": method}
    op = pyibf.Transform("xi1*hypot(x0-xi0,x1)", pyibf.Grid(*pixels), pyibf.Grid(stations, frequencies), **options)

    x, z = (axis.ravel() for axis in np.meshgrid(*pixels, indexing="ij"))
    rows, near = np.nonzero(abs(x[:, None] - stations) < 0.003)
    entries = weights[near] * np.exp(2j * np.pi * np.outer(np.hypot(x[rows] - stations[near], z[rows]), frequencies))
    places = np.repeat(rows, 32), (32 * near[:, None] + np.arange(32)).ravel()
    assert worst(op, scipy.sparse.csr_matrix((entries.ravel(), places), op.shape)) < 1e-6


def test_a_skeleton_finds_a_kink_in_a_corner():
    def phase(x, xi):
        t = x[0] * xi[0]
        return 823.7 * t + 0.00109 * np.maximum(0, t - 0.742) + 5.19e-6 * np.exp(-6.7 * abs(t)) + 6.29 * x[0] ** 2

    def amplitude(x, xi):
        return 1 + 1.98 * np.maximum(0, x[0] * xi[0] - 0.7027)

    x = np.linspace(0, 1, 1500)
    matrix = on_all_pairs(amplitude, x, x) * np.exp(2j * np.pi * on_all_pairs(phase, x, x))
    for seed in range(8):
        op = pyibf.Transform(phase, x, x, amplitude=amplitude, tol=3e-9, expected_applies=10, seed=seed)
        assert worst(op, matrix) < 3e-9, op.report


@pytest.mark.parametrize(
    ("kernel", "tol"),
    [
        (untraced(lambda x, xi: scipy.special.erf(290 * (x[0] - xi[0] - 0.7089))), 2e-4),
        (lambda x, xi: np.exp(-240 * ((x[0] - xi[0]) ** 2 + (x[1] - xi[1]) ** 2)), 1e-8),
    ],
    ids=["step", "bell"],
)
def test_a_skeleton_has_no_local_error_that_its_check_misses(kernel, tol, rng):
    x, xi = rng.random((2, 3000, 2))
    matrix = on_all_pairs(kernel, x, xi)
    op = pyibf.Transform.from_kernel(kernel, x, xi, tol=tol, method="skeleton")
    assert worst(op, matrix) < min(tol, 3 * op.report.error), op.report
