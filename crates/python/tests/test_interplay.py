"""With SciPy's algebra, PyLops, units, and what earlier releases pickled."""

import datetime
import pathlib
import pickle

import astropy.units
import numpy as np
import pint
import pylops
import pytest
import scipy.sparse.linalg
import scipy.special

import pyibf

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::pyibf.SlowKernelWarning")

X, XI = np.linspace(0, 1, 30) ** 2, np.arange(20.0)
MATRIX = np.exp(2j * np.pi * np.outer(X, XI))
OP = pyibf.Transform("x * xi", X, XI, tol=1e-12)
WEIGHTS = np.diag(np.arange(20.0))
# Each builds the same from an operator and from its matrix.
COMPOSITIONS = {
    "plain": lambda a, w: a,
    "transposed": lambda a, w: a.T.T.T,
    "scaled": lambda a, w: 2 * a,
    "scaled by NumPy": lambda a, w: np.complex128(2j) * a * 3 / 4,
    "negated": lambda a, w: -a,
    "sums": lambda a, w: a + a - 0.5 * a,
    "product": lambda a, w: a.T @ a,
    "with one of SciPy": lambda a, w: (2j * (a @ w)).T,
}
UNITS = {"astropy": astropy.units.km, "pint": pint.UnitRegistry().km}


@pytest.fixture(params=COMPOSITIONS)
def pair(request):
    compose = COMPOSITIONS[request.param]
    return compose(OP, scipy.sparse.linalg.aslinearoperator(WEIGHTS)), compose(MATRIX, WEIGHTS)


def same(values, exact):
    return values.shape == exact.shape and np.allclose(values, exact, rtol=0, atol=1e-10 * np.abs(exact).max())


def test_every_product_has_the_shape_and_values_of_the_matrix(pair, gaussian):
    op, matrix = pair
    for batch in (), (1,), (3,):
        g, u = gaussian(op.shape[1], *batch), gaussian(op.shape[0], *batch)
        assert same(op @ g, matrix @ g) and same(op * g, matrix @ g) and same(op(g), matrix @ g)
        assert same(op.H @ u, matrix.conj().T @ u)
        assert same(u.T @ op, u.T @ matrix) and same(u.T.tolist() @ op, u.T @ matrix)
        forward, adjoint = (op.matmat, op.rmatmat) if batch == (3,) else (op.matvec, op.rmatvec)
        assert same(forward(g), matrix @ g) and same(adjoint(u), matrix.conj().T @ u)
    assert same((op.H @ op) ** 2 @ g, np.linalg.matrix_power(matrix.conj().T @ matrix, 2) @ g)


def test_masks_units_and_shapes_are_noticed_by_every_product(pair):
    op = pair[0]
    rows, cols = op.shape
    products = [
        (op.__matmul__, (cols,)),
        (op.matvec, (cols,)),
        (op.matmat, (cols, 2)),
        (op.rmatvec, (rows,)),
        (op.rmatmat, (rows, 2)),
        (op.H.dot, (rows, 2)),
        ((op.H @ op) ** 2, (cols,)),
        (lambda u: u @ op, (rows,)),
    ]
    for product, shape in products:
        with pytest.raises(ValueError, match="masked"):
            product(np.ma.masked_greater(np.ones(shape).cumsum(axis=0), 5))
        with pytest.warns(UserWarning, match="unit km"):
            product(np.ones(shape) * astropy.units.km)
        for wrong in (7,), (7, 2), (2, shape[0], 1), ():
            with pytest.raises(ValueError, match="has the shape"):
                product(np.ones(wrong))


@pytest.mark.parametrize("unit", UNITS.values(), ids=UNITS)
def test_a_unit_is_not_dropped_in_silence(unit):
    for call in [
        lambda: pyibf.Transform("x * xi", X * unit, XI),
        lambda: pyibf.Transform("x * xi", X, [each * unit for each in XI]),
        lambda: pyibf.Grid(X, X * unit),
        lambda: pyibf.Transform("c * x * xi", X, XI, constants={"c": 2 * unit}),
        lambda: OP.solve(np.ones(30) * unit, damping=1),
    ]:
        with pytest.warns(UserWarning, match="unit (km|kilometer), which is dropped") as caught:
            call()
        assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="the input has the unit"):
        assert same((2 * OP) @ (XI * unit), 2 * MATRIX @ XI)
    assert same(OP @ (XI * unit / unit), MATRIX @ XI)


