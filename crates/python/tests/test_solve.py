"""Every option of a solve, against dense least squares."""

import pickle
import warnings

import numpy as np
import pytest
import scipy.sparse.linalg
from test_normal import centred, dense, dot, rows, spokes

import pyibf

SHAPE = 9, 8
GRID = pyibf.Grid(*map(centred, SHAPE))
SAMPLES = np.random.default_rng(0).normal(0, 0.25, (1500, 2))
MATRIX = dense(dot, SAMPLES, rows(*GRID.axes))


def stacked(matrix, weights=1.0, maps=None, damping=0.0):
    blocks = [matrix] if maps is None else [matrix * each.ravel() for each in maps]
    return np.vstack(
        [
            *(np.sqrt(weights * np.ones(len(matrix)))[:, None] * each for each in blocks),
            damping * np.eye(matrix.shape[1]),
        ]
    )


def least_squares(matrix, u, weights=1.0, maps=None, damping=0.0):
    """The solution, and the residual that a solve reports."""
    system, data = stacked(matrix, weights, maps, damping), (np.sqrt(weights) * u).ravel()
    g = np.linalg.lstsq(system, np.append(data, np.zeros(matrix.shape[1])), rcond=1e-10)[0]
    return g, np.linalg.norm(system[: data.size] @ g - data) / np.linalg.norm(data)


def operator(method, tol=1e-11, **options):
    return pyibf.Transform(dot, SAMPLES, GRID, tol=tol, method=method, **options)


@pytest.mark.parametrize("method", ["direct", "matrix-free", "ibf", "mibf", "skeleton", "fourier", "delay"])
def test_every_option_on_every_method(method, rng, gaussian, error):
    op, weights, maps = operator(method, 1e-9), rng.random(1500) * (rng.random(1500) < 0.9), gaussian(5, *SHAPE)
    inverse = np.linalg.inv(MATRIX.conj().T @ MATRIX)
    own = [
        None,
        "circulant",
        inverse,
        scipy.sparse.linalg.aslinearoperator(inverse),
        1 + rng.random(SHAPE),
        lambda r: 1e-200 * r,
    ]
    for preconditioner in "auto", *own:
        posed = {"weights": weights, "maps": maps, "damping": 3.0}
        posed = {name: value for name, value in posed.items() if rng.random() < 0.7}
        u = gaussian(5, 1500) if "maps" in posed else gaussian(1500)
        start = gaussian(*SHAPE) if rng.random() < 0.5 else None
        found = op.solve(u, **posed, start=start, preconditioner=preconditioner, tol=1e-8)
        exact, residual = least_squares(MATRIX, u, **posed)
        assert found.converged and error(found.values.ravel(), exact) < 1e-6 and abs(found.residual - residual) < 1e-7
        assert 0.3 < found.condition / np.linalg.cond(stacked(MATRIX, **posed)) < 1.01
        assert ("convolution" in found.algorithm) == (method == "fourier")


@pytest.mark.parametrize("seed", range(24))
def test_the_true_gradient_meets_the_tolerance_on_both_sides_of_each_limit(seed, error):
    """These numbers decide whether a convolution runs, gives the gradient, and gives the residual."""
    rng = np.random.default_rng(seed)
    of_operator, tol, damping, noise = (
        10.0 ** -rng.integers(2, 10),
        10.0 ** -rng.uniform(2, 9),
        *rng.choice([0, 0.01, 5], 2),
    )
    op = operator("fourier", of_operator, single_precision=bool(tol > 1e-5))
    maps, weights = rng.normal(size=(3, *SHAPE)) * (rng.random(SHAPE) < 0.8), rng.random(1500)
    own = op @ np.eye(72)
    u = (maps * rng.normal(size=SHAPE)).reshape(3, 72) @ MATRIX.T + noise * rng.normal(size=(3, 1500))
    found = op.solve(u, maps=maps, weights=weights, damping=damping, tol=tol)
    system, data = stacked(own, weights, maps, damping), np.append(np.sqrt(weights) * u, np.zeros(72))
    misfit = data - system @ found.values.ravel()
    assert np.linalg.norm(system.conj().T @ misfit) <= 1.02 * tol * np.linalg.norm(system.conj().T @ data)
    assert abs(found.residual - np.linalg.norm(misfit[:-72]) / np.linalg.norm(data)) <= max(tol, 1e-6)
    assert not found.values[~maps.any(0)].any()


def test_a_convolution_takes_the_iterates_of_lsmr(gaussian, error):
    u, options = gaussian(1500), {"max_iterations": 6, "early_stopping": True, "damping": 2.0}
    fast, plain = (operator(method).solve(u, **options) for method in ("fourier", "direct"))
    assert (fast.algorithm, plain.algorithm) == ("conjugate gradients on a convolution", "LSMR")
    assert not fast.converged and error(fast.values, plain.values) < 1e-6
    assert error(plain.values, scipy.sparse.linalg.lsmr(MATRIX, u, 2.0, maxiter=6)[0]) < 1e-8


