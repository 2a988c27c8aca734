"""Conditions, tables, the method `delay`, and images from traces."""

import copy
import pickle
import shutil
import subprocess
import warnings

import numpy as np
import pylops
import pytest
import scipy.interpolate
import scipy.sparse.linalg

import pyibf

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

X, Z, STATIONS = np.linspace(-1, 1, 30), np.linspace(0.5, 2, 40), np.linspace(-1, 1, 24)
PIXELS = np.stack(np.meshgrid(X, Z, indexing="ij")).reshape(2, -1)
FREQUENCIES = np.linspace(3, 9, 40)
ECHOES = np.stack(np.meshgrid(STATIONS, FREQUENCIES, indexing="ij")).reshape(2, -1)


def delay(x, s):
    return x[1] + np.hypot(x[0] - s[0], x[1])


def aperture(x, s):
    return np.where(np.abs(x[0] - s[0]) < x[1] / 2, 1 / x[1], 0.0)


def transform(phase, **options):
    return pyibf.Transform(phase, pyibf.Grid(X, Z), pyibf.Grid(STATIONS, FREQUENCIES), **options)


def on_all_pairs(function, sources=ECHOES):
    return function(*np.broadcast_arrays(PIXELS[:, :, None], sources[:, None, :]))


@pytest.mark.parametrize(
    "amplitude",
    [
        aperture,
        lambda x, xi: (x[0] > xi[0]) & ~(x[1] >= 1) | (xi[1] == 3) ^ (x[0] != -1),
        lambda x, xi: np.logical_and(x[0] <= 0, np.logical_not(xi[0] < 0)) * 2j,
        lambda x, xi: np.clip(x[0] - xi[0], -0.2, None) + np.clip(x[1], 1, 1.5) + np.clip(xi[0], 0, np.inf),
        lambda x, xi: np.sinc(x[0] - xi[0]) * np.where(xi[0] > 0, 1j, np.sqrt(-xi[0] + 0 * x[0])),
        lambda x, xi: np.all(x > 0.6, axis=0) * 1.0 + np.any(x < xi - 3, axis=0),
        lambda x, xi: np.sum(np.where(x > xi - 3, x, 0), axis=0) + np.linalg.norm(np.clip(x, 0, 1), axis=0),
    ],
)
def test_conditions_trace_to_numpys_values(amplitude, gaussian, error):
    op, g = transform("0", amplitude=amplitude, method="direct", tol=1e-12), gaussian(ECHOES.shape[1])
    with np.errstate(invalid="ignore"):
        assert error(op @ g, on_all_pairs(amplitude) @ g) < 1e-12


def test_a_sum_of_conditions_is_not_traced_since_numpy_means_two_things_by_it():
    with pytest.warns(pyibf.SlowKernelWarning, match="adds conditions"):
        transform("0", amplitude=lambda x, xi: (x[0] > 0) + (xi[0] > 0))


@pytest.mark.parametrize("method", ["direct", "delay", "matrix-free", "ibf"])
def test_the_phase_may_be_nan_where_the_amplitude_is_zero(method, gaussian, error):
    def depth(x, xi):
        return x[1] ** 2 - (x[0] - xi[0]) ** 2

    options = {"amplitude": lambda x, xi: depth(x, xi) > 0, "method": method, "tol": 1e-5}
    op, g = transform(lambda x, xi: xi[1] * np.sqrt(depth(x, xi)), **options), gaussian(ECHOES.shape[1])
    depths = on_all_pairs(depth)
    assert error(op @ g, (depths > 0) * np.exp(2j * np.pi * ECHOES[1] * np.sqrt(abs(depths))) @ g) < 1e-5


def traveltimes(method="cubic"):
    axes = np.linspace(-1, 1, 9), np.geomspace(0.5, 2, 7), np.linspace(-1, 1, 11)
    x, z, s = np.meshgrid(*axes, indexing="ij")
    return axes, delay((x, z), (s,)), pyibf.Table(axes, delay((x, z), (s,)), method)


