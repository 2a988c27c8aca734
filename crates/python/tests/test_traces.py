"""Images from traces, against the definition of a trace in the manual."""

import pickle

import numpy as np
import pytest
import scipy.special

import pyibf

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

X, Z, STATIONS = np.linspace(-1, 1, 13), np.linspace(0.5, 2, 17), np.linspace(-1, 1, 9)
PIXELS = np.stack(np.meshgrid(X, Z, indexing="ij")).reshape(2, -1)
STEP, SAMPLES = 0.02, 110
# Some delays lie before the record, some after it, and some past its fade.
TIMES = 1.3 + STEP * np.arange(SAMPLES)


def delay(x, s):
    return x[1] + np.hypot(x[0] - s[0], x[1])


def aperture(x, s):
    return np.where(np.abs(x[0] - s[0]) < x[1] / 1.3, 1 / x[1], 0.0)


def on_pairs(function, pixels=PIXELS, stations=STATIONS):
    return function(*np.broadcast_arrays(pixels[:, :, None], np.atleast_2d(stations)[:, None, :]))


def matrix(delays, weights=1.0, *, band=None, start=0.0, carrier=None, analytic=False):
    """It has a row for each pixel. The record is too short for a narrow band to lengthen the fade."""
    centre = np.ravel(0.0 if carrier is None else carrier)
    whole = (0, 0.5) if carrier is None else (-0.5, 0.5)
    low, high = whole if band is None else (np.array(band) - centre[0]) * STEP
    delays = np.clip(np.where(weights == 0, 0, delays), -1e3, 1e3)
    time = (delays - TIMES[0] - start) / STEP
    fade = scipy.special.betainc(9, 9, np.clip(1 - np.maximum(-time, time - (SAMPLES - 1)) / 32, 0, 1))
    lag = time[..., None] - np.arange(SAMPLES)
    response = (high - low) * np.sinc((high - low) * lag) * np.exp(1j * np.pi * (low + high) * lag)
    if carrier is None:
        response = 2 * (response if analytic else response.real)
    factors = weights * fade * (1 if carrier is None else np.exp(2j * np.pi * centre * delays))
    return (factors[..., None] * response).reshape(len(delays), -1)


def noise(rng, shape, is_complex):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape) if is_complex else rng.normal(size=shape)


RECORDS = {
    "real": {},
    "analytic": {"analytic": True},
    "band": {"band": (4, 11)},
    "below its band": {"band": (52, 73)},
    "below its band, mirrored": {"band": (25, 50), "analytic": True},
    "baseband": {"carrier": 61.0},
    "baseband with a band": {"carrier": 61.0, "band": (50, 66)},
    "starts": {"start": 0.3 * np.sin(np.arange(9))},
    "starts and carriers": {"start": 0.3 * np.sin(np.arange(9)), "carrier": 40 + 3.3 * np.arange(9)},
}


@pytest.mark.parametrize("record", RECORDS)
@pytest.mark.parametrize(
    ("method", "tol"),
    [("delay", 1e-2), ("delay", 1e-4), ("delay", 1e-7), ("delay", 1e-11), ("direct", 1e-8), ("matrix-free", 1e-4)],
)
def test_white_noise_meets_the_tolerance(record, method, tol, rng, error):
    exact = matrix(on_pairs(delay), on_pairs(aperture), **RECORDS[record])
    options = {"weight": aperture, "method": method, "tol": tol} | RECORDS[record]
    for applies in (1, 1000) if method == "delay" else (1,):
        op = pyibf.delay_and_sum(delay, PIXELS.T, STATIONS, TIMES, expected_applies=applies, **options)
        assert op.dtype == exact.dtype and op.check() <= tol and op.report.error <= tol
        for vectors in 1, 21:
            traces, image = (noise(rng, (size, vectors), op.dtype.kind == "c") for size in op.shape[::-1])
            assert error(op @ traces, exact @ traces) < tol and error(op.H @ image, exact.conj().T @ image) < tol
            assert op.report.evidence == "measured" or error(op @ traces, exact @ traces) <= op.report.error + 1e-13


