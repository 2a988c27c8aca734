"""The normal operator and the weights for density, against dense matrices."""

import pickle

import numpy as np
import pytest

import pyibf


def rows(*axes):
    return np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, len(axes))


def centred(n):
    return np.arange(n) - n // 2


def dense(phase, targets, sources, amplitude=None):
    x, xi = targets.T[:, :, None], sources.T[:, None]
    return (amplitude(x, xi) if amplitude else 1) * np.exp(2j * np.pi * phase(x, xi))


def dot(k, x):
    return -sum(k[axis] * x[axis] for axis in range(len(k)))


def with_chirps(k, x):
    return dot(k, x) + 0.01 * x[0] ** 2 + 3 * np.sin(k[0])


def gains(k, x):
    return (0.2 + k[0] ** 2) * np.exp(-0.02 * x[0] + 0.3j * x[0])


@pytest.mark.parametrize("tol", [1e-2, 1e-5, 1e-11])
@pytest.mark.parametrize("shape", [(2,), (97,), (20, 13), (1, 30), (30, 1), (6, 5, 7)])
@pytest.mark.parametrize(("phase", "amplitude"), [(dot, None), (with_chirps, gains)])
def test_a_nufft_from_a_grid_gives_a_convolution(phase, amplitude, shape, tol, rng, gaussian, error):
    axes, k = [5 + 0.7 * np.arange(n) for n in shape], rng.normal(0, 0.4, (5000, len(shape)))
    matrix, weights = dense(phase, k, rows(*axes), amplitude), rng.random(5000) ** 4
    exact, g = matrix.conj().T * weights @ matrix, gaussian(3, *shape)
    options = {"tol": tol, "method": "fourier", "expected_applies": 1000}
    forward = pyibf.Transform(phase, k, pyibf.Grid(*axes), amplitude=amplitude, **options)
    conjugate = amplitude and (lambda x, k: np.conj(amplitude(k, x)))
    backward = pyibf.Transform(lambda x, k: -phase(k, x), pyibf.Grid(*axes), k, amplitude=conjugate, **options)
    for normal in forward.normal(weights), backward.H.normal(weights):
        assert normal.is_convolution and normal.error <= tol and normal.H is normal
        assert error(normal.apply(g), (g.reshape(3, -1) @ exact.T).reshape(g.shape)) <= normal.error
        found = normal @ np.eye(len(exact))
        assert error(found.conj().T, found) < (1e-6 if tol > 1e-6 else 1e-14)
        if tol > 1e-6:
            single = normal.apply(g.astype(np.complex64))
            assert single.dtype == np.complex64 and error(single, normal.apply(g)) < 1e-6


def test_a_long_axis_is_split(rng, gaussian, error):
    op = pyibf.Transform("x*xi", rng.random(400_000), centred(40_000), tol=1e-8, expected_applies=1000)
    normal, g = op.normal(), gaussian(40_000)
    assert normal.is_convolution and error(normal @ g, op.H @ (op @ g)) < 3e-8


@pytest.mark.parametrize("tol", [1e-3, 1e-7])
@pytest.mark.parametrize("cycles", [0.2, 2])
def test_a_field_map_on_a_mask_gives_a_few_convolutions(cycles, tol, rng, gaussian, error):
    pixels = rows(centred(14), centred(15))
    pixels = rng.permutation(pixels[np.hypot(*pixels.T) < 7.5])
    pixels = np.c_[pixels, 300 + 50 * np.sin(pixels[:, 0] / 3 + pixels[:, 1] ** 2 / 20)]
    samples = np.c_[rng.random((30_000, 2)) - 0.5, 0.01 + np.linspace(0, cycles / 100, 30_000)]
    matrix, weights, g = dense(dot, samples, pixels), rng.random(30_000), gaussian(len(pixels), 2)
    normal = pyibf.Transform(dot, samples, pixels, tol=tol, method="fourier", expected_applies=1000).normal(weights)
    assert normal.is_convolution and error(normal @ g, matrix.conj().T @ (weights[:, None] * (matrix @ g))) < tol


def test_a_function_that_is_not_traced_and_its_file_give_a_convolution(rng, gaussian, error):
    k, x, g = rng.random((4000, 1)), centred(60)[:, None], gaussian(60)
    with pytest.warns(pyibf.SlowKernelWarning):
        op = pyibf.Transform(lambda k, x: np.asarray(dot(k, x), float), k, x, method="fourier", expected_applies=1000)
    exact = dense(dot, k, x).conj().T @ dense(dot, k, x) @ g
    for normal in op.normal(), pickle.loads(pickle.dumps(op.normal())):
        assert normal.is_convolution and error(normal @ g, exact) < 1e-6