@pytest.mark.parametrize(("method", "degree"), [("cubic", 3), ("linear", 1)])
def test_a_table_is_scipys_spline_and_is_saved_with_its_operator(method, degree, gaussian, error, tmp_path):
    axes, exact, table = traveltimes(method)
    for axis, (nodes, places) in enumerate(zip(axes, (X, Z, STATIONS), strict=True)):
        exact = scipy.interpolate.make_interp_spline(nodes, exact, degree, axis=axis)(places)
    assert np.allclose(table(X[:, None, None], Z[:, None], STATIONS), exact, rtol=0, atol=1e-13)
    assert pickle.loads(pickle.dumps(table))(0, 1, 0.3) == table(0, 1, 0.3) and np.ndim(table(0, 1, 0.3)) == 0

    op = transform(lambda x, xi: xi[1] * table(x[0], x[1], xi[0]), expected_applies=20)
    matrix = np.exp(2j * np.pi * exact.reshape(-1, len(STATIONS), 1) * FREQUENCIES).reshape(op.shape)
    g = gaussian(op.shape[1])
    assert op.report.method == "delay" and error(op @ g, matrix @ g) < 1e-6
    op.save(tmp_path / "op.ibf")
    named = transform("xi1 * T(x0, x1, xi0)", tables={"T": table}, expected_applies=20)
    for same in pyibf.load(tmp_path / "op.ibf"), pickle.loads(pickle.dumps(op)), named:
        assert np.array_equal(same @ g, op @ g)


@pytest.mark.parametrize("method", ["cubic", "linear"])
def test_a_table_has_six_axes_one_node_complex_values_and_holes(method, rng, gaussian, error, tmp_path):
    axes = [np.linspace(0, 1, count) for count in (4, 2, 5, 3, 4)] + [np.array([7.0])]
    values = rng.normal(size=(4, 2, 5, 3, 4, 1)) + 1j * rng.normal(size=(4, 2, 5, 3, 4, 1))
    table, x, xi = pyibf.Table(axes, values, method), rng.random((30, 3)), rng.random((20, 2))

    def weights(nodes, places):
        degree = min(3 if method == "cubic" else 1, len(nodes) - 1)
        return scipy.interpolate.make_interp_spline(nodes, np.eye(len(nodes)), degree)(places)

    matrix = np.einsum("abcde,ia,ib,ic,jd,je->ij", values[..., 0], *map(weights, axes, [*x.T, *xi.T]))
    assert np.allclose(pickle.loads(pickle.dumps(table))(*x.T[:, :, None], *xi.T, 7), matrix)
    holed = pyibf.Table([np.arange(11) / 10], np.where(np.arange(11) == 9, np.nan, 2.0), method)
    assert np.allclose(holed([0.3, 0.8, 0.85, 0.9, 1]), [2, 2, np.nan, np.nan, 2], equal_nan=True)

    def build(limit):
        amplitude = lambda x, xi: np.where(x[0] < limit, table(*x, *xi, 7), 0)  # noqa: E731
        return pyibf.Transform(lambda x, xi: holed(x[0]) / 2, x, xi, amplitude=amplitude, method="direct")

    build(0.8).save(tmp_path / "op.ibf")
    g = gaussian(20)
    assert error(pyibf.load(tmp_path / "op.ibf") @ g, (x[:, 0] < 0.8) * (matrix @ g)) < 1e-9
    with pytest.raises(ValueError, match="NaN|not finite"):
        build(2)
    with pytest.raises(ValueError, match="complex"):
        pyibf.Transform("T(x0, x1, x2, xi0, xi1, 7)", x, xi, tables={"T": table})


def test_bad_tables_are_refused_by_name():
    axes, values, table = traveltimes()
    for wrong, words in [
        ((axes, values.T), r"shape \(11, 7, 9\)"),
        ((axes[::-1][:1], values[0, 0] * np.nan), r"value at \[0\] is NaN"),
        (([axes[0][::-1]], values[:, 0, 0]), "axis 0 .* increase"),
        ((axes[0], values[:, 0, 0]), "one-dimensional"),
        ((axes, values, "quintic"), "cubic or linear"),
    ]:
        with pytest.raises(ValueError, match=words):
            pyibf.Table(*wrong)
    for phase in "xi1 * T(x0, 2 * x1, xi0)", lambda x, xi: xi[1] * table(x[0], 2 * x[1], xi[0]):
        with pytest.raises(ValueError, match="outside the table, whose axis 1"):
            transform(phase, tables={"T": table})


