"""Gradients against each framework's own differentiation of the dense sum. A framework that is missing is skipped."""

import gc
import importlib
import math
import os
import pathlib
import pickle
import subprocess
import sys
import weakref
from functools import partial

import numpy as np
import pytest
import scipy.sparse.linalg

import pyibf


class Torch:
    def __init__(self):
        self.torch = self.xp = pytest.importorskip("torch")
        self.ours, self.array, self.vmap = (
            importlib.import_module("pyibf.torch"),
            self.torch.tensor,
            self.torch.func.vmap,
        )
        self.grad, self.hessian = self.torch.func.grad, self.torch.func.hessian

    def jvp(self, function, inputs, changes):
        return self.torch.func.jvp(function, tuple(inputs), tuple(changes))[1].resolve_conj()

    def jit(self, function):
        return self.torch.compile(function, backend="aot_eager")

    def gradients(self, loss, *arrays, jit=False):
        leaves = [array.clone().requires_grad_() for array in arrays]
        (self.jit(loss) if jit else loss)(*leaves).backward()
        return [leaf.grad.resolve_conj().numpy() for leaf in leaves]


class Jax:
    def __init__(self):
        self.jax = jax = pytest.importorskip("jax")
        jax.config.update("jax_enable_x64", True)
        self.ours, self.xp, self.array = importlib.import_module("pyibf.jax"), jax.numpy, jax.numpy.asarray
        self.vmap, self.jit, self.grad = jax.vmap, jax.jit, jax.grad
        self.hessian = jax.hessian

    def jvp(self, function, inputs, changes):
        return self.jax.jvp(function, inputs, changes)[1]

    def gradients(self, loss, *arrays, jit=False):
        gradients = self.jax.grad(loss, range(len(arrays)))
        return [np.asarray(each) for each in (self.jit(gradients) if jit else gradients)(*arrays)]


@pytest.fixture(params=[Torch, Jax])
def f(request):
    return request.param()


def relative(found, exact):
    found, exact = np.asarray(found), np.asarray(exact)
    assert found.shape == exact.shape
    return np.linalg.norm(found - exact) / np.linalg.norm(exact)


def dense(xp, phase, amplitude, x, xi, g, c):
    x, xi = x.T[:, :, None], xi.T[:, None]
    return (amplitude(x, xi, c, xp) * xp.exp(2j * np.pi * phase(x, xi, c, xp))) @ (g + 0j)


def fourier(x, xi, c, xp=np):
    return c * (x[0] * xi[0] + x[1] * xi[1])


def curved(x, xi, c, xp=np):
    return xi[1] * xp.sqrt(c + (x[0] - xi[0]) ** 2 + x[1] ** 2)


def damped(x, xi, c, xp=np):
    return xp.exp(-c * x[0]) * (1 + 0.5j * xi[0])


def lattice(*axes):
    return np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, len(axes))


@pytest.mark.parametrize(
    ("method", "phase"),
    [("fourier", fourier), ("auto", fourier)]
    + [(method, curved) for method in ("direct", "delay", "matrix-free", "ibf", "mibf", "skeleton")],
)
def test_every_route(f, method, phase, rng, gaussian):
    x, xi, tol = rng.random((2000, 2)), lattice(rng.random(40), np.linspace(1, 6, 50)), 1e-5
    arrays, data = [f.array(each) for each in (x, xi, gaussian(2000, 2), np.array(1.3))], f.array(gaussian(2000, 2))

    def ours(x, xi, g, c):
        u = f.ours.transform(phase, x, xi, g, amplitude=damped, constants={"c": c}, tol=tol, method=method)
        return (abs(u - data) ** 2).sum()

    exact = f.gradients(lambda *inputs: (abs(dense(f.xp, phase, damped, *inputs) - data) ** 2).sum(), *arrays)
    assert max(map(relative, f.gradients(ours, *arrays), exact)) < 10 * tol