@pytest.mark.parametrize("method", ["fourier", "direct"])
def test_of_many_minima_it_finds_the_closest_to_the_start(method, gaussian, error):
    k = np.tile(SAMPLES[:30], (50, 1))
    op, matrix = pyibf.Transform(dot, k, GRID, tol=1e-10, method=method), dense(dot, k, rows(*GRID.axes))
    u, start = gaussian(1500), gaussian(72)
    assert error(op.solve(u, tol=1e-9).values, least_squares(matrix, u)[0]) < 1e-5
    assert error(op.solve(u, tol=1e-9, damping=1e-6).values, least_squares(matrix, u)[0]) < 1e-5
    assert error(op.solve(u, tol=1e-9, start=start).values, start + least_squares(matrix, u - matrix @ start)[0]) < 1e-5


def test_shapes_and_batches(gaussian, error):
    op = pyibf.Transform(dot, pyibf.Grid(SAMPLES[:30, 0], SAMPLES[:40, 1]), GRID, tol=1e-10)
    u, maps, ramp = gaussian(2, 3, 30, 40), gaussian(3, *SHAPE), np.arange(1, 41)
    options = {"weights": ramp, "damping": 1.0, "tol": 1e-9}
    one = op.solve(u[1, 2], **options).values
    assert (
        one.shape == (72,)
        and error(op.solve(u[1, 2].ravel(), **options | {"weights": np.tile(ramp, 30)}).values, one) == 0
    )
    batch = op.solve(u, **options)
    assert batch.values.shape == (2, 3, *SHAPE) and error(batch.values[1, 2].ravel(), one) < 1e-7
    assert op.solve(u, start=batch.values, **options).iterations == 0
    coils = op.solve(u.astype(np.complex64), maps=maps.astype(np.complex64), **options).values
    assert coils.shape == (2, *SHAPE) and error(coils[1], op.solve(u[1], maps=maps, **options).values) < 1e-5
    assert op.solve(u[:0], **options).values.shape == (0, 3, *SHAPE)
    for name, wrong in (
        ("maps", maps[:2]),
        ("maps", maps.T),
        ("start", maps),
        ("start", one[1:]),
        ("preconditioner", one[1:]),
    ):
        with pytest.raises(ValueError, match=f"^{name} has the shape"):
            op.solve(u, **{name: wrong})
    for name, wrong in (
        ("maps", maps * np.inf),
        ("start", one * np.nan),
        ("preconditioner", lambda r: -r),
        ("preconditioner", "jacobi"),
    ):
        with pytest.raises(ValueError, match=name):
            op.solve(u, **{name: wrong})


@pytest.mark.parametrize("method", ["fourier", "direct"])
def test_a_real_operator_has_real_unknowns_on_its_targets(method, rng, gaussian, error):
    op = pyibf.Transform(lambda x, k: -dot(k, x), GRID, SAMPLES, real=True, tol=1e-10, method=method)
    u, maps, weights = gaussian(2, 1500), rng.normal(size=(2, *SHAPE)), rng.random(1500)
    halves = np.vstack([MATRIX.real, MATRIX.imag]), np.hstack([u.real, u.imag]), np.tile(weights, 2)
    for preconditioner in None, "circulant", lambda r: r.astype(np.float32, casting="same_kind"):
        found = op.H.solve(u, maps=maps, weights=weights, damping=2, preconditioner=preconditioner, tol=1e-8).values
        assert found.dtype == float and error(found.ravel(), least_squares(*halves, maps, 2)[0]) < 1e-6
    maps = gaussian(2, *SHAPE)
    system, data = stacked(MATRIX, maps=maps)[:3000], u.ravel()
    expected = np.linalg.lstsq(np.vstack([system.real, system.imag]), np.append(data.real, data.imag), rcond=None)[0]
    for tol in 1e-8, 1e-12:
        assert error(op.H.solve(u, maps=maps, tol=tol).values.ravel(), expected) < 1e-5
    with pytest.raises(ValueError, match="start is complex"):
        op.H.solve(u, start=1j * maps[0])


def test_real_data_of_complex_unknowns(rng, gaussian, error):
    x, modes, g = rng.uniform(-0.5, 0.5, 4000), np.arange(1, 33), gaussian(32)
    op, matrix = pyibf.Transform("x*xi", x, modes, real=True, method="fourier"), np.exp(2j * np.pi * np.outer(x, modes))
    assert error(op.solve((matrix @ g).real).values, g) < 1e-5
    assert error(op.normal() @ g, matrix.conj().T @ (matrix @ g).real) < 1e-6


def test_single_precision_does_not_cost_the_answer(gaussian, error):
    op, u = operator("fourier", 1e-4), gaussian(1500)
    found = op.solve(u, tol=1e-10)
    assert "double precision" in found.algorithm and error(found.values, least_squares(MATRIX, u)[0]) < 1e-3
    near = op.solve(u).values
    assert error(op.solve(u, start=1e3 * gaussian(72)).values, near) < 1e-4