@pytest.mark.parametrize("method", ["fourier", "auto", "ibf"])
def test_white_noise_meets_the_tolerance_for_a_radon_transform(method, rng, error):
    def offset(x, s):
        return 2.4 + x[0] * np.cos(s[0]) + (x[1] - 1) * np.sin(s[0])

    op = pyibf.delay_and_sum(offset, pyibf.Grid(X, Z), 3 * STATIONS, TIMES, method=method, tol=1e-5)
    traces = rng.normal(size=op.shape[1])
    assert error(op @ traces, matrix(on_pairs(offset, stations=3 * STATIONS)) @ traces) < 1e-5


def test_auto_hands_a_large_radon_transform_to_ffts(rng, error):
    axis, angles = np.linspace(-1, 1, 400), np.linspace(0, 3, 1500)
    op = pyibf.delay_and_sum("2.4 + x0*cos(xi) + x1*sin(xi)", pyibf.Grid(axis, axis), angles, TIMES, tol=1e-3)
    traces = rng.normal(size=op.source_shape)
    exact = matrix(2.4 + axis[::50, None] * np.cos(angles) + axis[7] * np.sin(angles)) @ traces.ravel()
    assert op.report.method == "fourier" and "delay" in op.report.explain()
    assert error(op.apply(traces)[::50, 7], exact) < 1e-3


@pytest.mark.parametrize("method", ["delay", "direct"])
@pytest.mark.parametrize("far", [40.0, 1e30, np.inf, -np.inf])
def test_one_more_pixel_changes_no_other_however_far_its_delay(method, far, rng, error):
    def with_void(x, s):
        return np.where(x[1] > 2.5, far, delay(x, s))

    traces, pixels = rng.normal(size=(9, SAMPLES)), np.vstack([PIXELS.T, [0, 3]])
    options = {"method": method, "tol": 1e-8, "band": (3, 20)}
    image = pyibf.delay_and_sum(with_void, pixels, STATIONS, TIMES, **options).apply(traces)
    without = pyibf.delay_and_sum(delay, PIXELS.T, STATIONS, TIMES, **options).apply(traces)
    assert error(image[:-1], without) < 2e-8 and image[-1] == 0


@pytest.mark.parametrize("dtype", [np.int16, np.float32, np.complex64])
@pytest.mark.parametrize("frames", [(), (3,), (4,), (5, 14)])
@pytest.mark.parametrize("record", ["real", "baseband"])
def test_frames_are_read_as_they_are(dtype, frames, record, rng, error):
    op = pyibf.delay_and_sum(delay, pyibf.Grid(X, Z), STATIONS, TIMES, weight=aperture, tol=1e-4, **RECORDS[record])
    exact = matrix(on_pairs(delay), on_pairs(aperture), **RECORDS[record])
    traces = (3000 * noise(rng, (*frames, 9, SAMPLES), dtype == np.complex64)).astype(dtype)
    image = op.apply(traces)
    assert image.dtype == (np.float32 if record == "real" and dtype != np.complex64 else np.complex64)
    assert error(image.reshape(*frames, -1), traces.reshape(*frames, -1) @ exact.T) < 1e-4
    assert error(op.H.apply(image).reshape(*frames, -1), image.reshape(*frames, -1) @ exact.conj()) < 1e-4
    with pytest.raises(ValueError, match="reverse order"):
        op.apply(np.zeros((SAMPLES, 9), dtype))


def test_frames_and_stations_of_any_size_keep_their_accuracy(rng, error):
    op = pyibf.delay_and_sum(delay, PIXELS.T, STATIONS, TIMES, tol=1e-3)
    sizes, traces = 10.0 ** np.arange(-200, 201, 50)[:, None, None], rng.normal(size=(9, 9, SAMPLES))
    exact = traces.reshape(9, -1) @ matrix(on_pairs(delay)).T
    assert error(op.apply(sizes * traces) / sizes[:, 0], exact) < 1e-3
    assert not op.apply(0 * traces).any()