@pytest.mark.parametrize("jit", [False, True])
@pytest.mark.parametrize(("real", "dtype"), [(np.float32, np.complex64), (np.float32, np.float32), (float, float)])
def test_precisions_real_inputs_and_jit(f, real, dtype, jit, rng, gaussian):
    x, xi, g = rng.random(300).astype(real), rng.uniform(0, 9, 200).astype(real), gaussian(200)
    given = x, xi, (g if np.dtype(dtype).kind == "c" else g.real).astype(dtype), np.array(0.7, real)

    def ours(x, xi, g, k):
        u = f.ours.transform("k*x*xi + p*x^2", x, xi, g, constants={"k": k, "p": 2})
        assert ("128" in str(u.dtype)) == (real is float)
        return (abs(u) ** 4).sum()

    def exact(x, xi, g, k):
        return (abs(f.xp.exp(2j * np.pi * (k * x[:, None] * xi + 2 * x[:, None] ** 2)) @ (g + 0j)) ** 4).sum()

    found = f.gradients(ours, *map(f.array, given), jit=jit)
    assert [each.dtype for each in found] == [each.dtype for each in given]
    in_double = [f.array(each.astype(np.result_type(each, np.ones(1)))) for each in given]
    assert max(map(relative, found, f.gradients(exact, *in_double))) < 1e-5


def test_vmap_over_any_input(f, rng, gaussian):
    x, xi, g, c = map(f.array, (rng.random((50, 2)), rng.random((3, 40, 2)), gaussian(2, 3, 40), rng.random(2)))

    def batched(multiply):
        def loss(xi, g, c):
            return (abs(multiply(xi, g, c)) ** 2).sum()

        over_g = f.vmap(f.vmap(multiply, (None, 0, None)), (None, 1, None))(xi[0], g, c[0])
        over_all = f.vmap(f.vmap(multiply, (0, 0, None)), (None, 0, 0))(xi, g, c)
        return (
            over_g,
            over_all,
            f.vmap(f.grad(loss), (0, 0, None))(xi, g[0], c[0]),
            f.vmap(f.grad(loss), (None, 0, None))(xi[0], g[0], c[0]),
        )

    found = batched(lambda xi, g, c: f.ours.transform(curved, x, xi, g, amplitude=damped, constants={"c": c}))
    assert max(map(relative, found, batched(lambda xi, g, c: dense(f.xp, curved, damped, x, xi, g, c)))) < 1e-5


def test_grids_and_tables(f, rng, gaussian):
    nodes, xi, g = np.linspace(0, 1, 5), f.array(rng.random(60)), f.array(gaussian(60))
    cubic, axis = pyibf.Table([nodes, nodes], np.outer(nodes, nodes**3)), np.linspace(0, 1, 30)

    def ours(xi):
        return abs(f.ours.transform(lambda x, xi: 9 * cubic(x[0], xi[0]), pyibf.Grid(axis), xi, g)).sum()

    exact = f.gradients(lambda xi: abs(f.xp.exp(18j * np.pi * f.array(axis)[:, None] * xi**3) @ g).sum(), xi)
    assert relative(f.gradients(ours, xi)[0], exact[0]) < 1e-5


def test_apply_takes_any_operator_to_any_order(f, rng, gaussian):
    transform = pyibf.Transform("x*xi", rng.random(70), np.arange(64), tol=1e-10)
    imaging = pyibf.delay_and_sum("x + xi", rng.uniform(2, 9, 70), np.arange(4), np.arange(16), tol=1e-10)
    for op, g in (
        (transform, gaussian(64)),
        (2j * transform.H @ transform, rng.normal(size=(64, 3))),
        (imaging, rng.normal(size=64)),
    ):
        matrix, g = f.array(op @ np.eye(64)), f.array(g)

        def twice(multiply, g=g):
            slope = f.grad(lambda g: (abs(multiply(g)) ** 4).sum())
            return multiply(g), f.gradients(lambda g: (abs(slope(g)) ** 2).sum(), g)[0]

        found = twice(lambda g, op=op: f.ours.apply(op, g))
        assert ("complex" in str(found[0].dtype)) == (op is not imaging)
        assert (
            max(map(relative, found, twice(lambda g, op=op, matrix=matrix: matrix @ (g if op is imaging else g + 0j))))
            < 1e-8
        )