@pytest.mark.skipif(not shutil.which("ibf"), reason="needs the command on the PATH, where `cargo xtask test` puts it")
@pytest.mark.parametrize(("flag", "method"), [("--table", "cubic"), ("--linear-table", "linear")])
def test_the_command_reads_a_table(flag, method, gaussian, error, tmp_path):
    (axes, values, table), g = traveltimes(method), gaussian(ECHOES.shape[1])
    np.save(tmp_path / "g.npy", g)
    line = f"ibf apply --phase xi1*T(x0,x1,xi0) {flag} T=t.npz --method delay --input g.npy --output u.npy"
    line += " --targets grid:-1:1:30,0.5:2:40 --sources grid:-1:1:24,3:9:40"

    def run(**arrays):
        np.savez_compressed(tmp_path / "t.npz", **arrays)
        return subprocess.run(line.split(), cwd=tmp_path, capture_output=True, text=True).stderr

    named = {f"axis{index}": axis for index, axis in enumerate(axes)}
    assert run(values=np.asfortranarray(values), **named) == ""
    expected = transform("xi1 * T(x0, x1, xi0)", tables={"T": table}, method="direct") @ g
    assert error(np.load(tmp_path / "u.npy").ravel(), expected) < 1e-6
    line = line.replace("xi1*T(x0,x1,xi0)", "xi1*x0 --amplitude T(x0,x1,xi0)")
    assert run(values=1j * values, **named) == ""
    expected = transform("xi1 * x0", amplitude="i * T(x0, x1, xi0)", tables={"T": table}, method="direct") @ g
    assert error(np.load(tmp_path / "u.npy").ravel(), expected) < 1e-6
    assert "axis0 has the shape [9]" in run(values=values.T, **named) and "values, axis0" in run(times=values)


def test_what_auto_builds_for_many_applies_of_an_untraced_function_can_be_saved(gaussian, error, tmp_path):
    with pytest.warns(pyibf.SlowKernelWarning):
        op = transform(lambda x, xi: xi[1] * np.nan_to_num(delay(x, xi)), expected_applies=10_000)
    op.save(tmp_path / "op.ibf")
    g = gaussian(op.shape[1])
    assert op.report.method == "delay" and error(pyibf.load(tmp_path / "op.ibf") @ g, op @ g) < 2e-6


TIMES = 1.5 + 0.02 * np.arange(120)
ARRIVALS = 2.7 + 0.3 * np.sin(5 * STATIONS)


def pulse(t):
    """The analytic signal of each station. It is near zero at both ends of the record, and outside 2 to 14 Hz."""
    return np.exp(-(((t - ARRIVALS) / 0.2) ** 2) + 2j * np.pi * 8 * (t - ARRIVALS))


@pytest.mark.parametrize("method", ["auto", "delay", "matrix-free", "direct"])
def test_an_image_is_the_sum_of_the_traces_at_their_delays(method, error):
    # Many delays lie before the record, and after it.
    exact = np.sum(on_all_pairs(aperture, STATIONS[None]) * pulse(on_all_pairs(delay, STATIONS[None])), axis=1)
    traces, options = pulse(TIMES[:, None]).T, {"weight": aperture, "tol": 1e-7, "method": method}
    op = pyibf.delay_and_sum(delay, pyibf.Grid(X, Z), STATIONS, TIMES, **options)
    assert (op.target_shape, op.source_shape, op.dtype) == ((30, 40), (24, 120), np.float64)
    assert error(op @ traces.real.ravel(), exact.real) < 1e-6 and error(op @ traces.ravel(), exact) < 1e-6

    analytic = pyibf.delay_and_sum(delay, PIXELS.T, pyibf.Grid(STATIONS), TIMES, band=(1, 15), analytic=True, **options)
    assert error(analytic @ traces.real.ravel(), exact) < 1e-6
    baseband = pyibf.delay_and_sum(delay, PIXELS.T, STATIONS, TIMES[::3], carrier=8, **options)
    assert error(baseband @ (traces * np.exp(-2j * np.pi * 8 * TIMES))[:, ::3].ravel(), exact) < 1e-6
    for each, flag in (op, 0), (baseband, 3):
        assert pylops.utils.dottest(pylops.aslinearoperator(each), complexflag=flag, rtol=1e-10)


