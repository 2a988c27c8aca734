"""Bounds from the structure of a formula, and the same sum on other points."""

import copy
import pickle

import numpy as np
import pytest

import pyibf


def dot(x, xi):
    return np.sum(x * xi)


def dense(x, xi, c=1.0):
    return np.exp(2j * np.pi * c * np.outer(x, xi))


def test_a_traced_function_has_a_bound_and_is_measured_on_request(rng, gaussian, error):
    x, xi, g = np.arange(-400.0, 400), rng.random(900), gaussian(900)
    bound, measured, unchecked = (pyibf.Transform(dot, pyibf.Grid(x), xi, check=check) for check in (None, True, False))
    assert [op.report.evidence for op in (bound, measured, unchecked)] == ["bound", "measured", None]
    assert bound.report.method == "fourier" and "error under" in repr(bound)
    found = error(bound @ g, dense(x, xi) @ g)
    assert found < bound.report.error <= 1e-6
    assert [bound.check(), unchecked.check(), measured.report.error] == pytest.approx([found] * 3, rel=0.5)
    assert pickle.loads(pickle.dumps(bound)).report.evidence == "bound"


def test_from_kernel_finds_an_exponential_and_a_convolution(rng, gaussian, error):
    x, xi, g = np.arange(700.0), rng.random(700), gaussian(700)
    op = pyibf.Transform.from_kernel(lambda x, xi: np.exp(-2j * np.pi * x[0] * xi[0]) / (1 + xi[0]), x, xi)
    assert (op.report.method, op.report.evidence) == ("fourier", "bound")
    assert error(op @ g, dense(x, -xi) / (1 + xi) @ g) < 1e-6

    def green(x, xi):
        r = np.sqrt(sum((x[axis] - xi[axis]) ** 2 for axis in range(3)))
        return np.where(r > 0, np.exp(9j * r) / r, 0)

    axis, g = np.linspace(0, 1, 10), gaussian(1000)
    op = pyibf.Transform.from_kernel(green, *[pyibf.Grid(axis, axis, axis)] * 2)
    cube = np.stack(np.meshgrid(axis, axis, axis, indexing="ij")).reshape(3, -1)
    with np.errstate(all="ignore"):
        assert error(op @ g, green(cube[:, :, None], cube[:, None]) @ g) < op.report.error < 1e-6
    assert "convolution" in op.report.schedule and op.report.evidence == "bound"


@pytest.mark.parametrize("threads", [1, None])
def test_replace_takes_points_and_constants_and_leaves_the_old_operator(threads, rng, gaussian, error):
    x, xi, other = np.arange(600.0), rng.random(500), rng.random(77)
    old = pyibf.Transform("c*x*xi", pyibf.Grid(x), xi, constants={"c": 1}, tol=1e-9, threads=threads)
    new = old.replace(sources=other, constants={"c": 0.5})
    assert (new.shape, new.target_shape, new.source_shape, new.report.tol) == ((600, 77), (600,), (77,), 1e-9)
    g = gaussian(500)
    for op in new, pickle.loads(pickle.dumps(new)):
        assert error(op @ g[:77], dense(x, other, 0.5) @ g[:77]) < 1e-9
    assert error(new.replace(targets=x[:9]) @ g[:77], dense(x[:9], other, 0.5) @ g[:77]) < 1e-9
    slope = old.derivative("x").replace(sources=other, constants={"c": 0.5})
    assert error(slope @ g[:77], 1j * np.pi * other * dense(x, other, 0.5) @ g[:77]) < 4e-9

    for arguments, words in [
        ({"sources": [0.5, np.nan]}, "sources: .*point 1"),
        ({"targets": np.ones((5, 2))}, "as before"),
        ({"constants": {"k": 1}}, "no constant of this name"),
        ({"sources": 1e12 * xi}, "rounding floor"),
    ]:
        with pytest.raises(ValueError, match=words):
            old.replace(**arguments)
    assert error(old @ g, dense(x, xi) @ g) < 1e-9


def untraceable(x, xi):
    return np.asarray(x[0], float) * xi[0]


@pytest.mark.filterwarnings("ignore::pyibf.SlowKernelWarning")
@pytest.mark.parametrize("method", ["direct", "fourier", "ibf"])
def test_replace_and_check_call_a_function_that_was_not_traced(method, rng, gaussian, error):
    x, xi, g = np.arange(200.0), rng.random(150), gaussian(150)
    old = pyibf.Transform(untraceable, pyibf.Grid(x), rng.random(90), amplitude="c", constants={"c": 1}, method=method)
    new = old.replace(sources=xi, constants={"c": 3})
    assert new.report.evidence == "measured" and new.check() < 1e-6
    for op in new, copy.deepcopy(new):
        assert error(op @ g, 3 * dense(x, xi) @ g) < 1e-6


def test_a_confirmed_trace_is_not_taken_for_another(rng, gaussian, error):
    x, xi, g, calls = np.arange(50.0), rng.random(40), gaussian(40), []

    def build(scale):
        def phase(x, xi):
            calls.append(x)
            return scale() * x[0] * xi[0]

        return pyibf.Transform(phase, x, xi)

    build(lambda: 1.0)
    calls.clear()
    assert error(build(lambda: 1.0) @ g, dense(x, xi) @ g) < 1e-6 and len(calls) == 1
    assert error(build(lambda: 2.0) @ g, dense(x, xi, 2) @ g) < 1e-6
    with pytest.raises(ValueError, match="not pure"):
        build(rng.random)
    for _ in range(2):
        with pytest.warns(UserWarning, match="mean"):
            pyibf.Transform(lambda x, xi: x[0] * (1 + xi[0] - np.mean(xi[0])), x, xi)