def test_refusals(f, rng):
    x, g = f.array(rng.random(20)), f.array(rng.random(20))
    for function in lambda x, xi: math.sin(x[0]) * xi[0], lambda x, xi: f.xp.sin(x[0]) * xi[0]:
        with pytest.raises(TypeError, match="the phase cannot be traced"):
            f.ours.transform(function, x, x, g)
    with pytest.raises(TypeError, match="in `constants`"):
        f.gradients(lambda c: f.ours.transform(lambda x, xi: c * x[0] * xi[0], x, x, g).real.sum(), x[0])
    with pytest.raises(ValueError, match=r"g has the shape \(19,\)"):
        f.ours.transform("x*xi", x, x, g[1:])
    with pytest.raises(ValueError, match="the constant c has the shape"):
        f.ours.transform("c*x*xi", x, x, g, constants={"c": x})
    with pytest.raises(TypeError, match="must be real"):
        f.ours.transform("x*xi", x * 1j, x, g)
    with pytest.raises(ValueError, match="sources: coordinate 0 of point 0 is NaN"):
        f.ours.transform("x*xi", x, x * np.nan, g)
    with pytest.raises(NotImplementedError, match="second derivatives"):
        f.gradients(lambda x: f.grad(lambda x: abs(f.ours.transform("x*xi", x, g, g)).sum())(x).sum(), x)


def test_what_would_be_a_wrong_gradient_in_silence(f, rng):
    x, g, speeds = rng.random(20), f.array(rng.random(20)), f.array(np.array([1.3, 0.4]))

    def total(phase, speed, points=x):
        return abs(f.ours.transform(phase, points, points, g, constants={"speed": speed})).sum()

    with pytest.raises(ValueError, match="does not use the constant speed"):
        total(lambda x, xi, sped=1.5: sped * x[0] * xi[0], speeds[0])
    with pytest.raises(TypeError, match="other values"):
        total(lambda x, xi, speed: (speed + np.isscalar(speed)) * x[0] * xi[0], speeds[0])

    def loss(speeds, shift):
        points = x.copy()
        value = f.vmap(lambda speed: total("speed*x*xi", speed, points))(speeds).sum()
        points += shift
        return value

    assert np.array_equal(*(f.gradients(lambda speeds, shift=shift: loss(speeds, shift), speeds) for shift in (0, 0.5)))


def test_jax_differentiates_by_a_plain_number():
    f = Jax()
    slope = f.grad(lambda k: f.ours.transform("k*x*xi", [1.0], [1.0], f.array([1.0]), constants={"k": k}).imag[0])(1.0)
    assert np.isclose(slope, 2 * np.pi)