def test_least_squares_migration_and_pickles(rng, error):
    op = pyibf.delay_and_sum("x1 + hypot(x0 - xi, x1)", pyibf.Grid(X[::3], Z[::4]), STATIONS, np.linspace(0, 6, 200))
    truth = rng.normal(size=100)
    assert error(scipy.sparse.linalg.lsqr(op.H, op.H @ truth, atol=1e-10, btol=1e-10)[0], truth) < 1e-6
    batch = rng.normal(size=(op.shape[1], 3))
    assert np.array_equal(pickle.loads(pickle.dumps(op)) @ batch, op @ batch) and (op @ batch).dtype == np.float64


def test_a_complex_weight_gives_the_complex_sum_of_real_traces(error):
    op = pyibf.delay_and_sum(delay, PIXELS.T, STATIONS, TIMES, weight="exp(i*x0)", tol=1e-7)
    exact = np.exp(1j * PIXELS[0]) * np.sum(pulse(on_all_pairs(delay, STATIONS[None])).real, axis=1)
    assert op.dtype == np.complex128 and error(op @ pulse(TIMES[:, None]).real.T.ravel(), exact) < 1e-6
    assert pylops.utils.dottest(pylops.aslinearoperator(op), complexflag=3, rtol=1e-9)


@pytest.mark.parametrize(
    ("times", "loose"), [(TIMES + 1.8e-4 * np.linspace(-1, 1, 120) ** 2, 0.1), (TIMES.astype(np.float32), 1e-4)]
)
def test_times_are_as_even_as_the_tolerance_needs(times, loose, error):
    with pytest.raises(ValueError, match="of a step from even ones"):
        pyibf.delay_and_sum(delay, PIXELS.T, STATIONS, times, tol=1e-8)
    op = pyibf.delay_and_sum(delay, PIXELS.T, STATIONS, times, tol=loose)
    exact = np.sum(pulse(on_all_pairs(delay, STATIONS[None])).real, axis=1)
    assert error(op @ pulse(times[:, None].astype(float)).real.T.ravel(), exact) < loose


@pytest.mark.parametrize(("unit", "start"), [(1e6, 0), (1e6, 1.5), (1e-6, 1.5)])
def test_times_in_another_unit_than_the_delays_get_a_warning(unit, start):
    with pytest.warns(UserWarning, match="almost no delay falls in the record"):
        pyibf.delay_and_sum(delay, PIXELS.T, STATIONS, unit * (TIMES - 1.5 + start))


def test_a_copy_has_the_constants_of_the_build(rng):
    constants, state, traces = {"c": 1.0}, {"c": 1.0}, rng.normal(size=24 * 120)
    by_text = pyibf.delay_and_sum("(x1 + hypot(x0 - xi, x1))/c", PIXELS.T, STATIONS, TIMES, constants=constants)
    traced = pyibf.delay_and_sum(lambda x, s: delay(x, s) / state["c"], PIXELS.T, STATIONS, TIMES)
    constants["c"] = state["c"] = 1.1
    for op in by_text, traced:
        data = pickle.dumps(op)
        assert all(np.array_equal(same @ traces, op @ traces) for same in (pickle.loads(data), copy.deepcopy(op)))
        with pytest.raises(ValueError, match="damaged"):
            pickle.loads(data.replace(STATIONS[5].tobytes(), np.float64(0.3).tobytes()))


def test_a_copy_is_refused_if_an_untraced_function_has_changed():
    warnings.simplefilter("ignore", pyibf.SlowKernelWarning)
    state = {"c": 1.0}
    op = pyibf.delay_and_sum(lambda x, s: np.interp(x[1], [0, 9], [2, 9]) / state["c"], PIXELS.T, STATIONS, TIMES)
    copy.deepcopy(op)
    state["c"] = 1.1
    with pytest.raises(ValueError, match="gives other values"):
        copy.deepcopy(op)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"times": TIMES**2}, "rise evenly"),
        ({"times": np.delete(np.arange(99.0), 50)}, "out of step is 51"),
        ({"times": TIMES[::-1]}, "rise evenly"),
        ({"times": [1.0]}, "two samples"),
        ({"band": (30, 60)}, "folds onto itself"),
        ({"band": (9, 9)}, "must rise"),
        ({"band": (30, 40), "carrier": 0}, "the band is"),
        ({"start": np.zeros(5)}, r"start has the shape \(5,\)"),
        ({"start": np.nan}, "start is NaN"),
        ({"carrier": np.arange(24), "band": (1, 5)}, "one carrier for all"),
        ({"highest_frequency": "x0", "method": "direct"}, "highest frequency needs"),
        ({"highest_frequency": "sqrt(x0)", "check": True}, "highest frequency is not finite"),
        ({"highest_frequency": "x0 +"}, "highest_frequency: "),
        ({"weight": "1/(x0 + 1)"}, "weight is not finite"),
        ({"tol": 1e-15}, "rounding floor"),
        ({"tol": 2}, "above 0 and below 1"),
        ({"band": 3}, "lowest and the highest"),
        ({"delay": "sqrt(x0)"}, "not finite at x ="),
    ],
)
def test_bad_traces_are_refused(change, words):
    with pytest.raises(ValueError, match=words):
        pyibf.delay_and_sum(**{"delay": delay, "pixels": PIXELS.T, "stations": STATIONS, "times": TIMES} | change)


