"""Least squares: a whole reconstruction, and the iterations that the preconditioner saves."""

import warnings

import ducc0
import numpy as np
import scipy.fft
from arrays import golden_spokes, noise
from phases import dot, modes
from race import Array, Race, relative
from scipy.sparse.linalg import LinearOperator, cg
from table import print_table

import pyibf


def scene(rng: np.random.Generator, size: int, coils: int) -> tuple[Array, Array]:
    """An image of overlapping discs, and the maps of coils on a ring around it."""
    place = (modes(size)[:, None] + 1j * modes(size)) * 2 / size
    discs = zip(0.3 * noise(rng, (25,), "c16"), 0.3 * rng.random(25), rng.random(25), strict=True)
    image = np.sum([value * (abs(place - centre) < radius) for centre, radius, value in discs], 0)
    maps = (place - 1.7 * np.exp(2j * np.pi * np.arange(coils) / coils)[:, None, None]) ** -2
    return image, (maps / np.linalg.norm(maps, axis=0) if coils > 1 else np.ones_like(maps)).astype("c8")


def scanner(k: Array, size: int, tolerance: float, threads: int | None = None) -> pyibf.Transform:
    grid = pyibf.Grid(modes(size), modes(size))
    return pyibf.Transform(lambda k, x: -dot(k, x), k, grid, tol=tolerance, threads=threads, expected_applies=500)


def sense(rng: np.random.Generator) -> Race:
    """An image of 256² from 24 coils and 200 spokes, until the gradient is down to 1e-3."""
    size, penalty, tolerance, k = 256, 0.02, 1e-3, golden_spokes(200, 512)
    (image, maps), weights = scene(rng, size, 24), np.maximum(np.hypot(*k.T), 1e-3).astype("f4")
    weights *= np.pi / 4 / weights.sum()
    fine = ducc0.nufft.plan(nu2u=True, coord=k, grid_shape=(size, size), epsilon=1e-9, periodicity=1.0)
    signals = (
        fine.u2nu(grid=maps * image + np.complex128(0), forward=True) + 30 * noise(rng, (24, len(k)), "c16")
    ).astype("c8")

    def ours(threads: int) -> tuple[Array, pyibf.Transform]:
        op = scanner(k, size, 1e-4, threads)
        return op.solve(signals, maps=maps, weights=weights, damping=np.sqrt(penalty), tol=tolerance).values, op

    def by_convolution(threads: int) -> Array:
        def onto(side: int, values: Array) -> Array:
            options = {"coord": k.astype("f4"), "epsilon": 1e-4, "nthreads": threads, "periodicity": 1.0}
            return np.asarray(
                ducc0.nufft.plan(nu2u=True, grid_shape=(side, side), **options).nu2u(points=values, forward=False)
            )

        spectrum = scipy.fft.fft2(scipy.fft.ifftshift(onto(2 * size, weights.astype("c8"))), workers=threads).real

        def normal(flat: Array) -> Array:
            total = np.float32(penalty) * flat.reshape(size, size)
            for each in maps:
                # The rows that are all zeros, or not wanted, are not transformed.
                values = each * flat.reshape(size, size)
                for axis in 0, 1:
                    values = scipy.fft.fft(values, 2 * size, axis, overwrite_x=True, workers=threads)
                values = scipy.fft.ifft(values * spectrum, axis=1, overwrite_x=True, workers=threads)[:, :size]
                total += each.conj() * scipy.fft.ifft(values, axis=0, workers=threads)[:size]
            return np.ravel(total)

        matrix = LinearOperator((size**2, size**2), normal, dtype=np.complex64)
        return np.asarray(cg(matrix, np.sum(maps.conj() * onto(size, weights * signals), 0).ravel(), rtol=tolerance)[0])

    def gradient(image: Array) -> float:
        image = image.reshape(size, size).astype(complex)
        misfit = weights * (fine.u2nu(grid=maps * image, forward=True) - signals)
        return float(np.linalg.norm(np.sum(maps.conj() * fine.nu2u(points=misfit, forward=False), 0) + penalty * image))

    first = gradient(np.zeros_like(image))
    return Race(
        tolerance,
        ours,
        {"ours, on SciPy and ducc": by_convolution},
        lambda image: gradient(image) / first,
    )


def iterations(rng: np.random.Generator) -> None:
    """Prints those of a solve on 128² without the circulant and with it, and the error of one weighted adjoint."""
    size, way = 128, np.linspace(0, 1, 3000)
    spiral = (way / 2 * np.exp(2j * np.pi * (4.5 * way + np.arange(16)[:, None] / 16))).ravel()
    patterns = {
        "radial": golden_spokes(200, 256),
        "spiral": np.column_stack([spiral.real, spiral.imag]),
        "random": rng.random((3 * size**2, 2)) - 0.5,
    }
    warnings.simplefilter("ignore")
    rows = []
    for name, k in patterns.items():
        op = scanner(k, size, 1e-6)
        density, row = op.density_weights(), {"samples": name}
        for coils, count in ("1 coil", 1), ("8 coils", 8):
            image, maps = scene(np.random.default_rng(1), size, count)
            signals = op.apply(maps * image)
            for label, weights in ("even", 1 / len(k)), ("density", density):
                solves = (
                    op.solve(signals, maps=maps, weights=weights, damping=0.05, tol=1e-5, preconditioner=each)
                    for each in (None, "circulant")
                )
                row[f"{coils}, {label} weights"] = ", ".join(str(each.iterations) for each in solves)
        rows.append(row | {"one adjoint": f"{relative(op.H.apply(density * op.apply(image)), image):.0%}"})
    print_table("iterations", rows)


RACES = {"sense": sense}
