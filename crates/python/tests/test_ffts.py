"""Which sums run as plain FFTs, Kronecker products and loops, each against the dense sum."""

import pickle

import numpy as np
import pytest
from numpy.fft import fftfreq

import pyibf
from pyibf import Grid

RNG = np.random.default_rng(3)
A = np.arange
SPOKES = RNG.uniform(-0.5, 0.5, (700, 2))


def rows(points):
    if not isinstance(points, Grid):
        return np.reshape(points, (len(points), -1))
    picks = np.indices(points.shape).reshape(len(points.shape), -1)
    return np.column_stack([axis[pick] for axis, pick in zip(points.axes, picks, strict=True)])


def dot(x, xi):
    return sum(x[axis] * xi[axis] for axis in range(len(x)))


def wave(x, k):
    return dot(x, k) + 0.01 * (1 + 0.3 * np.sin(6 * x[0] * x[1])) * np.hypot(k[0], k[1])


def tilted(x, k):
    return dot(x, k) + 0.01 * np.sqrt((1 + x[0] / 3) * k[0] ** 2 + (1 + x[1] / 2) * k[1] ** 2)


def opaque(function):
    """The same, but so that it cannot be traced."""
    return lambda x, xi: function(np.asarray(x, float), np.asarray(xi, float))


def assert_right(op, phase, x, xi, tol, amplitude=lambda x, xi: 1):
    x, xi = rows(x).T[:, :, None], rows(xi).T[:, None]
    matrix = amplitude(x, xi) * np.exp(2j * np.pi * phase(x, xi))
    for side, dense in (op, matrix), (op.H, matrix.conj().T):
        g = RNG.normal(size=(dense.shape[1], 10)).view(complex)
        assert np.linalg.norm(side @ g - dense @ g) < tol * np.linalg.norm(dense @ g)


SQUARE, WAVENUMBERS = Grid(A(36) / 36, A(30) / 30), Grid(fftfreq(36, 1 / 36), fftfreq(30, 1 / 30))
FORMS = {
    "the order of np.fft": (dot, SQUARE, WAVENUMBERS, "a plain FFT of 36 × 30"),
    "a prime length, falling": (lambda x, xi: -dot(x, xi), A(211)[::-1], A(211) / 211, "a plain FFT of 211"),
    "padded and offset": (dot, A(300) + 0.5, fftfreq(900)[:700] + 0.01, "a plain FFT of 900"),
    "longer than its period": (dot, A(900) - 50, A(256) / 256, "a plain FFT of 256"),
    "every third frequency": (dot, A(500), 3 * A(500) / 500, "a plain FFT of 500"),
    "shuffled, with holes": (dot, RNG.permutation(600)[:400], A(600) / 600, "a plain FFT of 600"),
    "a mask of rows": (dot, rows(WAVENUMBERS)[RNG.random(1080) < 0.4], SQUARE, "a plain FFT of 36 × 30"),
    "a Fresnel transform": (lambda x, xi: (x[0] - xi[0]) ** 2 / 800, A(400) + 1e4, A(400) + 1e4, "a plain FFT of 400"),
    "axes that change places": (lambda x, k: x[0] * k[1] + x[1] * k[0], SQUARE, Grid(A(30), A(36)), "FFT of 36 × 30"),
    "four axes": (dot, Grid(*[A(6)] * 4), Grid(*[A(6) / 6] * 4), "a plain FFT of 6 × 6 × 6 × 6"),
    "a zoom": (dot, A(1000), 0.1 + 0.000137 * A(1000), "a chirp-z transform|a NUFFT"),
    "a small zoom": (dot, Grid(A(12), A(40)), Grid(0.0137 * A(14), A(40) / 40), "40 times a matrix of 12 × 14"),
    "uneven axes": (dot, Grid(*9 * RNG.random((2, 20))), Grid(*RNG.random((2, 25))), "times a matrix of 20 × 25"),
    "a stack of stars": (dot, Grid(A(30), A(30), A(4)), Grid(SPOKES, fftfreq(4)), "4 times a NUFFT with a grid"),
    "an axis that is not read": (lambda x, xi: x[1] * xi[0], Grid(A(3), A(400)), A(400) / 400, "a matrix of 3 × 1"),
    "a wave": (wave, SQUARE, WAVENUMBERS, "terms, each a plain FFT of 36 × 30"),
}