def test_a_small_patch_in_a_delay_is_found():
    times, pixels = 0.01 * np.arange(300), np.linspace(1, 2, 20_000)
    traces = np.zeros((200, 300))
    traces[77] = np.exp(-(((times - 1.5) / 0.15) ** 2))

    def patched(x, s):
        return np.where((abs(x[0] - pixels[9777]) < 5e-4) & (abs(s[0] - 77) < 0.5), 2.5, x[0])

    image = pyibf.delay_and_sum(patched, pixels, np.arange(200), times) @ traces.ravel()
    assert np.allclose(image, np.exp(-(((patched([pixels], [77]) - 1.5) / 0.15) ** 2)), atol=1e-4)


@pytest.mark.parametrize(
    "mask", ["T(x) > 0", "where(T(x) > 0, 1, 7)", "not T(x)", "x > 0 and T(x)", "x < 0 or T(x) < 3"]
)
def test_a_condition_does_not_hide_a_point_outside_a_table(mask):
    with pytest.raises(ValueError, match="outside the table"):
        pyibf.Transform("x * xi", [0.5, 2], [0], amplitude=mask, tables={"T": pyibf.Table([[0, 1]], [1, 1])})


def test_a_table_may_be_guarded():
    table = pyibf.Table([[0, 1]], [1, 3])
    for amplitude, expected in (
        ("x < 1 and T(x) > 0", [1, 0]),
        ("T(x) < 0 or x > 1", [0, 1]),
        (lambda x, xi: np.where(x[0] < 1, table(x[0]), 5), [2, 5]),
    ):
        op = pyibf.Transform("x * xi", [0.5, 2], [0], amplitude=amplitude, tables={"T": table})
        assert np.allclose(op @ np.ones(1), expected)


def test_the_maximum_of_conditions_is_a_condition():
    def amplitude(x, s):
        return np.maximum(x[0] > 0.99, s[0] < -1) + abs(abs(s[0] - 0.436) < 0.01)

    with pytest.warns(pyibf.SlowKernelWarning, match="adds conditions"):
        op = pyibf.Transform("0 * x * xi", np.linspace(0, 1, 300), np.linspace(0, 1, 40), amplitude=amplitude)
    assert np.isclose((op @ np.eye(40))[-1, 17], 1)


@pytest.mark.parametrize("kind", ["anew", "anew and shuffled", "rounded"])
def test_frequencies_that_start_anew_or_are_rounded_stay_on_the_method_delay(kind, rng, gaussian, error):
    frequencies = 1000 + FREQUENCIES + (kind != "rounded") * 30 * rng.random((24, 1))
    sources = np.stack([ECHOES[0], frequencies.astype(np.float32 if kind == "rounded" else float).ravel()])
    sources = rng.permutation(sources, axis=1) if "shuffled" in kind else sources
    exact = on_all_pairs(lambda x, xi: aperture(x, xi) * np.exp(2j * np.pi * xi[1] * delay(x, xi)), sources)

    def build(tol):
        options = {"amplitude": aperture, "method": "delay", "tol": tol}
        return pyibf.Transform(lambda x, xi: xi[1] * delay(x, xi), PIXELS.T, sources.T, **options)

    tol, g = 1e-3 if kind == "rounded" else 1e-8, gaussian(960)
    assert error(build(tol) @ g, exact @ g) < tol and "directly" not in build(tol).report.schedule
    if kind == "rounded":
        with pytest.raises(ValueError, match="not evenly spaced"):
            build(1e-5)
