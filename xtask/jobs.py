"""Sums of several fields, each wanted ten times, with the tools that would otherwise compute them.

pyibf gets each phase as a Python function, with the method left at `auto`. A tool that is called "ours" is a program
that we wrote.
"""

import time
import timeit
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import ducc0
import finufft
import numba
import numpy as np
import scipy.fft
import scipy.interpolate
import scipy.special
from phases import dot, modes
from race import ON_TWO, OURS, Array, Race, relative

import pyibf

Apply = Callable[[Array], Array]
Function = Callable[[Any, Any], Any]

APPLIES = 10
"""The applies that are counted with one set-up."""
CROSSOVER_TURNS = 3
ROWS = 64
"""The targets at which errors are measured."""
SINGLE_FROM = 1e-4
"""The tolerance from which the tools are run in single precision."""
TURNS_OF_CARRIER = np.exp(2j * np.pi * np.arange(4096) / 4096).astype("c8")
"""Fine enough for an error of 4e-4, and small enough for the first cache."""
UNHEARD = 1e30
"""The delay that marks a pixel outside the aperture."""


@dataclass
class Job:
    phase: Function | None
    """None if the amplitude is the whole kernel."""
    targets: Array | tuple[Array, ...]
    """Rows, or the axes of a grid."""
    sources: Array | tuple[Array, ...]
    tolerance: float
    tools: dict[str, Callable[[], Apply]]
    """For each, what sets it up."""
    amplitude: Function | None = None


def as_rows(points: Array | tuple[Array, ...]) -> Array:
    if isinstance(points, tuple):
        return np.column_stack([part.ravel() for part in np.meshgrid(*points, indexing="ij")])
    return points


def dtypes(tolerance: float) -> tuple[str, str]:
    return ("float32", "complex64") if tolerance >= SINGLE_FROM else ("float64", "complex128")


def with_finufft(turns: Array, shape: tuple[int, ...], tolerance: float) -> Apply:
    real, kind = dtypes(tolerance)
    plan = finufft.Plan(1, shape, eps=tolerance, dtype=kind, nthreads=1)
    plan.setpts(*np.array(2 * np.pi * turns.T, real, order="C"))
    return lambda g: np.asarray(plan.execute(np.asarray(g, kind)))


def with_ducc(turns: Array, shape: tuple[int, ...], tolerance: float) -> Apply:
    real, kind = dtypes(tolerance)
    places = np.asarray(turns, real)
    plan = ducc0.nufft.plan(nu2u=True, coord=places, grid_shape=shape, epsilon=tolerance, periodicity=1.0, nthreads=1)
    return lambda g: np.asarray(plan.nu2u(points=np.asarray(g, kind), forward=False))


def onto_grid(sources: Array, shape: tuple[int, ...], tolerance: float, step: float = 1.0) -> Job:
    """The phase x·ξ, for x on a centred grid with this step."""
    tools = {"FINUFFT": with_finufft, "ducc": with_ducc}
    set_ups: dict[str, Callable[[], Apply]] = {
        name: partial(tool, step * sources, shape, tolerance) for name, tool in tools.items()
    }
    return Job(dot, tuple(step * modes(count) for count in shape), sources, tolerance, set_ups)


def periodogram(rng: np.random.Generator) -> Job:
    """100,000 times in eight years of nights, to a million frequencies."""
    days = np.floor(rng.uniform(0, 2922, 100_000)) + rng.uniform(0, 1 / 3, 100_000)
    return onto_grid(days[:, None], (10**6,), 1e-8, step=0.2 / 2922)


def spokes(directions: Array, samples: int) -> Array:
    return np.concatenate([np.outer(modes(samples) / samples, direction) for direction in directions])


def mri_radial(rng: np.random.Generator) -> Job:
    """402 spokes of 512 samples, a golden angle apart, to 256²."""
    angles = np.arange(402) * 2 * np.pi / (1 + np.sqrt(5)) + rng.uniform(0, np.pi)
    return onto_grid(spokes(np.column_stack([np.cos(angles), np.sin(angles)]), 512), (256, 256), 1e-4)