@pytest.mark.parametrize("tol", [1e-3, 1e-5, 1e-9])
@pytest.mark.parametrize("name", FORMS)
def test_a_formula_gets_its_form_and_a_bound(name, tol):
    phase, x, xi, words = FORMS[name]
    op = pyibf.Transform(phase, x, xi, tol=tol, method="fourier")
    assert op.report.evidence == "bound" and any(each in op.report.schedule for each in words.split("|"))
    assert_right(op, phase, x, xi, op.report.error + op.report.floor)


@pytest.mark.filterwarnings("ignore::pyibf.SlowKernelWarning")
@pytest.mark.parametrize("phase", [opaque(dot), opaque(wave), tilted])
def test_samples_find_a_plain_fft_too(phase):
    op = pickle.loads(pickle.dumps(pyibf.Transform(phase, SQUARE, WAVENUMBERS, tol=1e-5, method="fourier")))
    assert "a plain FFT of 36 × 30" in op.report.schedule
    assert_right(op, phase, SQUARE, WAVENUMBERS, 1e-5)


@pytest.mark.filterwarnings("ignore::pyibf.SlowKernelWarning")
@pytest.mark.parametrize("off", [1e-13, 1e-9, 1e-6, 1e-3])
def test_axes_that_only_nearly_fit_an_fft(off):
    moved = A(800) / 800
    moved[517] += off
    for xi in moved, A(800) / 800 * (1 + off):
        for phase in dot, opaque(dot):
            assert_right(pyibf.Transform(phase, A(800), xi, tol=1e-6, method="fourier"), dot, A(800), xi, 1e-6)


@pytest.mark.parametrize("coils", [16, 17, 40])
def test_many_terms_stay_on_the_fourier_route(coils):
    def amplitude(x, xi):
        return np.cos(x[0] * (xi[1] + 1) / 90)

    x, xi = A(3000), Grid(RNG.random(100), A(coils))
    op = pyibf.Transform("x*xi0", x, xi, amplitude=amplitude, tol=1e-5, method="fourier")
    assert op.report.schedule.startswith(f"{coils} NUFFTs")
    assert_right(op, lambda x, xi: x[0] * xi[0], x, xi, 1e-5, amplitude)


FILM, FRAMES = Grid(A(4), A(20), A(20)), np.column_stack([RNG.integers(1, 6, len(SPOKES)), SPOKES])


@pytest.mark.parametrize("method", ["auto", "direct", "fourier", "matrix-free"])
@pytest.mark.parametrize(
    ("amplitude", "xi", "slices"),
    [
        (lambda x, xi: x[0] == xi[0], FRAMES, 3),
        (lambda x, xi: np.where(abs(x[0] - xi[0]) < 0.5, 1 + x[1] * xi[0], 0), FRAMES, 3),
        (lambda x, xi: -(2 + xi[1]) * (xi[0] == x[0]), Grid(A(4), SPOKES[:200]), 4),
        (lambda x, xi: x[0] // 2 == xi[0] // 2, Grid(A(4), SPOKES[:200]), 2),
        (lambda x, xi: abs(x[0] - xi[0]) < 1.5, FRAMES, None),
    ],
)
def test_a_coordinate_that_must_be_equal_makes_a_loop(amplitude, xi, slices, method):
    def phase(x, xi):
        return x[1] * xi[1] + x[2] * xi[2]

    op = pyibf.Transform(phase, FILM, xi, amplitude=amplitude, tol=1e-5, method=method)
    for each in op, pickle.loads(pickle.dumps(op)), op.replace(targets=FILM):
        assert (f"a loop over {slices} slices" if slices else "chosen") in each.report.explain()
        assert ("loop" in each.report.explain()) == bool(slices)
        assert_right(each, phase, FILM, xi, 1e-5, amplitude)
    assert_right(op.derivative("x1"), phase, FILM, xi, 4e-5, lambda x, xi: derivative(amplitude, x, xi))


def derivative(amplitude, x, xi):
    moved = x + np.array([0, 1, 0])[:, None, None]
    return 1.0 * amplitude(moved, xi) - amplitude(x, xi) + 2j * np.pi * xi[1] * amplitude(x, xi)
