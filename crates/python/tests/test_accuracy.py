"""Against NumPy's direct sum, FINUFFT, PyLops' dot test and SciPy's solver."""

import finufft
import numpy as np
import pylops
import pytest
import scipy.sparse.linalg

import pyibf


def dot(x, xi):
    return np.sum(x * xi, axis=0) / (2 * np.pi)


@pytest.mark.parametrize("method", ["auto", "direct", "fourier", "matrix-free", "ibf", "mibf"])
def test_the_fio_of_the_paper(method, gaussian, error):
    def phase(x, xi):
        return x[0] * xi[0] + (2 + np.sin(2 * np.pi * x[0])) / 8 * np.abs(xi[0])

    x, xi = np.arange(2048) / 2048, np.arange(-1000, 1000)
    op = pyibf.Transform(phase, x, xi, amplitude=lambda x, xi: 1 + 1j * x[0], tol=1e-7, method=method)
    matrix = (1 + 1j * x[:, None]) * np.exp(2j * np.pi * phase([x[:, None]], [xi]))
    g, u = gaussian(2000, 3), gaussian(2048)
    assert error(op @ g, matrix @ g) < 1e-7
    assert error(op.H @ u, matrix.conj().T @ u) < 1e-7
    assert error(op.T @ u, matrix.T @ u) < 1e-7
    assert op.report.error < 1e-7 and method in ("auto", op.report.method)
    assert pylops.utils.dottest(pylops.aslinearoperator(op), complexflag=3, rtol=1e-10)


@pytest.mark.parametrize("shape", [(8000,), (96, 90), (26, 24, 28)])
@pytest.mark.parametrize("method", ["fourier", "matrix-free"])
def test_agreement_with_finufft(shape, method, rng, gaussian, error):
    dim, tol = len(shape), 1e-6
    points, c, f = rng.uniform(-np.pi, np.pi, (9000, dim)) / dim, gaussian(9000), gaussian(*shape)
    modes, free = pyibf.Grid(*(np.arange(n) - n // 2 for n in shape)), rng.uniform(-0.5, 0.5, (9000, dim)) * shape

    def theirs(kind, *arguments):
        return getattr(finufft, f"nufft{dim}d{kind}")(*points.T.copy(), *arguments, eps=1e-12, isign=1).ravel()

    def ours(targets, sources, values):
        return pyibf.Transform(dot, targets, sources, tol=tol, method=method) @ values.ravel()

    assert error(ours(modes, points, c), theirs(1, c, shape)) < tol
    assert error(ours(points, modes, f), theirs(2, f)) < tol
    assert error(ours(free, points, c), theirs(3, c, *free.T.copy())) < tol


def test_a_signal_is_recovered_from_scattered_samples(rng, gaussian, error):
    times, frequencies, signal = rng.random(4000), np.arange(-250, 250), gaussian(500)
    samples = np.exp(2j * np.pi * np.outer(times, frequencies)) @ signal
    op = pyibf.Transform("x * xi", times, frequencies, tol=1e-9, expected_applies=100)
    assert error(scipy.sparse.linalg.lsqr(op, samples, atol=1e-9, btol=1e-9)[0], signal) < 1e-6
    assert error(op.solve(samples, tol=1e-9).values, signal) < 1e-6
    with pytest.raises(RuntimeError, match="did not converge"):
        op.solve(samples, max_iterations=2)
    assert not op.solve(samples, max_iterations=2, early_stopping=True).converged


@pytest.mark.parametrize(("single", "rtol"), [(True, 1e-4), (False, 1e-11)])
@pytest.mark.parametrize("method", ["fourier", "matrix-free"])
def test_the_dot_test_at_a_loose_tolerance(single, rtol, method, rng):
    op = pyibf.Transform("x * xi", rng.random(4000), np.arange(2000), tol=1e-3, method=method, single_precision=single)
    assert ("single precision" in op.report.schedule) == single
    assert pylops.utils.dottest(pylops.aslinearoperator(op), complexflag=3, rtol=rtol)


def test_a_jump_that_clips_the_corner_of_a_tile_is_seen(gaussian, error):
    x, g, shares = np.arange(822) / 822, gaussian(822), []
    exact = (abs(x[:, None] - x) < 0.1641) @ ((2 + np.sin(1000 * x)) * g)
    for seed in range(6):
        band = "(sqrt((x - xi)^2) < 0.1641) * (2 + sin(1000*xi))"
        op = pyibf.Transform("71", x, x, amplitude=band, tol=1e-12, method="matrix-free", seed=seed)
        assert error(op @ g, exact) < 1e-12, seed
        shares.append(op.report.direct_share)
    assert min(shares) < 1


def test_a_moved_point_of_a_grid_beside_a_jump_is_seen(gaussian, error):
    x = np.indices((19, 200)).reshape(2, -1).T / [19, 200]
    x[3333, 0] += 0.003
    xi, g = np.random.default_rng(0).random((3000, 2)), gaussian(3000)
    exact = (x[:, :1] - xi[:, 0] > 0.4576) @ g
    for seed in range(6):
        op = pyibf.Transform("0", x, xi, amplitude="x0 - xi0 > 0.4576", tol=1e-9, method="fourier", seed=seed)
        assert error(op @ g, exact) < 1e-9, seed