@pytest.mark.parametrize("method", ["cubic", "linear"])
@pytest.mark.parametrize("as_rows", [False, True])
def test_shots_and_receivers_share_their_tables(method, as_rows, rng, error):
    shots, nodes = STATIONS[::2], (X, Z, STATIONS)
    legs = 0.3 + np.hypot(X[:, None, None] - STATIONS, Z[:, None]) + 0.01 * rng.random((13, 17, 9))
    table, pairs = (
        pyibf.Table(nodes, legs, method),
        np.stack(np.meshgrid(shots, STATIONS, indexing="ij")).reshape(2, -1),
    )
    order = rng.permutation(45)[:40] if as_rows else np.arange(45)
    stations = pairs.T[order] if as_rows else pyibf.Grid(shots, STATIONS)
    op = pyibf.delay_and_sum(lambda x, s: table(*x, s[0]) + table(*x, s[1]), pyibf.Grid(X, Z), stations, TIMES)
    traces = rng.normal(size=op.shape[1])
    delays = (legs[:, :, ::2, None] + legs[:, :, None, :]).reshape(-1, 45)[:, order]
    assert error(op @ traces, matrix(delays) @ traces) < 1e-6


def test_each_transmit_may_form_its_own_line(rng, error):
    def leg(x, s):
        return x[1] + np.hypot(x[1] * np.sin(x[0]) - s[1], x[1] * np.cos(x[0]))

    stations = np.stack(np.meshgrid(X, STATIONS, indexing="ij")).reshape(2, -1)
    op = pyibf.delay_and_sum(leg, pyibf.Grid(X, Z), pyibf.Grid(X, STATIONS), TIMES, weight="x0 == xi0", check=True)
    exact = matrix(on_pairs(leg, stations=stations), PIXELS[0][:, None] == stations[0])
    traces, image = rng.normal(size=op.shape[1]), rng.normal(size=op.shape[0])
    assert error(op @ traces, exact @ traces) < 1e-6 and error(op.H @ image, image @ exact) < 1e-6


@pytest.mark.parametrize("record", ["real", "analytic"])
def test_a_pair_passes_nothing_over_its_highest_frequency_and_all_under_a_third(record, rng, error):
    times, pixels = np.arange(4000.0), np.c_[2000 + rng.random(200), np.geomspace(0.02, 2, 200)]
    op = pyibf.delay_and_sum("x0 + xi", pixels, [0], times, highest_frequency=lambda x, s: x[1], **RECORDS[record])
    for frequency in 0.03, 0.1, 0.4:
        tone = np.exp(-(((times - 2000) / 400) ** 2)) * np.cos(2 * np.pi * frequency * times)
        exact = np.exp(-(((pixels[:, 0] - 2000) / 400) ** 2)) * np.cos(2 * np.pi * frequency * pixels[:, 0])
        image, kept = (op @ tone).real, pixels[:, 1] > 3 * frequency
        assert error(image[kept], exact[kept]) < 1e-4 and abs(image[pixels[:, 1] < 0.9 * frequency]).max() < 1e-4
    traces, image = rng.normal(size=4000), rng.normal(size=200)
    assert np.isclose(np.vdot(image, op @ traces), np.vdot(op.H @ image, traces), rtol=1e-12) and op.check() < 1e-6