def mri_3d(rng: np.random.Generator) -> Job:
    """8000 spokes of 128 samples, to 96³."""
    height, angle = rng.uniform(-1, 1, 8000), rng.uniform(0, 2 * np.pi, 8000)
    across = np.sqrt(1 - height**2)
    directions = np.column_stack([across * np.cos(angle), across * np.sin(angle), height])
    return onto_grid(spokes(directions, 128), (96, 96, 96), 1e-4)


def mri_field_map(rng: np.random.Generator) -> Job:
    """16 spiral arms of 20 ms, to 256² pixels with a noisy, masked field map."""
    pixels, tolerance = as_rows((modes(256), modes(256))), 1e-4
    hertz = 140 * np.exp(-np.sum((pixels - (30, -10)) ** 2, axis=1) / 600) + np.prod(pixels, axis=1) / 250
    hertz = np.where(np.hypot(*pixels.T) < 115, hertz + rng.normal(0, 2, len(pixels)), 0)
    seconds = np.linspace(0, 0.02, 5000)
    reach = np.sqrt(seconds / 0.02)
    arms = np.outer(np.exp(2j * np.pi * np.arange(16) / 16), reach / 2 * np.exp(16j * np.pi * reach)).ravel()
    k = np.column_stack([arms.real, arms.imag])

    def by_terms() -> Apply:
        """The SVD of exp(2πi f t) on Chebyshev nodes in f gives a few terms, each one NUFFT."""
        nodes = np.polynomial.chebyshev.chebpts1(32)
        middle, half = (hertz.max() + hertz.min()) / 2, np.ptp(hertz) / 2
        exact = np.exp(2j * np.pi * np.outer(middle + half * nodes, seconds))
        at_nodes, sizes, in_time = np.linalg.svd(exact, full_matrices=False)
        kept = sizes > tolerance * sizes[0] / 3
        series = np.polynomial.chebyshev.chebfit(nodes, (at_nodes * sizes)[:, kept], 31)
        at_pixels = (np.polynomial.chebyshev.chebvander((hertz - middle) / half, 31) @ series).T
        terms = list(zip(np.array(at_pixels, "c8", order="C"), np.tile(in_time[kept], 16).astype("c8"), strict=True))
        nufft = with_ducc(k, (256, 256), tolerance)

        def apply(g: Array) -> Array:
            g, image = g.astype("c8"), np.zeros(len(pixels), "c8")
            for after, before in terms:
                image += after * nufft(before * g).ravel()
            return image

        return apply

    samples = np.column_stack([k, np.tile(seconds, 16)])
    return Job(dot, np.column_stack([pixels, hertz]), samples, tolerance, {"ours, on ducc": by_terms})


def wide_field(rng: np.random.Generator) -> Job:
    """A million visibilities of a flat array of 128 antennas over an hour, to 1024², with the w term."""
    latitude, declination, tolerance = -0.47, -0.8, 1e-4
    east, north = rng.normal(0, 250, (2, 128))
    antennas = np.column_stack([-np.sin(latitude) * north, east, np.cos(latitude) * north + rng.normal(0, 1, 128)])
    baselines = np.concatenate([antennas[first] - antennas[first + 1 :] for first in range(127)])
    turned = np.outer(np.exp(1j * np.linspace(-np.pi / 24, np.pi / 24, 123)), baselines[:, 0] + 1j * baselines[:, 1])
    tilted = (turned.real + 1j * baselines[:, 2]) * np.exp(-1j * declination)
    uvw = np.column_stack([turned.imag.ravel(), tilted.imag.ravel(), tilted.real.ravel()])
    step = 0.4 / np.abs(uvw[:, :2]).max()

    def grid(g: Array) -> Array:
        image = {"npix_x": 1024, "npix_y": 1024, "pixsize_x": step, "pixsize_y": step, "divide_by_n": False}
        # At this frequency, a metre is a wavelength.
        data = {"uvw": uvw, "freq": np.array([299_792_458.0]), "vis": g.astype("c8").reshape(-1, 1)}
        return np.asarray(ducc0.wgridder.vis2dirty(**data, **image, epsilon=tolerance, do_wgridding=True, nthreads=1))

    def phase(x: Any, xi: Any) -> Any:
        return dot(x, xi) + xi[2] * (1 - np.sqrt(1 - dot(x, x)))

    return Job(phase, (step * modes(1024),) * 2, uvw, tolerance, {"ducc, real part only": lambda: grid})


