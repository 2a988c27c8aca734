"""Fourier sums that are wanted once, so that set-up is most of the work."""

from collections.abc import Callable
from functools import partial

import ducc0
import finufft
import numpy as np
from jobs import ROWS, as_rows
from phases import dot, modes
from race import Array, Race, relative

import pyibf

Points = Array | tuple[Array, ...]
Tools = dict[str, Callable[[Array, int], Array]]


def one_sum(rng: np.random.Generator, x: Points, xi: Points, tolerance: float, tools: Tools) -> Race:
    """The phase x·ξ. A tuple has the axes of a grid. A tool takes a flat input and a number of threads."""
    targets, sources = as_rows(x), as_rows(xi)
    g, rows = rng.normal(size=2 * len(sources)).view(complex), rng.integers(len(targets), size=ROWS)
    exact = np.array([np.exp(2j * np.pi * (sources @ targets[row])) @ g for row in rows])

    def ours(threads: int) -> tuple[Array, pyibf.Transform]:
        first, second = (pyibf.Grid(*side) if isinstance(side, tuple) else side for side in (x, xi))
        op = pyibf.Transform(dot, first, second, tol=tolerance, threads=threads)
        return op @ g, op

    return Race(
        tolerance,
        ours,
        {name: partial(tool, g) for name, tool in tools.items()},
        lambda u: relative(u.ravel()[rows], exact),
    )


def with_a_grid(rng: np.random.Generator, shape: tuple[int, ...], count: int, tolerance: float, kind: int) -> Race:
    """From random points to modes for the `kind` 1, and back for 2."""
    turns, axes = rng.uniform(-0.5, 0.5, (count, len(shape))), tuple(map(modes, shape))
    angles, simple = np.array(2 * np.pi * turns.T, order="C"), getattr(finufft, f"nufft{len(shape)}d{kind}")
    flatiron = partial(simple, *angles, eps=tolerance, isign=1)
    options = {"coord": turns, "epsilon": tolerance, "forward": False, "periodicity": 1.0}
    if kind == 1:
        tools: Tools = {
            "FINUFFT": lambda g, threads: flatiron(g, shape, nthreads=threads),
            "ducc": lambda g, threads: ducc0.nufft.nu2u(
                points=g, out=np.empty(shape, complex), nthreads=threads, **options
            ),
        }
        return one_sum(rng, axes, turns, tolerance, tools)
    tools = {
        "FINUFFT": lambda g, threads: flatiron(g.reshape(shape), nthreads=threads),
        "ducc": lambda g, threads: ducc0.nufft.u2nu(grid=g.reshape(shape), nthreads=threads, **options),
    }
    return one_sum(rng, turns, axes, tolerance, tools)


def scattered(rng: np.random.Generator) -> Race:
    """200,000 points of a square to as many wavenumbers, with 300 cycles along each axis."""
    places, wavenumbers, tolerance = rng.uniform(-1, 1, (200_000, 2)), rng.uniform(-75, 75, (200_000, 2)), 1e-6
    at, to = np.array(places.T, order="C"), np.array(2 * np.pi * wavenumbers.T, order="C")
    tools: Tools = {"FINUFFT": lambda g, threads: finufft.nufft2d3(*at, g, *to, eps=tolerance, nthreads=threads)}
    return one_sum(rng, wavenumbers, places, tolerance, tools)


def survey(rng: np.random.Generator) -> Race:
    """The spectra of 500 stars at 20,000 frequencies. Each was observed at 40 to 400 times of its own."""
    step, tolerance, axis = 2e-4, 1e-8, 2e-4 * modes(20_000)
    stars = [
        (np.sort(rng.uniform(0, 1000, count)), rng.normal(size=count) + 0j) for count in rng.integers(40, 401, 500)
    ]
    looked_at = rng.integers(len(axis), size=8)
    exact = np.array([np.exp(2j * np.pi * axis[looked_at, None] * days) @ flux for days, flux in stars])

    def ours(threads: int) -> tuple[Array, pyibf.Transform]:
        op, spectra = pyibf.Transform(dot, pyibf.Grid(axis), stars[0][0], tol=tolerance, threads=threads), []
        for days, flux in stars:
            op = op.replace(sources=days)
            spectra.append((op @ flux)[looked_at])
        return np.array(spectra), op

    def with_one_plan(threads: int) -> Array:
        plan, spectra = finufft.Plan(1, axis.shape, eps=tolerance, nthreads=threads), []
        for days, flux in stars:
            plan.setpts(2 * np.pi * step * days)
            spectra.append(plan.execute(flux)[looked_at])
        return np.array(spectra)

    return Race(tolerance, ours, {"FINUFFT": with_one_plan}, lambda spectra: relative(spectra, exact))


RACES: dict[str, Callable[[np.random.Generator], Race]] = {
    "once-small": lambda rng: with_a_grid(rng, (3000,), 3000, 1e-6, 1),
    "once-2d": lambda rng: with_a_grid(rng, (400, 400), 300_000, 1e-9, 1),
    "once-3d": lambda rng: with_a_grid(rng, (80, 80, 80), 10**6, 1e-6, 2),
    "once-scattered": scattered,
    "survey": survey,
}
