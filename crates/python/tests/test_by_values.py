"""Kernels that are known only by their values, and SciPy's special functions."""

import pickle
import warnings

import numpy as np
import pytest
import scipy.special

import pyibf

pytestmark = pytest.mark.filterwarnings("error::pyibf.SlowKernelWarning")

RADII, WAVENUMBERS = np.linspace(0, 1, 2500), np.linspace(0, 3000, 2000)


def relative_error(values, exact):
    return np.linalg.norm(values - exact) / np.linalg.norm(exact)


def entries(kernel, targets, sources):
    return pyibf.Transform.from_kernel(kernel, targets, sources, method="direct", tol=1e-13) @ np.eye(len(sources))


def spherical(x, xi):
    return scipy.special.spherical_jn(1, x[0] * xi[0])


def noise(x, xi):
    return np.fmod(1e9 * x[0] * xi[0], 1)


@pytest.mark.parametrize("name", ["j0", "j1", "y0", "y1", "erf"])
def test_functions_of_one_argument_have_scipys_values(name):
    function, places = getattr(scipy.special, name), np.geomspace(1e-9, 1e4, 400)
    places = places if name.startswith("y") else np.concatenate([-places, [0], places])
    for kernel in f"{name}(x * xi)", lambda x, xi: function(x * xi):
        assert np.allclose(entries(kernel, places, [1.0])[:, 0], function(places), rtol=1e-11, atol=1e-13)


@pytest.mark.parametrize("name", ["jn", "jv", "hankel1", "hankel2"])
def test_functions_with_an_order_have_scipys_values(name):
    function, orders = getattr(scipy.special, name), np.array([0, 1, 2, -1, -3, 25, 0.5, -1.5, 7.3])
    places = np.geomspace(1e-3, 1e4, 300)
    if name.startswith("h"):
        places = np.concatenate([-places, places])
    for kernel in f"{name}(xi, x)", lambda x, xi: function(xi[0], x[0]):
        found = np.hstack([entries(kernel, places, [order]) for order in orders])
        assert np.allclose(found, function(orders, places[:, None]), rtol=1e-11, atol=1e-13)


def test_a_constant_may_still_have_the_name_of_a_function():
    op = pyibf.Transform("y0 * x * xi", [1.0], [1.0], amplitude="j0(0) * j1", constants={"y0": 0.25, "j1": 2})
    assert np.allclose(op @ [1], 2j)


def test_a_hankel_transform_has_all_that_operators_have(rng, tmp_path):
    stages = set()
    op = pyibf.Transform.from_kernel(
        lambda x, xi: scipy.special.j0(x[0] * xi[0]),
        RADII,
        WAVENUMBERS,
        tol=1e-8,
        progress=lambda stage, _: stages.add(stage),
    )
    matrix, g = scipy.special.j0(np.outer(RADII, WAVENUMBERS)), rng.normal(size=(2000, 3))
    assert op.report.method == "skeleton" and op.report.bytes < matrix.nbytes / 4
    assert stages == {"planning", "factoring", "checking"}
    u = op @ g
    assert relative_error(u, matrix @ g) < 1e-8 and not u.imag.any()
    assert relative_error(op.H @ u, matrix.T @ u) < 1e-8
    solution = op.solve(u[:, 0], damping=1).values
    assert relative_error(matrix.T @ (matrix @ solution) + solution, matrix.T @ u[:, 0]) < 1e-5
    op.save(tmp_path / "hankel.ibf")
    for again in pyibf.load(tmp_path / "hankel.ibf"), pickle.loads(pickle.dumps(op)):
        assert np.array_equal(again @ g, u) and again.report.method == "skeleton"


def test_a_function_that_cannot_be_traced_is_called_on_large_arrays(rng):
    sizes = []

    def kernel(x, xi):
        sizes.append(np.size(x[0]))
        return spherical(x, xi)

    with pytest.warns(pyibf.SlowKernelWarning, match="the kernel cannot be traced"):
        # The check's direct sums have smaller blocks of their own.
        op = pyibf.Transform.from_kernel(kernel, RADII, WAVENUMBERS, check=False)
    calls, g = len(sizes), rng.normal(size=2000)
    assert np.average(sizes, weights=sizes) > 10_000
    assert relative_error(pickle.loads(pickle.dumps(op)) @ g, spherical([RADII[:, None]], [WAVENUMBERS]) @ g) < 1e-6
    assert len(sizes) == calls


def test_the_diagonal_is_the_users_to_define(rng):
    points = np.exp(2j * np.pi * rng.random(1500)).view(float).reshape(-1, 2)

    def green(x, xi):
        return scipy.special.hankel1(0, 40 * np.linalg.norm(x - xi, axis=0))

    with pytest.raises(ValueError, match=r"the kernel is not finite at x = (\[.*\]), xi = \1"):
        pyibf.Transform.from_kernel(green, points, points)
    op = pyibf.Transform.from_kernel(lambda x, xi: np.where(np.all(x == xi), 3, green(x, xi)), points, points)
    matrix, g = green(points.T[:, :, None], points.T[:, None]), rng.normal(size=1500)
    np.fill_diagonal(matrix, 3)
    assert relative_error(op @ g, matrix @ g) < 1e-6


def test_a_matrix_of_full_rank_is_summed_directly_and_still_pickles(rng):
    x, xi = rng.random((2, 2100))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        op = pickle.loads(pickle.dumps(pyibf.Transform.from_kernel(noise, x, xi)))
    assert op.report.method == "direct" and "low rank" in op.report.direct_reason
    assert relative_error(op @ x, noise([x[:, None]], [xi]) @ x) < 1e-6


def test_mistakes_are_named():
    with pytest.raises(TypeError, match="no amplitude"):
        pyibf.Transform.from_kernel("x * xi", [1], [1], amplitude="x")
    with pytest.raises(ValueError, match="kernel, column 1: `hankel1` takes two arguments"):
        pyibf.Transform.from_kernel("hankel1(x * xi)", [1], [1])
    with pytest.raises(ValueError, match="real values only"):
        pyibf.Transform.from_kernel("j0(i * x * xi)", [1], [1])
    with pytest.raises(ValueError, match="the phase is real"):
        pyibf.Transform("hankel1(0, x * xi)", [1], [1])
