"""Arrays, errors, files, threads and processes."""

import concurrent.futures
import multiprocessing
import os
import pickle
import signal
import sys

import numpy as np
import pytest
import scipy.special

import pyibf

X, XI = np.arange(3000) / 4096, np.arange(-1500.0, 1500.0)


def dawson(x, xi):
    return scipy.special.dawsn(x[0]) * xi[0]


@pytest.fixture(scope="module", params=["direct", "matrix-free", "ibf"])
def op(request):
    return pyibf.Transform("c * x * xi", X, XI, constants={"c": -1}, method=request.param)


def layouts(array):
    yield np.repeat(array, 2, axis=0)[::2]
    yield array[::-1].copy()[::-1]
    yield np.asfortranarray(array)
    yield np.frombuffer(b"\0" + array.tobytes(), array.dtype, offset=1).reshape(array.shape)
    yield array.tolist()
    yield from (array.astype(dtype) for dtype in (">f8", "f4", ">i2", "i8", "f2", np.longdouble))


def test_inputs_of_any_layout(op, rng):
    for shape in (3000,), (3000, 1), (3000, 3):
        g = rng.integers(-9, 9, shape).astype(float)
        for apply in op.dot, op.H.dot:
            clean = apply(g.astype(complex))
            assert clean.shape == shape
            assert all(np.array_equal(apply(other), clean) for other in (*layouts(g), g.astype(">c8")))


def test_points_of_any_layout_are_copied(rng, gaussian):
    x, xi, g = rng.integers(-9, 9, (50, 2)).astype(float), rng.random((40, 2)), gaussian(40)
    op = pyibf.Transform("x0 * xi0 + x1 * xi1", x, xi)
    clean = op @ g
    assert all(np.array_equal(pyibf.Transform(op.report.phase, other, xi) @ g, clean) for other in layouts(x))
    x[:], xi[:] = 0, 0
    assert np.array_equal(op @ g, clean)


def test_points_may_have_any_leading_axes(rng):
    spokes, g = rng.random((6, 11, 2)), rng.random(4)
    shaped, flat = (pyibf.Transform("x0*xi + x1", x, np.arange(4)) for x in (spokes, spokes.reshape(-1, 2)))
    assert np.array_equal(shaped @ g, flat @ g)


def test_grids_and_empty_sets():
    op = pyibf.Transform("x0 * xi + x1", pyibf.Grid([0, 0.25], [0, 0.5, 0.25]), [1])
    assert np.allclose((op @ [1]).reshape(op.target_shape), [[1, -1, 1j], [1j, -1j, -1]], atol=1e-6)
    assert (pyibf.Transform(lambda x, xi: x * xi, [], [1, 2]) @ np.ones(2)).shape == (0,)
    assert np.array_equal(pyibf.Transform("x * xi", [1, 2], []) @ np.ones(0), [0, 0])


@pytest.mark.parametrize(
    ("changes", "kind", "words"),
    [
        ({"targets": [0, np.nan]}, ValueError, "targets: coordinate 0 of point 1 is NaN"),
        ({"sources": np.ones(3, complex)}, TypeError, "sources has the dtype complex128"),
        ({"sources": np.array(["a"])}, TypeError, "dtype <U1"),
        ({"targets": np.ones((2, 30))}, ValueError, "pyibf.Grid"),
        ({"targets": np.ma.masked_less(X, 0.1)}, ValueError, "masked"),
        ({"phase": "x * log(xi)"}, ValueError, "the phase is not finite at x = "),
        ({"amplitude": lambda x, xi: 1 / xi[0]}, ValueError, "the amplitude is not finite"),
        ({"tol": 0}, ValueError, "above 0"),
        ({"tol": 1e-15}, ValueError, "rounding floor"),
        ({"method": "fast"}, ValueError, "choose auto"),
        ({"threads": 0}, ValueError, "threads is 0"),
        ({"order": -1}, ValueError, "order is -1"),
        ({"method": "ibf", "memory_budget": 1e6}, MemoryError, "budget is 1.0 MB"),
        ({"targets": pyibf.Grid(X, X, X)}, ValueError, "more than the limit"),
    ],
)
def test_refusals(changes, kind, words):
    with pytest.raises(kind, match=words):
        pyibf.Transform(**{"phase": "x * xi", "targets": X, "sources": XI} | changes)


def test_bad_inputs(op):
    with pytest.raises(ValueError, match=r"give \(3000,\)"):
        op @ np.ones(7)
    with pytest.raises(ValueError, match="value 5 of input vector 0 is not finite"):
        op.H @ np.where(np.arange(3000) == 5, np.inf, 1)
    with pytest.raises(TypeError, match="dtype object"):
        op @ np.full(3000, None)