def diffraction(rng: np.random.Generator) -> Job:
    """Red light between two parallel grids of 512², 3 cm apart."""
    step, gap, wavelength = 4e-6, rng.uniform(0.03, 0.031), 633e-9

    def phase(x: Any, xi: Any) -> Any:
        return np.sqrt(gap**2 + (x[0] - xi[0]) ** 2 + (x[1] - xi[1]) ** 2) / wavelength

    def amplitude(x: Any, xi: Any) -> Any:
        return gap / (gap**2 + (x[0] - xi[0]) ** 2 + (x[1] - xi[1]) ** 2)

    def by_fft() -> Apply:
        shifts = step * 1024 * np.fft.fftfreq(1024)
        pair = np.ix_(shifts, shifts), (0.0, 0.0)
        spectrum = scipy.fft.fft2(amplitude(*pair) * np.exp(2j * np.pi * phase(*pair)))
        return lambda g: scipy.fft.ifft2(scipy.fft.fft2(g.reshape(512, 512), s=(1024, 1024)) * spectrum)[:512, :512]

    plane = (step * modes(512),) * 2
    return Job(phase, plane, plane, 1e-6, {"ours, on SciPy": by_fft}, amplitude)


@numba.njit(fastmath=True)  # type: ignore[untyped-decorator]
def back_project(image: Array, trace: Array, delays: Array, rate: float, carrier: float) -> None:
    """Adds a periodic baseband trace, interpolated linearly, at the delay of each pixel that hears it."""
    last, finest = len(trace) - 1, len(TURNS_OF_CARRIER)
    for pixel in range(len(image)):
        if delays[pixel] < UNHEARD:
            place = delays[pixel] * rate
            below = np.floor(place)
            first, second = trace[int(below) & last], trace[(int(below) + 1) & last]
            turn = TURNS_OF_CARRIER[int(np.rint(delays[pixel] * carrier * finest)) & (finest - 1)]
            image[pixel] += turn * (first + np.float32(place - below) * (second - first))


