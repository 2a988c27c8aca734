"""Kernels that are known only by their values, and SciPy's special functions."""

import pickle
import warnings

import numpy as np
import pytest
import scipy.special
from scipy.special import spherical_jn

import pyibf

pytestmark = pytest.mark.filterwarnings("error::pyibf.SlowKernelWarning")

RADII, WAVENUMBERS = np.linspace(0, 1, 2500), np.linspace(0, 3000, 2000)


def relative_error(values, exact):
    return np.linalg.norm(values - exact) / np.linalg.norm(exact)


def entries(kernel, targets, sources):
    return pyibf.Transform.from_kernel(kernel, targets, sources, method="direct", tol=1e-13) @ np.eye(len(sources))


def spherical(x, xi):
    return scipy.special.spherical_yn(1, 1 + x[0] * xi[0])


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


@pytest.mark.parametrize(
    ("method", "steps"), [("skeleton", {"planning", "factoring"}), ("asymptotic", {"planning", "building"})]
)
def test_a_hankel_transform_has_all_that_operators_have(method, steps, rng, tmp_path):
    stages = set()
    op = pyibf.Transform.from_kernel(
        lambda x, xi: scipy.special.j0(x[0] * xi[0]),
        RADII,
        WAVENUMBERS,
        tol=1e-8,
        method=method.replace("asymptotic", "auto"),
        progress=lambda stage, _: stages.add(stage),
    )
    matrix, g = scipy.special.j0(np.outer(RADII, WAVENUMBERS)), rng.normal(size=(2000, 3))
    assert op.report.method == method and op.report.bytes < matrix.nbytes / 4
    assert stages == {*steps, "checking"}
    u = op @ g
    assert relative_error(u, matrix @ g) < 1e-8 and not u.imag.any()
    assert relative_error(op.H @ u, matrix.T @ u) < 1e-8
    solution = op.solve(u[:, 0], damping=1).values
    assert relative_error(matrix.T @ (matrix @ solution) + solution, matrix.T @ u[:, 0]) < 1e-5
    op.save(tmp_path / "hankel.ibf")
    for again in pyibf.load(tmp_path / "hankel.ibf"), pickle.loads(pickle.dumps(op)):
        assert np.array_equal(again @ g, u) and again.report.method == method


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


def through_a_helper(z):
    return spherical_jn(2, z)


def test_spherical_bessel_functions_are_traced_however_they_are_named(rng):
    z, g = np.outer(RADII, WAVENUMBERS), rng.normal(size=2000)
    for kernel, matrix in [
        (lambda x, k: scipy.special.spherical_jn(0, x[0] * k[0]) * k[0] ** 2, spherical_jn(0, z) * WAVENUMBERS**2),
        (lambda x, k: through_a_helper(x[0] * k[0]), spherical_jn(2, z)),
        (lambda x, k: spherical_jn(1, x[0] * k[0], derivative=True), spherical_jn(1, z, derivative=True)),
    ]:
        op = pyibf.Transform.from_kernel(kernel, RADII, WAVENUMBERS, tol=1e-9)
        assert op.report.method == "asymptotic" and relative_error(op @ g, matrix @ g) < 1e-9
    orders, places = np.array([0, 7, 400, 200_000]), np.array([0, 3, 390, 199_900, 2.1e5, 3e6])
    found = entries(lambda z, n: spherical_jn(n[0].astype(int), z[0]), places, orders)
    assert np.allclose(found, spherical_jn(orders, places[:, None]), rtol=1e-8, atol=1e-300)


@pytest.mark.parametrize("parameters", [(), (1.5, -0.25)])
def test_polynomials_of_high_degrees_that_arrive_as_floats(parameters, rng, tmp_path):
    function = scipy.special.eval_jacobi if parameters else scipy.special.eval_legendre
    x, degrees = np.append(np.cos(np.pi * rng.random(20)), [1, -1, 1 - 1e-9]), np.array([0, 5, 30_000, 654_321])
    found = entries(lambda x, n: function(n[0], *parameters, x[0]), x, degrees * 1.0)
    # SciPy is accurate at the right end only.
    right, left = (function(degrees, *each, abs(x[:, None])) for each in (parameters, parameters[::-1]))
    assert np.allclose(found, np.where(x[:, None] < 0, (-1.0) ** degrees * left, right), rtol=2e-8, atol=1e-12)

    x, degrees, g = np.cos(np.pi * rng.random(500)), np.arange(700), rng.normal(size=700)
    op = pyibf.Transform.from_kernel(lambda x, n: function(n[0].astype(int), *parameters, x[0]), x, degrees, tol=1e-10)
    op.save(tmp_path / "series.ibf")
    for each in op, pyibf.load(tmp_path / "series.ibf"):
        assert each.report.method == "asymptotic"
        assert relative_error(each @ g, function(degrees, *parameters, x[:, None]) @ g) < 1e-10
    with pytest.raises(ValueError, match="not finite"):
        pyibf.Transform.from_kernel("eval_legendre(xi, x)", x, degrees + 0.5)


def test_a_lossy_medium_with_a_complex_constant(rng):
    x, xi, g = rng.random(300), 1.1 + rng.random(200), rng.normal(size=200)
    op = pyibf.Transform.from_kernel("hankel1(0, k*abs(x - xi))", x, xi, constants={"k": 40 + 2j}, tol=1e-9)
    for k, each in (40 + 2j, op), (9, op.replace(constants={"k": 9})), (1j, op.replace(constants={"k": 1j})):
        assert relative_error(each @ g, scipy.special.hankel1(0, k * abs(x[:, None] - xi)) @ g) < 1e-9


@pytest.mark.parametrize("name", ["hankel1", "jv"])
def test_a_bessel_function_of_any_argument_can_run_as_butterflies(name, rng, tmp_path):
    def kernel(x, xi):
        return getattr(scipy.special, name)(1, 3000 * np.hypot(x[0] - xi[0], 0.5))

    (x, xi), g = rng.random((2, 20_000)), rng.normal(size=20_000)
    op = pyibf.Transform.from_kernel(kernel, x, xi, expected_applies=1)
    op.save(tmp_path / "waves.ibf")
    for each in op, pyibf.load(tmp_path / "waves.ibf"):
        assert each.report.method == "asymptotic" and each.report.direct_share == 0
        assert relative_error((each @ g)[:20], kernel([x[:20, None]], [xi]) @ g) < 1e-6


def test_the_direct_sum_is_weighed_if_the_applies_are_given_and_no_python_would_run_in_them(rng):
    x = rng.random(1200)
    ops = [pyibf.Transform.from_kernel("1/(1 + abs(x - xi))", x, x, expected_applies=n) for n in (None, 1, 10_000)]
    with pytest.warns(pyibf.SlowKernelWarning):
        ops.append(pyibf.Transform.from_kernel(lambda x, xi: np.fmod(x[0] * xi[0], 2), x, x, expected_applies=1))
    assert [op.report.method for op in ops] == ["skeleton", "direct", "skeleton", "skeleton"]
