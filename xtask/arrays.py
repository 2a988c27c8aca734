"""Jobs on arrays as their users hold them: in single precision, in batches, and on grids that fit an FFT.

A tool that is "ours, on" some library is a program that we wrote around that library.
"""

from collections.abc import Callable
from typing import Any

import ducc0
import numpy as np
import scipy.fft
import scipy.special
from jobs import ROWS, as_rows, spokes
from phases import dot, modes
from race import Array, Race, relative

import pyibf

LIGHT = 299_792_458.0


def noise(rng: np.random.Generator, shape: tuple[int, ...], dtype: str) -> Array:
    return rng.normal(size=(*shape, 2)).view(complex)[..., 0].astype(dtype)


def on_rows(rng: np.random.Generator, count: int, exact: Callable[[int], complex]) -> Callable[[Array], float]:
    """The error of an answer with this `count` of values, each of which `exact` can sum."""
    rows = rng.integers(count, size=ROWS // 2)
    values = np.array([exact(row) for row in rows])
    return lambda u: relative(u.ravel()[rows], values)


def golden_spokes(count: int, samples: int) -> Array:
    angles = np.arange(count) * 2 * np.pi / (1 + np.sqrt(5))
    return spokes(np.column_stack([np.cos(angles), np.sin(angles)]), samples)


def wave(rng: np.random.Generator) -> Race:
    """20 steps of a one-way wave through a lens, on 480 × 480."""
    size, steps, tolerance = 480, 20, 1e-4
    place, wavenumber = np.arange(size) / size, np.fft.fftfreq(size, 1 / size)
    x, k, start = as_rows((place, place)).T, as_rows((wavenumber, wavenumber)).T, noise(rng, (size, size), "c8")

    def way(x: Any) -> Any:
        return 0.003 - 0.001 * np.exp(-20 * ((x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2))

    def phase(x: Any, k: Any) -> Any:
        return dot(x, k) + way(x) * np.hypot(k[0], k[1])

    def ours(threads: int) -> tuple[Array, pyibf.Transform]:
        grids = pyibf.Grid(place, place), pyibf.Grid(wavenumber, wavenumber)
        op = pyibf.Transform(phase, *grids, tol=tolerance, threads=threads, expected_applies=steps)
        for _ in range(steps):
            u = op.apply(start)
        return u, op

    def interpolated(threads: int) -> Array:
        """Between five constant speeds, the fewest that meet the tolerance."""
        ways, lengths = way(x).reshape(size, size), np.hypot(*k).reshape(size, size)
        nodes = 0.0025 + 0.0005 * np.cos(np.pi * (np.arange(5) + 0.5) / 5)
        shifts = [np.exp(2j * np.pi * node * lengths).astype("c8") for node in nodes]
        middle = lengths.max() / 2
        weights = [
            np.prod([(ways - other) / (node - other) for other in nodes if other != node], axis=0)
            * np.exp(2j * np.pi * (ways - node) * middle)
            for node in nodes
        ]
        terms = list(zip(np.array(weights, "c8"), shifts, strict=True))
        for _ in range(steps):
            u = np.zeros_like(start)
            for weight, shift in terms:
                u += weight * scipy.fft.ifft2(shift * start, norm="forward", overwrite_x=True, workers=threads)
        return u

    error = on_rows(rng, size**2, lambda row: np.exp(2j * np.pi * phase(x[:, row], k)) @ start.ravel())
    return Race(tolerance, ours, {"ours, on SciPy": interpolated}, error)


def plain_fft(rng: np.random.Generator) -> Race:
    """20 discrete Fourier transforms of 60 × 64 × 72."""
    shape, tolerance = (60, 64, 72), 1e-10
    g = noise(rng, (20, *shape), "c16")

    def ours(threads: int) -> tuple[Array, pyibf.Transform]:
        grids = pyibf.Grid(*map(np.fft.fftfreq, shape)), pyibf.Grid(*map(np.arange, shape))
        op = pyibf.Transform(lambda k, x: -dot(k, x), *grids, tol=tolerance, threads=threads, expected_applies=20)
        return op.apply(g)[-1], op

    exact = np.fft.fftn(g[-1])
    tools = {"SciPy": lambda threads: scipy.fft.fftn(g, axes=(1, 2, 3), workers=threads)[-1]}
    return Race(tolerance, ours, tools, lambda u: relative(u, exact))


def stack_of_stars(rng: np.random.Generator) -> Race:
    """8 coils with 120 spokes in each of 36 planes, onto 160 × 160 × 36."""
    k, across, tolerance = golden_spokes(120, 320), modes(36) / 36, 1e-4
    axes, samples = (modes(160), modes(160), modes(36)), noise(rng, (8, len(k), 36), "c8")

    def ours(threads: int) -> tuple[Array, pyibf.Transform]:
        grids = pyibf.Grid(*axes), pyibf.Grid(k, across)
        op = pyibf.Transform(dot, *grids, tol=tolerance, threads=threads, expected_applies=8)
        return op.apply(samples)[-1], op

    def by_slices(threads: int) -> Array:
        options = {"grid_shape": (160, 160), "epsilon": tolerance, "periodicity": 1.0, "nthreads": threads}
        plan = ducc0.nufft.plan(nu2u=True, coord=k.astype("f4"), **options)
        for coil in samples:
            slices = scipy.fft.ifft(np.fft.ifftshift(coil.T, 0), axis=0, norm="forward", workers=threads)
            image = plan.nu2u(points=np.ascontiguousarray(np.fft.fftshift(slices, 0)), forward=False)
        return np.moveaxis(np.asarray(image), 0, -1)

    def exact(row: int) -> complex:
        x, y, z = (axis[index] for axis, index in zip(axes, np.unravel_index(row, (160, 160, 36)), strict=True))
        return complex(np.exp(2j * np.pi * (k @ (x, y))) @ samples[-1] @ np.exp(2j * np.pi * z * across))

    return Race(tolerance, ours, {"ours, on SciPy and ducc": by_slices}, on_rows(rng, 160 * 160 * 36, exact))


def coils(rng: np.random.Generator) -> Race:
    """16 coils of radial MRI, onto 256 × 256."""
    k, tolerance = golden_spokes(402, 512), 1e-4
    samples, pixels = noise(rng, (16, len(k)), "c8"), as_rows((modes(256), modes(256)))

    def ours(threads: int) -> tuple[Array, pyibf.Transform]:
        op = pyibf.Transform(dot, pyibf.Grid(modes(256), modes(256)), k, tol=tolerance, threads=threads)
        return op.apply(samples)[-1], op

    def with_ducc(threads: int) -> Array:
        options = {"grid_shape": (256, 256), "epsilon": tolerance, "periodicity": 1.0, "nthreads": threads}
        return np.asarray(
            ducc0.nufft.plan(nu2u=True, coord=k.astype("f4"), **options).nu2u(points=samples, forward=False)[-1]
        )

    error = on_rows(rng, len(pixels), lambda row: np.exp(2j * np.pi * (k @ pixels[row])) @ samples[-1])
    return Race(tolerance, ours, {"ducc": with_ducc}, error)


def channels(rng: np.random.Generator) -> Race:
    """An image of 1024 × 1024 from 8000 baselines in 384 channels, its visibilities, and an image of the rest."""
    size, tolerance, hertz = 1024, 1e-4, np.linspace(140e6, 170e6, 384)
    metres = rng.normal(size=(8000, 3)) * (420, 400, 140)
    pixel = LIGHT / (2.5 * hertz[-1] * np.abs(metres[:, :2]).max())
    cosines, visibilities = pixel * modes(size), noise(rng, (len(metres), len(hertz)), "c8")

    def phase(direction: Any, sample: Any) -> Any:
        height = 1 - np.sqrt(1 - direction[0] ** 2 - direction[1] ** 2)
        return (direction[0] * sample[0] + direction[1] * sample[1] + height * sample[2]) * sample[3] / LIGHT

    def cycle(image: Callable[[Array], Array], predict: Callable[[Array], Array]) -> Array:
        dirty = image(visibilities)
        image(visibilities - predict(dirty / np.float32(visibilities.size * dirty.size)))
        return dirty

    def ours(threads: int) -> tuple[Array, pyibf.Transform]:
        grids = pyibf.Grid(cosines, cosines), pyibf.Grid(metres, hertz)
        op = pyibf.Transform(phase, *grids, tol=tolerance, real=True, threads=threads, expected_applies=3)
        return cycle(op.apply, op.H.apply), op

    def with_ducc(threads: int) -> Array:
        options = {"uvw": metres, "freq": hertz, "pixsize_x": pixel, "pixsize_y": pixel, "epsilon": tolerance}
        options |= {"do_wgridding": True, "divide_by_n": False, "nthreads": threads}
        return cycle(
            lambda vis: ducc0.wgridder.vis2dirty(vis=vis, npix_x=size, npix_y=size, **options),
            lambda dirty: ducc0.wgridder.dirty2vis(dirty=dirty, **options),
        )

    def exact(row: int) -> float:
        turns = phase(cosines[list(divmod(row, size))], [*metres.T[:, :, None], hertz])
        return float(np.vdot(np.exp(-2j * np.pi * turns), visibilities).real)

    return Race(tolerance, ours, {"ducc": with_ducc}, on_rows(rng, size**2, exact))


def many_spectra(rng: np.random.Generator) -> Race:
    """5000 spectra of 300 uneven channels, each at 1000 Faraday depths."""
    depths, squares = np.linspace(-1500, 1500, 1000), (LIGHT / np.linspace(0.8e9, 1.1e9, 300)) ** 2
    spectra = noise(rng, (5000, len(squares)), "c16")

    def ours(threads: int) -> tuple[Array, pyibf.Transform]:
        op = pyibf.Transform("-x * xi / pi", depths, squares, threads=threads)
        return op.apply(spectra)[-1], op

    def dense(_threads: int) -> Array:
        return np.asarray((spectra @ np.exp(-2j * squares[:, None] * depths))[-1])

    exact = dense(1)
    return Race(1e-6, ours, {"ours, on NumPy": dense}, lambda u: relative(u, exact), tools_take_threads=False)


def volume_green(rng: np.random.Generator) -> Race:
    """30 applies of the Green's function of the Helmholtz equation, on 150 × 150."""
    size, applies = 150, 30
    axis, g = np.arange(size) / size, noise(rng, (size, size), "c16")
    cells = as_rows((axis, axis)).T

    def green(x: Any, xi: Any) -> Any:
        distance = np.hypot(x[0] - xi[0], x[1] - xi[1])
        return np.where(distance > 0, 0.25j * scipy.special.hankel1(0, 140 * distance), 0)

    def ours(threads: int) -> tuple[Array, pyibf.Transform]:
        grid = pyibf.Grid(axis, axis)
        op = pyibf.Transform.from_kernel(green, grid, grid, threads=threads, expected_applies=applies)
        for _ in range(applies):
            u = op.apply(g)
        return u, op

    def padded(threads: int) -> Array:
        shifts = np.fft.ifftshift(modes(2 * size)) / size
        with scipy.fft.set_workers(threads):
            spectrum = scipy.fft.fft2(green((shifts[:, None], shifts), (0, 0)))
            for _ in range(applies):
                u = scipy.fft.ifft2(spectrum * scipy.fft.fft2(g, spectrum.shape), overwrite_x=True)
        return np.asarray(u[:size, :size])

    error = on_rows(rng, g.size, lambda row: green(cells[:, row], cells) @ g.ravel())
    return Race(1e-6, ours, {"ours, on SciPy": padded}, error)


RACES: dict[str, Callable[[np.random.Generator], Race]] = {
    "wave": wave,
    "plain-fft": plain_fft,
    "stack-of-stars": stack_of_stars,
    "coils": coils,
    "channels": channels,
    "many-spectra": many_spectra,
    "volume-green": volume_green,
}