def in_a_new_process(code, **environment):
    done = subprocess.run([sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_jax_adds_the_gradients_of_what_shards_share():
    pytest.importorskip("jax", "0.6")
    code = """
import jax, jax.numpy as jnp, numpy as np, pyibf.jax
from jax.sharding import Mesh, PartitionSpec as P

def own(x, g, c):
    u = pyibf.jax.transform("c*x*xi", x, np.array([0.0, 1]), g, constants={"c": c})
    return jax.lax.psum((abs(u) ** 2).sum(), "d")

loss = jax.shard_map(own, mesh=Mesh(jax.devices(), ("d",)), in_specs=(P("d"), P(), P()), out_specs=P())
x = np.array([0.1, 0.2, 0.3, 0.4])
by_x, by_g, by_c = jax.jit(jax.grad(loss, (0, 1, 2)))(x, jnp.array([1.0, 2]), 1.0)
assert np.allclose(by_g, [8, 16], rtol=1e-4) and np.isclose(by_c, -19.338, rtol=1e-4), (by_g, by_c)
assert np.allclose(by_x, -8 * np.pi * np.sin(2 * np.pi * x), rtol=1e-4)
"""
    in_a_new_process(code, XLA_FLAGS="--xla_force_host_platform_device_count=2")


def test_a_first_call_from_jit_leaves_tiny_numbers_alone():
    pytest.importorskip("jax")
    code = """
import jax, numpy as np, pyibf, pyibf.jax
x = np.linspace(0, 1, 50)
jax.jit(lambda g: pyibf.jax.transform("x*xi", x, x, g))(x).block_until_ready()
assert np.allclose((pyibf.Transform("0", x, x) @ np.full(50, 1e-310)).real / 1e-310, 50)
"""
    in_a_new_process(code)


def test_jax_keeps_the_precision_of_a_weakly_typed_array_and_frees_operators():
    f, op = Jax(), pyibf.Transform("x*xi", np.linspace(0, 1, 9), np.arange(64))
    g = f.xp.exp(1j * f.xp.arange(64))
    assert f.ours.apply(op, g).dtype == np.complex128

    f.vmap(partial(f.ours.apply, op))(f.xp.stack([g, g]))
    f.jax.jacrev(lambda g, op=op: f.ours.apply(op, g).real)(g.real)
    alive = weakref.ref(op)
    del op
    gc.collect()
    assert alive() is None


def test_another_librarys_operator_gives_what_its_own_product_does(f, rng):
    op, g = pyibf.Transform("x*xi", rng.random(9), np.arange(16)), rng.normal(size=16)
    fft = scipy.sparse.linalg.LinearOperator((16, 16), np.fft.fft, lambda u: 16 * np.fft.ifft(u), dtype=complex)
    # It says that it is real, as PyLops does unless it is told otherwise.
    turn = scipy.sparse.linalg.LinearOperator((16, 16), lambda g: 1j * g, lambda u: -1j * u, dtype=float)
    for each in op @ fft, turn:
        assert relative(f.ours.apply(each, f.array(g)), each @ g) < 1e-12


def test_the_programs_in_the_manual(f):
    page = (pathlib.Path(__file__).parents[3] / "docs/gradients.md").read_text(encoding="utf-8")
    (program,) = [block.split("```")[0] for block in page.split("```py\n")[1:] if f"import {f.ours.__name__}" in block]
    exec(program, {})


def test_other_devices(monkeypatch):
    f = Torch()
    with pytest.raises(ValueError, match="is on meta"):
        f.ours.transform("x*xi", f.torch.ones(3, device="meta"), [1.0], f.torch.ones(1))
    f = Jax()
    g, gpu = f.array([1.0]), type("Device", (), {"platform": "gpu"})()
    monkeypatch.setattr(type(g), "devices", lambda _: {gpu})
    with pytest.raises(ValueError, match="runs on the CPU"):
        f.ours.transform("x*xi", [1.0], [1.0], g)


def test_a_derivative_is_an_operator_that_pickles(rng):
    x, xi, g = rng.random(500), np.arange(300), rng.normal(size=300)
    by_x = pickle.loads(
        pickle.dumps(pyibf.Transform(lambda x, xi: x[0] * xi[0], x, xi, method="fourier").derivative("x0"))
    )
    assert relative(by_x @ g, np.exp(2j * np.pi * np.outer(x, xi)) @ (2j * np.pi * xi * g)) < 4e-6


def test_the_package_loads_neither_framework():
    code = "import sys, pyibf; assert not {'torch', 'jax'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_each_step_of_a_fit_replaces_the_operator_of_the_last(f, rng, monkeypatch):
    replaced, replace = [], pyibf.Transform.replace
    monkeypatch.setattr(pyibf.Transform, "replace", lambda op, **new: replaced.append(1) or replace(op, **new))
    x, g = rng.random((300, 2)), f.array(rng.normal(size=200) + 0j)
    for c in 1.0, 1.1, 7.0:
        xi = f.array(9 * rng.random((200, 2)))
        u = f.ours.transform(
            lambda x, xi, c: fourier(x, xi, c), x, xi, g, constants={"c": f.array(np.array(c))}, tol=1e-8
        )
        assert relative(u, dense(np, fourier, lambda *_: 1, x, np.asarray(xi), np.asarray(g), c)) < 1e-8
    assert len(replaced) >= 2


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("dtype", ["c8", "f4", "c16"])
def test_shaped_arrays_keep_their_precision_and_have_gradients(f, rng, gaussian, dtype, real):
    grid, xi = pyibf.Grid(np.arange(6), np.arange(5)), rng.random((7, 2))
    pixels = np.indices(grid.shape).reshape(2, -1).T
    g = (gaussian(2, 7, 7) if "c" in dtype else rng.normal(size=(2, 7, 7))).astype(dtype)
    op, weights = pyibf.Transform("x0*xi0 + x1*xi1", grid, xi, real=real), f.array(rng.random((6, 5)))

    def exact(g, xi):
        u = ((g + f.array(np.zeros(1, complex))) @ f.xp.exp(2j * np.pi * (xi @ f.array(1.0 * pixels.T)))).reshape(
            2, 7, 6, 5
        )
        return u.real if real else u

    def loss(u):
        return (weights * abs(u + 1) ** 2).sum()

    u = np.asarray(f.ours.apply(op, f.array(g)))
    assert u.dtype == op.apply(g).dtype and relative(u, exact(f.array(g), f.array(xi))) < 1e-5
    assert relative(f.ours.apply(op.H, f.array(u)), op.H.apply(u)) < 1e-6
    assert np.shape(f.ours.apply(op, f.array(g[0]))) == (30, 7)
    assert relative(f.ours.apply(op, f.array(g[0]), shaped=True), u[0]) < 1e-6

    wanted = f.gradients(lambda g, xi: loss(exact(g, xi)), f.array(g), f.array(xi))
    (by_g,) = f.gradients(lambda g: loss(f.ours.apply(op, g)), f.array(g), jit=True)
    assert by_g.dtype == g.dtype and relative(by_g, wanted[0]) < 1e-4
    both = f.gradients(
        lambda g, xi: loss(f.ours.transform("x0*xi0 + x1*xi1", grid, xi, g, real=real)), f.array(g), f.array(xi)
    )
    assert max(map(relative, both, wanted)) < 1e-4


@pytest.mark.parametrize("carrier", [None, 0.7])
@pytest.mark.parametrize("jit", [False, True])
def test_an_image_has_gradients_in_its_traces_points_constants_and_tables(f, carrier, jit, rng):
    nodes, times, xp = np.linspace(0, 1, 5), np.arange(60.0), f.xp
    arrays = rng.normal(size=(2, 6, 60)), rng.random(20), rng.random(6), np.array(12.0), 1 + 0.1 * rng.random(5)
    hats = f.array(np.maximum(0, 1 - 4 * abs(arrays[2][:, None] - nodes)))

    def ours(traces, x, speed, values):
        options = {"constants": {"c": speed}, "tables": {"S": ([nodes], values, "linear")}, "carrier": carrier}
        delay = lambda x, s, c, S: c * S(s[1]) * np.hypot(x[0] - s[0], 2)  # noqa: E731
        stations = pyibf.Grid(np.c_[arrays[2], arrays[2]])
        image = f.ours.delay_and_sum(delay, x, stations, times, traces, weight="1 + x0 * S(xi1)", tol=1e-8, **options)
        return (abs(image) ** 2).sum()

    def exact(traces, x, speed, values, s=f.array(arrays[2])):  # noqa: B008
        delays = speed * (hats @ values) * xp.sqrt((x[:, None] - s) ** 2 + 4)
        terms = (xp.sinc(delays[..., None] - f.array(times)) * traces[:, None]).sum(-1) * (
            1 + x[:, None] * (hats @ values)
        )
        return (abs((terms * xp.exp(2j * np.pi * (carrier or 0) * delays)).sum(-1)) ** 2).sum()

    given = [f.array(arrays[place]) for place in (0, 1, 3, 4)]
    for found, wanted in zip(f.gradients(ours, *given, jit=jit), f.gradients(exact, *given), strict=True):
        assert relative(found, wanted) < 1e-6

    def by_stations(s):
        image = f.ours.delay_and_sum("12 * hypot(x - xi, 2)", arrays[1], s, times, given[0], carrier=carrier, tol=1e-8)
        return (abs(image) ** 2).sum()

    def exactly_by_stations(s):
        delays = 12 * xp.sqrt((given[1][:, None] - s) ** 2 + 4)
        terms = (xp.sinc(delays[..., None] - f.array(times)) * given[0][:, None]).sum(-1)
        return (abs((terms * xp.exp(2j * np.pi * (carrier or 0) * delays)).sum(-1)) ** 2).sum()

    stations = f.array(arrays[2])
    assert relative(f.gradients(by_stations, stations)[0], f.gradients(exactly_by_stations, stations)[0]) < 1e-6


def test_forward_mode_in_every_input(f, rng, gaussian):
    inputs = rng.random((60, 2)), rng.random((50, 2)), gaussian(50, 3), np.array(1.3)
    inputs, changes = (
        [f.array(each) for each in inputs],
        [f.array(np.array(each * rng.normal(size=each.shape))) for each in inputs],
    )

    def ours(x, xi, g, c):
        return f.ours.transform(curved, x, xi, g, amplitude=damped, constants={"c": c}, tol=1e-9)

    exact = partial(dense, f.xp, curved, damped)
    assert relative(f.jvp(ours, inputs, changes), f.jvp(exact, inputs, changes)) < 1e-7
    # With one input alone, and through the adjoint that a gradient applies.
    by_speed = [f.jvp(lambda c, each=each: each(*inputs[:3], c), inputs[3:], changes[3:]) for each in (ours, exact)]
    assert relative(*by_speed) < 1e-7
    slopes = [
        lambda x, xi, each=each: f.grad(lambda g: (abs(each(x, xi, g, inputs[3])) ** 2).sum())(inputs[2])
        for each in (ours, exact)
    ]
    assert relative(*(f.jvp(each, inputs[:2], changes[:2]) for each in slopes)) < 1e-7
    # One forward mode around another.
    mixed = [
        lambda g, each=each: f.jvp(lambda x: each(x, inputs[1], g, inputs[3]), inputs[:1], changes[:1])
        for each in (ours, exact)
    ]
    assert relative(*(f.jvp(each, inputs[2:3], changes[2:3]) for each in mixed)) < 1e-7


def test_forward_mode_of_an_image(f, rng):
    pixels, stations, traces = (
        f.array(rng.random((20, 2)) + 1),
        f.array(rng.random(6)),
        f.array(rng.normal(size=(6, 50))),
    )
    changes = [f.array(rng.normal(size=each.shape)) for each in (pixels, stations)]

    def image(pixels, stations, values=(1.0, 1.0)):
        tables = {"gain": ([[0.0, 3.0]], values, "linear")}
        return f.ours.delay_and_sum(
            "hypot(x0 - xi0, x1)",
            pixels,
            stations,
            np.linspace(0, 4, 50),
            traces,
            weight="gain(x0)",
            tables=tables,
            tol=1e-9,
        )

    ahead, behind = (image(pixels + step * changes[0], stations + step * changes[1]) for step in (1e-5, -1e-5))
    assert relative(f.jvp(image, [pixels, stations], changes), (ahead - behind) / 2e-5) < 1e-4
    with pytest.raises(NotImplementedError, match="only in reverse mode"):
        f.jvp(lambda values: image(pixels, stations, values), [f.array(np.ones(2))], [f.array(np.ones(2))])


def test_the_hessian_of_a_misfit_is_the_normal_operator(f, rng):
    op = pyibf.Transform("x*xi", rng.random(40), np.arange(7), tol=1e-12)
    found = f.hessian(lambda g: (abs(f.ours.apply(op, g) - 1) ** 2).sum())(f.array(rng.normal(size=7)))
    assert relative(found, 2 * (op.normal() @ np.eye(7)).real) < 1e-10


@pytest.mark.parametrize("jit", [False, True])
def test_jax_transposes_and_solves(jit, rng, gaussian):
    f, op, u = Jax(), pyibf.Transform("x*xi", rng.random(90), np.arange(20), tol=1e-12), gaussian(90)
    matrix, normal, run = op @ np.eye(20), op.normal(), f.jit if jit else lambda function: function
    forward, solvers = partial(f.ours.apply, op), f.jax.scipy.sparse.linalg
    for like, part in (gaussian(20), np.asarray), (np.ones(20), np.real):
        assert relative(run(f.jax.linear_transpose(forward, like))(u)[0], part(matrix.T @ u)) < 1e-11

    def by_cg(u):
        return solvers.cg(partial(f.ours.apply, normal), f.ours.apply(op.H, u), tol=1e-12)[0]

    def by_gmres(u):
        return solvers.gmres(lambda g: f.ours.apply(op.H, forward(g)), f.ours.apply(op.H, u), tol=1e-12)[0]

    inverse = np.linalg.pinv(matrix)
    for solve in by_cg, by_gmres:
        assert relative(run(solve)(u), inverse @ u) < 1e-9
        assert relative(run(f.grad(lambda u, solve=solve: solve(u)[3].real))(f.array(u)), inverse[3]) < 1e-9


SPEED = 1.0


def slow(x, xi, c):
    return c * x[0] * xi[0] / SPEED


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("backend", ["eager", "aot_eager"])
def test_torch_compiles_whole_graphs_that_follow_their_inputs(backend, rng, gaussian, monkeypatch):
    f, grid = Torch(), pyibf.Grid(np.arange(4), np.arange(5))

    def compare(function, *calls):
        """The gradients of all calls are taken at once, after the last."""
        f.torch.compiler.reset()
        found = []
        for each in f.torch.compile(function, fullgraph=True, backend=backend), function:
            leaves = [[x.clone().requires_grad_() if f.torch.is_tensor(x) else x for x in call] for call in calls]
            losses = [(abs(each(*call)) ** 2).sum() for call in leaves]
            sum(losses).backward()
            gradients = [x.grad.resolve_conj() for call in leaves for x in call if f.torch.is_tensor(x)]
            found.append([loss.detach() for loss in losses] + gradients)
        assert max(map(relative, *found)) < 1e-5

    ops = [pyibf.Transform("x0*xi0 + x1*xi1", rng.random((count, 2)), grid) for count in (30, 30, 41)]
    images = [f.array(gaussian(count, 4, 5).astype(np.complex64)) for count in (2, 3, 6)]
    compare(lambda op, g: f.ours.apply(op.H, f.ours.apply(op, g).tanh()), *zip(ops, images, strict=True))

    def summed(x, xi, g, c, tol):
        return f.ours.transform(slow, x, xi, g, constants={"c": c}, tol=tol)

    x, g = f.array(rng.random(25)), f.array(gaussian(9))
    compare(
        summed, *[(x, rng.random(9), g, c, 1e-8) for c in (1.0, 2.0, 3.0)], (x[:7], rng.random(5), g[:5], x[0], 1e-9)
    )
    compiled = f.torch.compile(summed, fullgraph=True, backend=backend)
    for speed in 1.0, 2.0:
        monkeypatch.setattr(sys.modules[__name__], "SPEED", speed)
        assert relative(compiled(x, x[:9], g, 1.0, 1e-8), summed(x, x[:9], g, 1.0, 1e-8)) < 1e-7

    closures = [lambda x, xi, c=c: c * x[0] * xi[0] for c in (1, 2)]
    compare(lambda phase, g: f.ours.transform(phase, x, x[:9], g), *[(phase, g) for phase in closures])

    compare(lambda c, g: f.ours.transform(lambda x, xi: c * x[0] * xi[0], x, x[:9], g), (1.0, g), (2.0, g), (3.0, g))

    def image(stations, traces, times, gains):
        tables = {"gain": ([[0.0, 4.0]], gains, "linear")}
        return f.ours.delay_and_sum(
            "hypot(x0 - xi0, x1)", grid, stations, times, traces, weight="gain(x0)", tables=tables
        )

    compare(image, *[(x[:3], f.array(rng.normal(size=(3, 40))), np.linspace(0, end, 40), x[:2]) for end in (6, 7)])
