"""`apply`: shapes, types and `out`; products of points; real operators."""

import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse.linalg

import pyibf

SINGLE, DOUBLE = ["c8", "f4", "i2", "u1", ">f4", "?"], ["c16", "f8", "i8", ">c16"]
PIXELS = pyibf.Grid(np.linspace(0, 1, 12), np.linspace(0, 1, 9))


def rows(grid):
    picks = np.indices(grid.shape).reshape(len(grid.shape), -1)
    return np.column_stack([axis[pick] for axis, pick in zip(grid.axes, picks, strict=True)])


def phase(x, xi):
    return xi[2] * (x[0] * xi[0] + x[1] * xi[1])


@pytest.fixture
def samples(rng):
    return pyibf.Grid(rng.uniform(-2, 2, (15, 2)), np.linspace(1, 2, 8))


@pytest.fixture
def matrix(samples):
    return np.exp(2j * np.pi * phase(rows(PIXELS).T[:, :, None], rows(samples).T[:, None]))


@pytest.mark.parametrize("method", ["direct", "fourier", "delay", "matrix-free", "ibf", "skeleton"])
@pytest.mark.parametrize("real", [False, True])
def test_every_method_keeps_shapes_and_precision(method, real, samples, matrix, gaussian, error):
    op = pyibf.Transform(phase, PIXELS, samples, tol=1e-5, method=method, real=real)
    op = pickle.loads(pickle.dumps(op))
    assert (op.target_shape, op.source_shape, op.H.source_shape) == ((12, 9), (15, 8), (12, 9))
    for dtype in SINGLE + DOUBLE:
        for batch in (), (2, 5):
            g = 9 * gaussian(*batch, 15, 8)
            g = (g if "c" in dtype else abs(g) * (g.real > 0)).astype(dtype)
            u, exact = op.apply(g), g.reshape(*batch, -1).astype(complex) @ matrix.T
            assert u.shape == (*batch, 12, 9) and u.dtype == np.dtype("fdFD"[2 * (not real) + (dtype in DOUBLE)])
            assert error(u.reshape(exact.shape), exact.real if real else exact) < 1e-5
            back = op.H.apply(u)
            assert back.shape == g.shape and back.dtype == np.result_type(u, np.complex64)
            assert error(back.reshape(*batch, -1), u.reshape(exact.shape) @ matrix.conj()) < 1e-5


def test_out_is_filled_whatever_its_strides_and_a_wrong_one_is_refused(samples, gaussian):
    op, g = pyibf.Transform(phase, PIXELS, samples), gaussian(3, 15, 8).astype("c8")
    for out in np.full((3, 12, 9), np.nan, "c8"), np.full((9, 12, 6), np.nan, "c8").T[::2]:
        assert op.apply(np.asfortranarray(g), out=out) is out and np.array_equal(out, op.apply(g))
    assert op.apply(g[:0]).shape == (0, 12, 9)

    shared, frozen = np.zeros(500, "c8"), np.zeros((3, 12, 9), "c8")
    frozen.flags.writeable = False
    for given, out, kind, words in [
        (g.reshape(3, -1), None, ValueError, r"shape \(3, 120\); give \(15, 8\).*flat vector"),
        (np.moveaxis(g, 0, -1), None, ValueError, "batch axes to the front"),
        (g[0].T, None, ValueError, "reverse order"),
        (g, np.zeros((12, 9), "c8"), ValueError, "out has the shape"),
        (g, np.zeros((3, 12, 9), "c16"), TypeError, "out has the dtype complex128"),
        (g, [], TypeError, "out is a list"),
        (g, frozen, ValueError, "out is read-only"),
        (shared[:360].reshape(g.shape), shared[-324:].reshape(3, 12, 9), ValueError, "out overlaps"),
        (np.ma.masked_less(g.real, 0), None, ValueError, "masked"),
        (g * np.float32("nan"), None, ValueError, "not finite"),
    ]:
        with pytest.raises(kind, match=words):
            op.apply(given, out=out)


@pytest.mark.filterwarnings("error")
def test_a_tolerance_that_single_precision_cannot_hold_is_pointed_out(samples):
    op, g = pyibf.Transform(phase, PIXELS, samples, tol=1e-9), np.ones((15, 8), "f4")
    with pytest.warns(UserWarning, match="single precision, which cannot hold the tolerance 1e-09"):
        assert op.apply(g).dtype == "c8"
    assert (op @ g.ravel()).dtype == op.apply(g.astype(float)).dtype == "c16"


def test_no_copy_of_the_input_is_made(gaussian):
    op = pyibf.Transform("x*xi", np.arange(10), np.linspace(0, 1, 100_000), tol=1e-4)
    for g in gaussian(4, 100_000).astype("c8"), np.ones((4, 100_000), "i2"):
        tracemalloc.start()
        op.apply(g)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < g.nbytes / 10


def test_a_product_is_not_written_out(rng):
    samples = pyibf.Grid(rng.random((2000, 2)), np.arange(512) / 512)
    op = pyibf.Transform("x0*xi0 + x1*xi1 + x2*xi2", pyibf.Grid(*map(np.arange, (8, 8, 512))), samples, tol=1e-4)
    assert op.report.bytes < 20 * op.shape[1] and len(pickle.dumps(op)) < 100_000
    for axes in np.meshgrid(np.arange(20), np.arange(20)), [np.ones((2, 2, 2))], [np.ones((3, 0)), [1]], []:
        with pytest.raises(ValueError, match="shape"):
            pyibf.Grid(*axes)


def test_a_real_operator_solves_and_refuses_complex_values_on_its_targets(rng, gaussian, error):
    op = pyibf.Transform("x*xi", rng.random(300), np.arange(1, 20), real=True, tol=1e-10)
    g = gaussian(19)
    u = op @ g
    assert u.dtype == float and error(op.solve(u, tol=1e-10).values, g) < 1e-8
    assert error(scipy.sparse.linalg.lsmr(op, u, atol=1e-10, btol=1e-10, maxiter=200)[0], g) < 1e-6
    for refused in op.H.apply, op.H.matvec, op.solve:
        with pytest.raises(TypeError, match="real=True"):
            refused(1j * u)


def test_derived_operators_and_images_from_traces_take_shaped_arrays(samples, matrix, gaussian, error):
    op, g = pyibf.Transform(phase, PIXELS, samples), gaussian(2, 15, 8).astype("c8")
    found = (2 * op.H @ op).apply(g)
    assert found.dtype == "c8" and error(found.reshape(2, -1), 2 * g.reshape(2, -1) @ matrix.T @ matrix.conj()) < 1e-5
    assert error(op.T.apply(np.ones((12, 9)) * 1j).ravel(), 1j * matrix.sum(0)) < 1e-5

    image = pyibf.delay_and_sum("1 + hypot(x0 - xi, x1)", PIXELS, np.arange(5) / 5, np.arange(64) / 16, tol=1e-4)
    traces = (900 * gaussian(3, 5, 64)).astype("c8")
    for given, dtype in (traces.real.astype("i2"), "f4"), (traces, "c8"), (traces.real.astype(float), "f8"):
        found = image.apply(given)
        assert found.dtype == dtype and error(found[2].ravel(), image @ given[2].ravel()) < 1e-6
        assert image.H.apply(found).shape == given.shape