def test_zero_data_keep_what_they_say_nothing_of(gaussian, error):
    op, start, seen = operator("fourier"), gaussian(72), np.arange(72) < 30
    assert error(op.solve(np.zeros(1500), maps=seen * 1.0, start=start, tol=1e-9).values.ravel(), start * ~seen) < 1e-6
    assert error(op.solve(gaussian(1500), weights=0, start=start).values, start) == 0
    assert not op.solve(np.zeros(1500), start=start, damping=1).values.any()
    with pytest.raises(OverflowError):
        op.solve(gaussian(1500) * 1e-200, weights=1e-300)


def test_an_image_from_traces(rng, error):
    pixels = pyibf.Grid(np.linspace(0, 1, 6), np.linspace(1, 2, 5))
    op = pyibf.delay_and_sum("hypot(x0 - xi0, x1)", pixels, np.linspace(0, 1, 8), np.linspace(0, 3, 90), tol=1e-9)
    matrix, traces, weights = op.H @ np.eye(30), rng.normal(size=(2, 8, 90)), rng.random((8, 1))
    found, flat = (
        op.H.solve(traces, weights=weights, damping=0.1, start=np.ones((6, 5)), tol=1e-9).values,
        np.repeat(weights, 90),
    )
    assert found.shape == (2, 6, 5) and found.dtype == float
    assert error(found[1].ravel(), least_squares(matrix, traces[1].ravel(), flat, damping=0.1)[0]) < 1e-6
    normal = op.H.normal(weights).apply(found)
    assert normal.dtype == float and error(normal[1].ravel(), matrix.T * flat @ matrix @ found[1].ravel()) < 1e-8


@pytest.mark.parametrize("method", ["fourier", "direct"])
@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_any_scale(method, scale, rng, gaussian, error):
    op, u, maps, weights = operator(method, 1e-5), gaussian(2, 1500), gaussian(2, *SHAPE), rng.random(1500)
    plain = op.solve(u, maps=maps, weights=weights, damping=4, tol=1e-4)
    scaled = op.solve(u / scale, maps=maps * scale, weights=weights * scale**2, damping=4 * scale**2, tol=1e-4)
    assert scaled.algorithm == plain.algorithm and error(scaled.values * scale**2, plain.values) < 1e-4


def test_the_circulant_saves_iterations(gaussian, error):
    k, axis = spokes(80, 96), centred(48)
    op = pyibf.Transform(dot, k, pyibf.Grid(axis, axis), amplitude="exp(0.02*i*xi0^2) * (2 + sin(xi1/9))", tol=1e-7)
    u = op.apply(gaussian(48, 48))
    with_it, without = (op.solve(u, damping=10, tol=1e-5, preconditioner=each) for each in ("auto", None))
    assert "circulant" in with_it.algorithm and with_it.iterations < 0.5 * without.iterations
    assert error(with_it.values, without.values) < 2 * without.uncertainty
    with pytest.raises(ValueError, match="circulant preconditioner can only"):
        pyibf.Transform("sin(x*xi)", k[:99, 0], k[:99, 1]).solve(u[:99], preconditioner=True)


@pytest.mark.parametrize("method", ["fourier", "direct"])
def test_an_ill_conditioned_solve_warns(method, rng, gaussian, error):
    g = gaussian(512)
    op = pyibf.Transform("x*xi", rng.random(800), centred(512), tol=1e-8, method=method)
    with pytest.warns(UserWarning, match="condition number"):
        found = op.solve(op @ g, max_iterations=5000)
    assert found.converged and found.condition > 100 and 1e-3 < error(found.values, g) < 10 * found.uncertainty

    op = op.replace(targets=rng.random(5000))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found = op.solve(op @ g)
    assert error(found.values, g) < found.uncertainty < 1e-4
    assert pickle.loads(pickle.dumps(found)).condition == found.condition


@pytest.mark.parametrize("method", ["fourier", "direct"])
def test_progress_comes_after_each_iteration_and_can_cancel(method, gaussian):
    op, u, calls = operator(method), gaussian(1500), []
    found = op.solve(u, progress=lambda *call: calls.append(call))
    numbers, gradients = zip(*calls, strict=True)
    assert numbers == tuple(range(1, found.iterations + 1)) and np.all(np.diff(gradients) < 0) and gradients[-1] <= 1e-6
    for name in "progress", "preconditioner":
        with pytest.raises(ZeroDivisionError):
            op.solve(u, **{name: lambda *_: 1 / 0})


def test_a_preconditioner_may_use_the_operator_of_a_python_function(gaussian, error):
    with pytest.warns(pyibf.SlowKernelWarning):
        op = pyibf.Transform(lambda k, x: np.asarray(dot(k, x), float), SAMPLES[:200], GRID, method="direct")
    u, largest = gaussian(200), np.linalg.norm(MATRIX[:200], 2) ** 2
    found = op.solve(u, damping=5, preconditioner=lambda r: 1.1 * largest * r - op.H.apply(op.apply(r)))
    assert error(found.values, least_squares(MATRIX[:200], u, damping=5)[0]) < 1e-4
