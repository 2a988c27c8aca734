"""Against NumPy's direct sum, FINUFFT, PyLops' dot test and SciPy's solver."""

from functools import partial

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


def right_or_refused(build, g, exact, error):
    """Whether the method `fourier` takes the sum. If it does, its answer must be right."""
    try:
        op = build()
    except ValueError as refusal:
        assert "does not fit" in str(refusal)
        return False
    assert error(op @ g, exact) < 1e-9
    return True


@pytest.mark.parametrize(
    ("shape", "width", "moved", "sources"),
    [((80, 4), 0.02, 0, 500), ((7, 60), 0.12, 0.02, 3000), ((5, 60), 0.1, 0.02, 6000)],
)
def test_a_jump_in_a_narrow_strip_of_the_sources_is_right_everywhere(shape, width, moved, sources, gaussian, error):
    x, g, taken = np.indices(shape).reshape(2, -1).T / shape * [width, 1], gaussian(sources), 0
    x[133, 0] += moved * width / shape[0]
    for seed in range(12):
        xi = np.random.default_rng(seed).random((sources, 2))
        build = partial(pyibf.Transform, "0", x, xi, amplitude="xi0 - x0 < 0.4", tol=1e-9, method="fourier", seed=seed)
        taken += right_or_refused(build, g, (xi[:, 0] - x[:, :1] < 0.4) @ g, error)
    assert taken >= 6


@pytest.mark.filterwarnings("ignore:.*trace")
@pytest.mark.parametrize(("dead", "sources"), [([100, 101], 213), ([86], 400)])
def test_a_dead_column_of_a_narrow_band_is_not_blamed_on_its_rows(dead, sources, gaussian, error):
    def amplitude(x, xi):
        return np.maximum(1 - abs(x[0] - xi[0]) * 213 / 1.4, 0) * ~np.isin(np.rint(213 * np.asarray(xi[0])), dead)

    xi, g, taken = np.arange(sources) / 213, gaussian(sources), 0
    for seed in range(30):
        x = np.random.default_rng(seed).permutation(213) / 213
        build = partial(pyibf.Transform, "0", x, xi, amplitude=amplitude, tol=1e-9, method="fourier", seed=seed)
        taken += right_or_refused(build, g, amplitude([x[:, None]], [xi]) @ g, error)
    assert taken >= 10


def test_a_kink_that_passes_close_to_a_few_sources_is_right_in_those_entries(gaussian, error):
    x, xi = np.random.default_rng(2).random((3000, 2)), np.indices((80, 6)).reshape(2, -1).T / [4000, 6]
    g, options = gaussian(480), {"tol": 1e-9, "method": "ibf", "expected_applies": 1000}
    for seed in range(8, 14):
        op = pyibf.Transform("0", x, xi, amplitude="abs(xi0 - x0 + 0.2)", seed=seed, **options)
        assert error(op @ g, abs(xi[:, 0] - x[:, :1] + 0.2) @ g) < 1e-9, seed