def test_pylops_batches_stacks_and_sums(gaussian):
    op, diagonal = pylops.aslinearoperator(OP), pylops.Diagonal(np.arange(20.0) + 0j, dtype=complex)
    cases = [
        (op, MATRIX),
        (op.H, MATRIX.conj().T),
        (pylops.aslinearoperator(OP.T), MATRIX.T),
        (pylops.aslinearoperator(2 * OP), 2 * MATRIX),
        (op + 2 * op, 3 * MATRIX),
        (op @ diagonal, MATRIX @ WEIGHTS),
        (pylops.VStack([op, diagonal]), np.vstack([MATRIX, WEIGHTS])),
        (pylops.HStack([op, op]), np.hstack([MATRIX, MATRIX])),
        (pylops.BlockDiag([op, op]), np.kron(np.eye(2), MATRIX)),
        (pylops.Kronecker(op, diagonal, dtype=complex), np.kron(MATRIX, WEIGHTS)),
    ]
    for composed, matrix in cases:
        assert same(composed.todense(), matrix)
        for batch in (), (3,):
            g, u = gaussian(matrix.shape[1], *batch), gaussian(matrix.shape[0], *batch)
            assert same(composed @ g, matrix @ g) and same(composed.H @ u, matrix.conj().T @ u)
    with pytest.raises(ValueError, match="masked"):
        op @ np.ma.masked_greater(XI, 5)


@pytest.mark.parametrize(
    ("points", "kind", "words"),
    [
        (np.ones((2, 30)), ValueError, "transpose"),
        (np.ones((30, 30)), ValueError, "flatten"),
        (np.meshgrid(X, X), ValueError, "Grid"),
        ([np.ma.masked_less(X[:2], 1)] * 3, ValueError, "masked"),
        (np.arange(3).astype("datetime64[D]"), TypeError, r"\(t - t\[0\]\) / np.timedelta64"),
        (np.arange(3).astype("timedelta64[s]"), TypeError, "t / np.timedelta64"),
        ([datetime.datetime(2020, 1, 1)], TypeError, "total_seconds"),
    ],
)
def test_wrong_points_are_told_the_way_out(points, kind, words):
    with pytest.raises(kind, match=words):
        pyibf.Transform("x0 * xi", points, XI)


def test_wrong_inputs_and_phases_are_told_the_way_out():
    for shape, words in ((4, 5), "flatten"), ((4, 5, 3), "flatten"), ((3, 4, 5), "flatten"), ((3, 20), "transpose"):
        with pytest.raises(ValueError, match=words):
            OP @ np.ones(shape)
    for phase in "2i * x * xi", lambda x, xi: (1 + 1j) * x[0] * xi[0]:
        with pytest.raises((TypeError, ValueError), match="in the amplitude"):
            pyibf.Transform(phase, X, XI)


def test_a_solve_under_the_floor_is_refused(gaussian):
    u = gaussian(30)
    with pytest.raises(ValueError, match="rounding floor"):
        OP.solve(u, tol=1e-18)
    assert not OP.solve(u, tol=1e-18, early_stopping=True).converged


@pytest.mark.parametrize("failure", [KeyError, KeyboardInterrupt])
def test_an_exception_ends_a_solve(failure, gaussian):
    calls_left = [10**9]

    def phase(x, xi):
        calls_left[0] -= 1
        if calls_left[0] < 0:
            raise failure
        return scipy.special.dawsn(x[0]) * xi[0]

    op = pyibf.Transform(phase, X, XI, method="direct")
    calls_left[0] = 5
    # A solver that ran on to the last of these iterations would never return.
    with pytest.raises(failure):
        op.solve(gaussian(30), max_iterations=2**60)


def test_pickles_of_release_1_open(gaussian):
    # Written by release 1, and never to be written again. The last holds a function that cannot be traced.
    operators = pickle.loads((pathlib.Path(__file__).parent / "release-1.pickle").read_bytes())
    matrices = [MATRIX, MATRIX, MATRIX.conj().T, MATRIX.T, MATRIX * scipy.special.agm(X[:, None], XI)]
    for op, matrix in zip(operators, matrices, strict=True):
        g = gaussian(matrix.shape[1])
        assert same(op @ g, matrix @ g) and same(pickle.loads(pickle.dumps(2 * op)) @ g, 2 * matrix @ g)


def test_pickles_of_release_2_open(gaussian):
    # Written by release 2, and never to be written again.
    saved = pickle.loads((pathlib.Path(__file__).parent / "release-2.pickle").read_bytes())
    matrices = {
        "fourier": MATRIX,
        "loaded": MATRIX,
        "traced table": MATRIX,
        "from_kernel": np.cos(np.outer(X, XI)),
        "derivative": 2j * np.pi * XI * MATRIX,
        "composed": 2 * MATRIX.conj().T,
        "delay_and_sum": np.hstack([np.eye(4, 8, station) for station in range(3)]),
    }
    for name, matrix in matrices.items():
        g = gaussian(matrix.shape[1])
        assert same(saved[name] @ g, matrix @ g), name
    assert same(saved["table"](X), 2 * X)
    chosen = [candidate for candidate in saved["report"].candidates if candidate.chosen]
    assert [candidate.method for candidate in chosen] == ["direct"] and chosen[0].estimate.apply_seconds > 0