@pytest.mark.parametrize("method", ["direct", "matrix-free", "ibf", "skeleton", "fourier"])
def test_a_product_meets_the_tolerance_also_where_the_weights_are(method, rng, gaussian, error):
    x, xi = np.sort(rng.random((1500, 1)), 0), rng.uniform(-100, 100, (1200, 1))

    def phase(x, xi):
        return x[0] * xi[0] + 0.1 * np.sin(3 * x[0]) * np.sqrt(1 + xi[0] ** 2)

    op, matrix, g = pyibf.Transform(phase, x, xi, tol=1e-5, method=method), dense(phase, x, xi), gaussian(1200, 8)
    for weights in np.ones(1500), np.arange(1500) < 20:
        normal = op.normal(weights)
        assert not normal.is_convolution and normal.error <= 1e-5
        assert error(normal @ g, matrix.conj().T * weights @ (matrix @ g)) < 1e-5
    products = g.conj().T @ (normal @ g)
    assert error(products.conj().T, products) < 1e-5


def test_a_real_operator_has_a_real_normal_operator_on_its_targets(rng, gaussian, error):
    x, k, weights = centred(50)[:, None], rng.random((3000, 1)), rng.random(3000)
    matrix, image, g = dense(dot, x, k), rng.normal(size=50), gaussian(3000)
    for method in "fourier", "direct":
        op = pyibf.Transform(dot, x, k, real=True, method=method, expected_applies=1000)
        normal = op.H.normal(weights)
        assert normal.is_convolution == (method == "fourier") and normal.dtype == normal.apply(image).dtype == float
        assert error(normal.apply(image), (matrix * weights @ matrix.conj().T).real @ image) < 1e-6
        assert error(op.normal().apply(g), matrix.conj().T @ (matrix @ g).real) < 1e-6
        with pytest.raises(TypeError, match="real=True"):
            normal.apply(1j * image)


@pytest.mark.parametrize("scale", [1e-140, 1e140])
def test_any_scale_of_the_weights_and_the_input(scale, rng, gaussian, error):
    op = pyibf.Transform("x*xi", rng.random(3000), centred(40), tol=1e-4, method="fourier", expected_applies=1000)
    weights, g = rng.random(3000), gaussian(40)
    assert error(op.normal(scale * weights) @ (scale * g) / scale / scale, op.normal(weights) @ g) < 1e-5
    assert not (op.normal(0 * weights) @ g).any()


def test_bad_weights_are_refused_by_name():
    op = pyibf.Transform("x*xi", np.arange(5.0), np.arange(3.0))
    for call in op.normal, lambda weights: op.solve(np.ones(5), weights=weights):
        for weights, words in ([1, 1, -2, 1, 1], "-2 at index 2"), ([np.nan] * 5, "NaN"), (np.ones(3), r"shape \(3,\)"):
            with pytest.raises(ValueError, match=f"weights.*{words}"):
                call(weights)
        with pytest.raises(TypeError, match="weights has the dtype complex"):
            call(np.ones(5, complex))


def test_empty_sides():
    for op in pyibf.Transform("x*xi", [], [1, 2]), pyibf.Transform("x*xi", [1, 2], []):
        assert not op.normal().apply(np.ones(op.shape[1])).any() and op.density_weights().shape == op.target_shape
        assert op.solve(np.ones(op.shape[0]), weights=1).values.tolist() == [0] * op.shape[1]


def spokes(count, length):
    k = np.outer(np.exp(1j * np.pi * np.arange(count) / count), centred(length) / length).ravel()
    return np.c_[k.real, k.imag]


@pytest.mark.parametrize("method", ["fourier", "direct"])
def test_density_weights_make_the_adjoint_an_inverse(method, rng, error):
    axis = centred(32)
    image = np.exp(-(np.add.outer((axis - 3) ** 2, axis**2) / 40))
    for k, allowed in (spokes(60, 64), 0.02), (rng.normal(0, 0.15, (12_000, 2)), 0.03):
        op = pyibf.Transform(dot, k, pyibf.Grid(axis, axis), amplitude="3 * (1 + x0)", method=method)
        weights = op.density_weights()
        assert weights.min() > 0 and error(op.H.apply(weights * op.apply(image)), image) < allowed


def test_density_weights_of_a_plain_fft_with_a_repeated_sample():
    op = pyibf.Transform("x*xi", centred(16), np.append(np.arange(16), 3) / 16)
    assert np.allclose(16 * op.H.density_weights(), np.where(np.isin(np.arange(17), [3, 16]), 0.5, 1), atol=1e-3)


def test_density_weights_need_a_grid(rng):
    with pytest.raises(ValueError, match="use the adjoint"):
        pyibf.Transform("x*xi", centred(30), rng.random(200)).density_weights()
    with pytest.raises(ValueError, match="whose sources lie on an even grid"):
        pyibf.Transform("x*xi", 30 * rng.random(200), rng.random(200)).density_weights()