def test_files_and_pickles_give_the_same_bits(op, gaussian, tmp_path):
    g, path = gaussian(3000), tmp_path / "op.ibf"
    op.save(path)
    for copy in pyibf.load(path, threads=1), pickle.loads(pickle.dumps(op)):
        assert np.array_equal(copy @ g, op @ g) and repr(copy) == repr(op)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(ValueError, match="cut short"):
        pyibf.load(path)
    with pytest.raises(FileNotFoundError):
        pyibf.load(tmp_path / "none")


@pytest.mark.filterwarnings("ignore::pyibf.SlowKernelWarning")
def test_an_untraced_function_pickles_but_is_not_saved(gaussian, tmp_path):
    op, g = pyibf.Transform(dawson, X[:99], XI[:80], tol=1e-5), gaussian(80)
    assert np.array_equal(pickle.loads(pickle.dumps(op)) @ g, op @ g)
    with pytest.raises(ValueError, match="method `ibf`"):
        op.save(tmp_path / "op.ibf")
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("ignore::pyibf.SlowKernelWarning")
def test_an_untraced_fourier_transform_no_longer_needs_its_function(gaussian, error, tmp_path):
    calls = []

    def phase(x, xi):
        calls.append(1)
        return x[0] * xi[0] * scipy.special.dawsn(xi[0] / 1000)

    op, g = pyibf.Transform(phase, X, XI), gaussian(3000)
    exact = np.exp(2j * np.pi * phase([X[::30, None]], [XI])) @ g
    calls.clear()
    op.save(tmp_path / "op.ibf")
    for copy in op, pyibf.load(tmp_path / "op.ibf"), pickle.loads(pickle.dumps(op)):
        assert copy.report.method == "fourier" and error((copy @ g)[::30], exact) < 1e-6
    assert not calls


def test_the_report_explains_the_choice():
    report = pyibf.Transform("1000 * hypot(x, 1 + xi / 2000)", X, XI, expected_applies=7).report
    by_method = {candidate.method: candidate for candidate in report.candidates}
    assert [name for name, candidate in by_method.items() if candidate.chosen] == [report.method]
    assert by_method["direct"].estimate.apply_seconds > by_method[report.method].estimate.apply_seconds
    assert by_method["ibf"].estimate is None and by_method["ibf"].reason in report.explain()
    assert pickle.loads(pickle.dumps(report)) == report
    with pytest.raises(ValueError, match=r"`fourier` does not fit.*few products"):
        pyibf.Transform("hypot(3000 * x, xi)", X, XI, method="fourier")


def test_eight_threads_share_an_operator(op, gaussian):
    inputs = list(gaussian(16, 3000))
    with concurrent.futures.ThreadPoolExecutor(8) as pool:
        assert np.array_equal(list(pool.map(op.dot, inputs)), [op @ g for g in inputs])


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_can_apply_and_build(op):
    expected = op @ np.ones(3000)

    def child():
        pyibf.Transform("x * xi", X, XI, method="matrix-free")
        sys.exit(0 if np.array_equal(op @ np.ones(3000), expected) else 1)

    process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
    process.start()
    process.join(60)
    assert process.exitcode == 0


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_interrupts_a_build():
    fractions = []

    def progress(stage, fraction):
        if stage == "factoring":
            if not fractions:
                os.kill(os.getpid(), signal.SIGINT)
            fractions.append(fraction)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            pyibf.Transform("x * xi", np.arange(2**17) / 2**17, np.arange(2**17), method="ibf", progress=progress)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert max(fractions) < 0.9


def test_masks_and_shapes_are_refused_in_every_direction(gaussian, error):
    op = pyibf.Transform("x * xi", np.linspace(0, 1, 30), np.arange(20))
    matrix = op @ np.eye(20)
    for view, dense in [(op, matrix), (op.H, matrix.conj().T), (op.T, matrix.T), (op.T.H, matrix.conj())]:
        g, u = gaussian(dense.shape[1]), gaussian(dense.shape[0])
        assert error(view @ g, dense @ g) < 1e-12 and error(u @ view, u @ dense) < 1e-12
    for view in (op, op.H, op.T):
        with pytest.raises(ValueError, match="masked"):
            view @ np.ma.masked_greater(np.arange(view.shape[1]), 5)
        with pytest.raises(ValueError, match=rf"give \({view.shape[1]},\)"):
            view @ np.ones(7)
    with pytest.raises(FileNotFoundError, match="nowhere"):
        pyibf.load("nowhere.ibf")