def by_back_projection(frequencies: Array, delays: Callable[[], Iterable[Array]]) -> Apply:
    """Keeps the delays of each station, and upsamples its trace at least 16 times."""
    kept, count = list(delays()), len(frequencies)
    size, step = 2 ** int(np.ceil(np.log2(16 * count))), frequencies[1] - frequencies[0]

    def apply(g: Array) -> Array:
        image, spectrum = np.zeros(len(kept[0]), "c8"), np.zeros(size, "c8")
        for of_station, row in zip(kept, g.reshape(len(kept), count), strict=True):
            spectrum[np.arange(count) - count // 2] = row
            trace = scipy.fft.ifft(spectrum, norm="forward")
            back_project(image, trace, of_station, size * step, frequencies[count // 2])
        return image

    return apply


def imaging(delay: Function, pixels: tuple[Array, ...], stations: Array, frequencies: Array, heard: Any = None) -> Job:
    """The sources are rows: a station, and then a frequency."""

    def delays() -> Iterator[Array]:
        for station in stations:
            pair = np.ix_(*pixels), station
            yield (delay(*pair) if heard is None else np.where(heard(*pair), delay(*pair), UNHEARD)).ravel()

    sources = np.column_stack([np.repeat(stations, len(frequencies), axis=0), np.tile(frequencies, len(stations))])
    tools: dict[str, Callable[[], Apply]] = {"ours, in numba": partial(by_back_projection, frequencies, delays)}
    return Job(lambda x, xi: xi[-1] * delay(x, xi), pixels, sources, 1e-3, tools, heard)


def radar(rng: np.random.Generator) -> Job:
    """470 pulses of 420 frequencies in the X band, along four degrees of an uneven circle, to 512²."""
    angles = np.radians(np.linspace(0, 4, 470))
    track = 7e3 * np.column_stack([np.cos(angles), np.sin(angles), np.ones(470)]) + rng.normal(0, 0.2, (470, 3))

    def delay(x: Any, xi: Any) -> Any:
        distance = np.sqrt((x[0] - xi[0]) ** 2 + (x[1] - xi[1]) ** 2 + xi[2] ** 2)
        return (distance - np.sqrt(xi[0] ** 2 + xi[1] ** 2 + xi[2] ** 2)) * (2 / 299_792_458)

    return imaging(delay, (np.linspace(-50, 50, 512),) * 2, track, np.linspace(9.3e9, 9.9e9, 420))


def ultrasound(rng: np.random.Generator, heard: Function | None = None) -> Job:
    """The echoes of a plane wave at 128 elements, from 3 to 8 MHz, to 256 × 512."""
    pixels = np.linspace(-0.02, 0.02, 256), np.linspace(rng.uniform(0.004, 0.005), 0.05, 512)

    def delay(x: Any, xi: Any) -> Any:
        return (x[1] + np.sqrt((x[0] - xi[0]) ** 2 + x[1] ** 2)) / 1540

    return imaging(delay, pixels, 0.3e-3 * modes(128)[:, None], np.linspace(3e6, 8e6, 450), heard)


def aperture(rng: np.random.Generator) -> Job:
    """The same with an f-number of 1.5."""
    return ultrasound(rng, lambda x, xi: 3 * np.abs(x[0] - xi[0]) < x[1])


def migration(rng: np.random.Generator) -> Job:
    """A section of 800 traces, from 5 to 50 Hz, to 400 × 300, with traveltimes from a cubic table of 81 × 31 × 81."""
    nodes = np.linspace(0, 8000, 81), np.linspace(200, 3200, 31), np.linspace(0, 8000, 81)
    pixels, stations = (np.linspace(0, 8000, 400), np.linspace(200, 3200, 300)), np.linspace(0, 8000, 800)
    (x, z, s), growth, frequencies = np.ix_(*nodes), rng.uniform(0.5, 0.7), np.linspace(5, 50, 360)
    times = 2 / growth * np.arccosh(1 + growth**2 * ((x - s) ** 2 + z**2) / (3600 * (1800 + growth * z)))
    table = pyibf.Table(nodes, times)

    def delays() -> Iterator[Array]:
        down, across, along = (
            scipy.interpolate.make_interp_spline(nodes[axis], np.eye(len(nodes[axis])))(places)
            for axis, places in ((1, pixels[1]), (0, pixels[0]), (2, stations))
        )
        return ((across @ layer @ down.T).ravel() for layer in np.einsum("sk,xzk->sxz", along, times, optimize=True))

    tools: dict[str, Callable[[], Apply]] = {"ours, in numba": partial(by_back_projection, frequencies, delays)}
    return Job(lambda x, xi: xi[1] * table(x[0], x[1], xi[0]), pixels, (stations, frequencies), 1e-3, tools)


def hankel(rng: np.random.Generator) -> Job:
    """The discrete Hankel transform of order 0, between 16,384 radii and as many wavenumbers."""
    zeros, window = scipy.special.jn_zeros(0, 16_385), rng.uniform(1, 2)
    radii, wavenumbers = window * zeros[:-1, None] / zeros[-1], zeros[:-1, None] / window

    def by_matrix() -> Apply:
        entries = radii * wavenumbers.T
        scipy.special.j0(entries, out=entries)
        return lambda g: np.asarray((entries @ np.column_stack([g.real, g.imag])) @ np.array([1, 1j]))

    return Job(
        None,
        radii,
        wavenumbers,
        1e-8,
        {"ours, a dense matrix": by_matrix},
        lambda x, xi: scipy.special.j0(x[0] * xi[0]),
    )


FOURIER_JOBS = periodogram, mri_radial, mri_3d, mri_field_map, wide_field, diffraction
JOBS: dict[str, Callable[[np.random.Generator], Job]] = {
    make.__name__.replace("_", "-"): make for make in (*FOURIER_JOBS, radar, ultrasound, aperture, migration, hankel)
}


def transform(job: Job, threads: int, method: str = "auto", **options: Any) -> pyibf.Transform:
    x, xi = (pyibf.Grid(*side) if isinstance(side, tuple) else side for side in (job.targets, job.sources))
    options |= {"tol": job.tolerance, "threads": threads, "expected_applies": APPLIES, "method": method}
    if job.phase is None:
        assert job.amplitude is not None
        return pyibf.Transform.from_kernel(job.amplitude, x, xi, **options)
    return pyibf.Transform(job.phase, x, xi, amplitude=job.amplitude, **options)


def direct_sums(job: Job, rows: Array, g: Array) -> Iterator[complex]:
    sources = as_rows(job.sources).T
    for x in as_rows(job.targets)[rows]:
        entries = np.exp(2j * np.pi * (job.phase(x, sources) % 1)) if job.phase else 1
        yield np.sum(entries * g * (job.amplitude(x, sources) if job.amplitude else 1))


def as_race(job: Job, rng: np.random.Generator) -> Race:
    """Set-up and all applies."""
    g = rng.normal(size=(len(as_rows(job.sources)), 2)) @ np.array([1, 1j])
    rows, fastest = rng.integers(len(as_rows(job.targets)), size=ROWS), dict[str, float]()
    exact = np.array(list(direct_sums(job, rows, g)))

    def applied(tool: str, apply: Apply) -> Array:
        for _ in range(APPLIES):
            start = time.perf_counter()
            u = apply(g)
            fastest[tool] = min(fastest.get(tool, np.inf), time.perf_counter() - start)
        return u

    def ours(threads: int) -> tuple[Array, pyibf.Transform]:
        op = transform(job, threads)
        return applied(OURS if threads == 1 else OURS + ON_TWO, op.matvec), op

    def theirs(tool: str, _threads: int) -> Array:
        return applied(tool, job.tools[tool]())

    def error(u: Array) -> float:
        return relative(u.ravel()[rows], exact if np.iscomplexobj(u) else exact.real)

    return Race(
        job.tolerance,
        ours,
        {tool: partial(theirs, tool) for tool in job.tools},
        error,
        fastest,
        tools_take_threads=False,
    )


def crossover(rng: np.random.Generator) -> None:
    """A hyperbolic Radon transform of ever more traces, by each method that suits it."""
    print(f"\nRadon, 256 frequencies to 512 × 256 at 1e-3: seconds for set-up and {APPLIES} applies")
    pixels, frequencies = (np.linspace(0.5, 4, 512), np.linspace(0.2, 0.7, 256)), np.linspace(2, 34, 256)
    for stations in 2 ** np.arange(5, 14):
        sources = np.sort(rng.uniform(0, 4, stations)), frequencies
        job = Job(lambda x, xi: xi[1] * np.sqrt(x[0] ** 2 + (x[1] * xi[0]) ** 2), pixels, sources, 1e-3, {})
        g, methods = rng.normal(size=stations * len(frequencies)) + 0j, ("delay", "matrix-free", "auto")
        totals = dict.fromkeys(methods, np.inf)
        for method in methods * CROSSOVER_TURNS:
            start = time.perf_counter()
            op = transform(job, 1, method)
            seconds = time.perf_counter() - start + APPLIES * min(timeit.repeat(partial(op, g), number=1, repeat=2))
            totals[method] = min(totals[method], seconds)
        times = ", ".join(f"{method} {seconds:5.2f}" for method, seconds in totals.items())
        ratio = totals["auto"] / min(totals["delay"], totals["matrix-free"])
        print(f"  {stations:4} stations: {times} ({op.report.method}); auto / the faster: {ratio:.2f}", flush=True)