@pytest.mark.parametrize("record", ["real", "analytic", "below its band", "baseband", "starts"])
def test_filtered_pairs_are_the_same_in_either_precision(record, rng, error):
    options = {"weight": "abs(x0 - xi) < x1", "highest_frequency": "30 * x1 / abs(x0 - xi) - 30"} | RECORDS[record]
    pixels = pyibf.Grid(np.linspace(-1, 1, 40), np.linspace(0.5, 2, 40))
    exact = pyibf.delay_and_sum(delay, pixels, STATIONS, TIMES, tol=1e-9, check=True, **options)
    traces, image = rng.normal(size=(5, 9, SAMPLES)), rng.normal(size=(40, 40))
    for applies in 1, 100:
        op = pyibf.delay_and_sum(delay, pixels, STATIONS, TIMES, tol=1e-4, expected_applies=applies, **options)
        assert "single" in op.report.schedule and error(op.H.apply(image), exact.H.apply(image)) < 1e-4
        assert error(op.apply(traces), exact.apply(traces)) < 1e-4 > error(op.apply(traces[0]), exact.apply(traces[0]))


@pytest.mark.parametrize("method", ["auto", "direct"])
@pytest.mark.parametrize("record", ["band", "starts and carriers"])
@pytest.mark.parametrize("stations", [STATIONS, pyibf.Grid(STATIONS), pyibf.Grid(np.c_[STATIONS, STATIONS], [1])])
def test_an_image_is_saved_and_replaced(method, record, stations, rng, error, tmp_path):
    extra = {"highest_frequency": "9*c + x0"} if (method, record) == ("auto", "band") else {}
    options = RECORDS[record] | extra | {"weight": "W(x0)", "method": method}
    tables = [{"W": pyibf.Table([X], values)} for values in (1 + X**2, 2 + X)]

    def build(pixels, c, tables):
        text = "c*(x1 + hypot(x0 - xi0, x1))"
        return pyibf.delay_and_sum(text, pixels, stations, TIMES, constants={"c": c}, tables=tables, **options)

    op, other = build(pyibf.Grid(X, Z), 1.0, tables[0]), build(PIXELS.T[::2], 1.1, tables[1])
    op.save(tmp_path / "op.ibf")
    loaded, traces = pyibf.load(tmp_path / "op.ibf"), rng.normal(size=op.source_shape)
    for same in op, loaded, pickle.loads(pickle.dumps(loaded)), pickle.loads(pickle.dumps(op)):
        assert isinstance(same, pyibf.DelayAndSum) and np.array_equal(same.apply(traces), op.apply(traces))
        replaced = same.replace(pixels=PIXELS.T[::2], constants={"c": 1.1}, tables=tables[1])
        for each in replaced, pickle.loads(pickle.dumps(replaced)):
            assert np.array_equal(each.apply(traces), other.apply(traces))
    if record != "band":
        with pytest.raises(ValueError, match="9 values for 3 stations"):
            op.replace(sources=np.zeros((3, len(op.source_shape) * 2 - 3)))


def test_least_squares_finds_the_image_that_explains_the_traces(rng, error):
    op = pyibf.delay_and_sum(delay, pyibf.Grid(X[::3], Z[2:10]), STATIONS, TIMES, tol=1e-9)
    traces = rng.normal(size=op.source_shape)
    exact = matrix(on_pairs(delay)).reshape(13, 17, -1)[::3, 2:10].reshape(40, -1)
    image = op.H.solve(traces, tol=1e-9).values
    assert (image.shape, image.dtype) == ((5, 8), np.float64)
    assert error(image.ravel(), np.linalg.lstsq(exact.T, traces.ravel(), rcond=None)[0]) < 1e-6
    assert error(op.apply(op.solve(image, tol=1e-9).values), image) < 1e-6


@pytest.mark.parametrize("record", ["real", "analytic", "below its band", "starts and carriers"])
@pytest.mark.parametrize("variable", ["c", "w", "x1", "xi0"])
def test_derivatives_are_those_of_the_definition(record, variable, rng, error):
    def exact(step):
        x, s, moved = (
            PIXELS + step * (variable == "x1") * np.c_[[0, 1]],
            STATIONS + step * (variable == "xi0"),
            1 + step,
        )
        width = on_pairs(
            lambda x, s: np.maximum(0, (moved if variable == "w" else 1) * x[1] - abs(x[0] - s[0] + 0.01)), x, s
        )
        return matrix((moved if variable == "c" else 1) * on_pairs(delay, x, s), width, **RECORDS[record])

    options = {"weight": "max(0, w*x1 - abs(x0 - xi0 + 0.01))", "constants": {"c": 1, "w": 1}} | RECORDS[record]
    op = pyibf.delay_and_sum("c*(x1 + hypot(x0 - xi0, x1))", PIXELS.T, STATIONS, TIMES, **options)
    slope, traces, image = (exact(1e-7) - exact(-1e-7)) / 2e-7, rng.normal(size=op.shape[1]), rng.normal(size=221)
    derivative = op.derivative(variable)
    assert error(derivative @ traces, slope @ traces) < 4e-6 and derivative.check() < 4e-6
    assert error(derivative.H @ image, image @ slope.conj()) < 4e-6


@pytest.mark.parametrize("record", ["real", "starts and carriers"])
@pytest.mark.parametrize("method", ["cubic", "linear"])
def test_the_gradient_in_a_table_is_that_of_the_definition(record, method, rng):
    nodes = np.linspace(-1, 1, 5), np.linspace(0.5, 2, 4)

    def parts(values):
        table = pyibf.Table(nodes, values, method)
        slowness = lambda x, s: (table(*x) + table((x[0] + s[0]) / 2, x[1]) + table(s[0], 0.5)) / 3  # noqa: E731
        return table, lambda x, s: delay(x, s) * slowness(x, s), lambda x, s: aperture(x, s) * table(*x) ** 2

    values, change = 1 + 0.05 * rng.random((5, 4)), rng.normal(size=(5, 4))
    table, with_table, weight = parts(values)
    op = pyibf.delay_and_sum(with_table, PIXELS.T, STATIONS, TIMES, weight=weight, **RECORDS[record])
    traces, v = noise(rng, (2, 9, SAMPLES), True), noise(rng, (2, 221), True)

    def value(values):
        exact = matrix(*map(on_pairs, parts(values)[1:]), **RECORDS[record])
        return np.vdot(v, traces.reshape(2, -1) @ exact.T).real

    slope = (value(values + 1e-7 * change) - value(values - 1e-7 * change)) / 2e-7
    assert np.isclose(np.sum(op.table_gradient(table, traces, v) * change), slope, rtol=1e-5)
    moved = op.replace(tables={table: parts(values + 0.01 * change)[0]})
    assert np.isclose(np.vdot(v, moved.apply(traces)).real, value(values + 0.01 * change), rtol=1e-4)
    with pytest.raises(ValueError, match="no table of this operator"):
        moved.table_gradient(table, traces, v)


@pytest.mark.parametrize(("pixels", "stations"), [(np.zeros((0, 2)), STATIONS), (PIXELS.T, [])])
def test_an_image_may_be_empty(pixels, stations):
    op = pyibf.delay_and_sum(delay, pixels, stations, TIMES, check=True)
    assert not op.apply(np.ones(op.source_shape)).any() and not op.H.apply(np.ones(op.target_shape)).any()


def test_a_band_that_is_cut_at_half_the_rate_gets_a_warning():
    with pytest.warns(UserWarning, match="is cut there"):
        pyibf.delay_and_sum(delay, PIXELS.T, STATIONS, TIMES, band=(24.9, 49))


@pytest.mark.parametrize(
    ("text", "weight"),
    [
        ("2 + x0 * xi / 9", "(-1)^xi"),
        ("2.4 * (-1)^xi + x0", None),
        ("2 + x0 * xi / 9", "where(sqrt(x0 - 20)^2 >= 0, 0, 1)"),
        ("where(abs(sqrt(-x0)) >= 0, 500, 2 + x0)", None),
        ("2 + x0 * xi / 9", "1 / (2 - xi) > 0"),
        ("where(x0 > 0.3, 1e30, 2 + x0)", "x0 < 0.3"),
        ("2 + x0 + 0 * H(x0)", "isfinite(H(x0))"),
    ],
)
def test_no_block_is_skipped_that_counts(text, weight, rng, error):
    tables = {"H": pyibf.Table([X], np.where(np.arange(13) == 8, np.nan, 1.0))}
    arguments, traces = (text, np.linspace(-1, 1, 300), np.arange(2.0, 34), TIMES), rng.normal(size=(32, SAMPLES))
    ops = [pyibf.delay_and_sum(*arguments, weight=weight, tables=tables, method=each) for each in ("delay", "direct")]
    assert error(*(op.apply(traces) for op in ops)) < 2e-6 and ops[0].check() < 1e-6


@pytest.mark.parametrize("text", ["1000 + abs(sqrt(x0))", "1000 + T(2 * x0)"])
def test_a_far_delay_that_is_not_a_number_is_refused(text):
    with pytest.raises(ValueError, match="not finite|outside the table"):
        pyibf.delay_and_sum(text, X, STATIONS, TIMES, tables={"T": pyibf.Table([X], X)})


def test_a_weight_may_be_told_from_the_holes_of_a_table(rng, error):
    table, traces = pyibf.Table([X], np.where(np.arange(13) == 8, np.nan, 2 + X)), rng.normal(size=9 * SAMPLES)
    exact = matrix(np.nan_to_num(table(X))[:, None], 1.0 * (np.arange(13) != 8)[:, None] * np.ones(9))
    for weight in lambda x, s: np.isfinite(table(x[0])), lambda x, s: np.where(np.isnan(table(x[0])), 0, 1):
        op = pyibf.delay_and_sum(lambda x, s: table(x[0]), X, STATIONS, TIMES, weight=weight)
        assert error(op @ traces, exact @ traces) < 1e-6


@pytest.mark.parametrize("method", ["delay", "matrix-free"])
def test_a_narrow_spot_of_weight_keeps_its_accuracy(method, rng, error):
    def spot(x, s):
        return np.exp(-((x[0] - 0.37) ** 2 + (x[1] - 0.61) ** 2) / 0.01**2)

    axis, traces = np.linspace(0, 1, 256), rng.normal(size=(9, SAMPLES))
    op = pyibf.delay_and_sum(delay, pyibf.Grid(axis, axis), STATIONS, TIMES, weight=spot, tol=1e-3, method=method)
    near = np.stack(np.meshgrid(axis[84:104], axis[146:166], indexing="ij")).reshape(2, -1)
    exact = matrix(on_pairs(delay, near), on_pairs(spot, near)) @ traces.ravel()
    assert error(op.apply(traces)[84:104, 146:166].ravel(), exact) < 1e-3


def test_strong_pairs_outside_the_record_do_not_drown_those_in_it(rng, error):
    def build(growth, method):
        return pyibf.delay_and_sum("3 + 2 * x + xi", X, [0], TIMES, weight=f"exp({growth} * x)", method=method)

    traces = rng.normal(size=SAMPLES)
    assert error(build(10, "direct") @ traces, build(10, "delay") @ traces) < 2e-6
    with pytest.raises(ValueError, match="outweigh"):
        build(60, "direct")


@pytest.mark.parametrize("weight", [None, aperture, lambda x, s: x[0] > s[0]])
def test_many_pixels_read_finer_traces_with_fewer_samples(weight, rng, error):
    pixels = np.stack([rng.uniform(-1, 1, 20_000), rng.uniform(0.5, 2, 20_000)])
    op = pyibf.delay_and_sum(delay, pixels.T, STATIONS, TIMES, weight=weight, tol=1e-3, method="delay")
    some, traces = pixels[:, ::50], rng.normal(size=op.shape[1])
    exact = matrix(on_pairs(delay, some), 1.0 if weight is None else 1.0 * on_pairs(weight, some)) @ traces
    assert "read with 4 samples" in op.report.schedule and error((op @ traces)[::50], exact) < op.report.error
