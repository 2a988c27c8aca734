"""Times other libraries on one thread, for `cargo xtask bench --peers`, and prints JSON."""

import json
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Timing = tuple[str, float, float]
Array = NDArray[Any]
RNG = np.random.default_rng(0)


def timed(name: str, run: Callable[[], Array], rows: Array, exact: Array) -> Timing:
    """The least time of five runs or three seconds, after a first run, and the relative error on `rows`."""
    error = np.linalg.norm(run().ravel()[rows] - exact) / np.linalg.norm(exact)
    laps: list[float] = []
    while len(laps) < 5 or sum(laps) < 3:
        start = time.perf_counter()
        run()
        laps.append(time.perf_counter() - start)
    return name, min(laps), float(error)


def nufft(n: int, tolerance: float) -> list[Timing]:
    """From random points to integer frequencies. Planning is not timed."""
    import ducc0
    import finufft

    x, k = 2 * np.pi * RNG.random(n), np.arange(n, dtype=float) - n // 2
    g = RNG.normal(size=n) + 1j * RNG.normal(size=n)
    rows = RNG.choice(n, 32)
    exact = np.array([np.exp(-1j * k[row] * x) @ g for row in rows])
    out = np.empty(n, complex)

    first = finufft.Plan(1, (n,), eps=tolerance, isign=-1, nthreads=1)
    first.setpts(x)
    third = finufft.Plan(3, 1, eps=tolerance, isign=-1, nthreads=1)
    third.setpts(x, s=k)
    ducc = ducc0.nufft.plan(nu2u=True, coord=x[:, None], grid_shape=(n,), epsilon=tolerance, nthreads=1)
    return [
        timed("FINUFFT, type 1", lambda: first.execute(g, out=out), rows, exact),
        timed("FINUFFT, type 3", lambda: third.execute(g, out=out), rows, exact),
        timed("ducc0, type 1", lambda: ducc.nu2u(forward=True, points=g, out=out), rows, exact),
    ]


def radon(n: int) -> list[Timing]:
    """A gather of `n` traces and a 30 Hz band, stacked along `n` by `n` hyperbolas."""
    import pylops

    t, h, p = np.linspace(0, 4, n), np.linspace(0, 5, n), np.linspace(0.6 / n, 0.6, n)
    f = np.linspace(0, 30, n)
    spectrum = RNG.normal(size=(n, n)) + 1j * RNG.normal(size=(n, n))
    gather = (spectrum @ np.exp(2j * np.pi * np.outer(f, t))).real
    # Only hyperbolas that stay inside the gather are compared.
    rows = RNG.integers(n // 2, size=32) * n + RNG.integers(n // 2, size=32)
    delays = [np.hypot(t[row % n], p[row // n] * h) for row in rows]
    exact = np.array([(spectrum * np.exp(2j * np.pi * np.outer(delay, f))).sum().real for delay in delays])

    # PyLops takes velocities, which it multiplies by dh/dt where it should divide.
    velocities = (t[1] / h[1]) ** 2 / p
    operator = pylops.signalprocessing.Radon2D(
        t, h, velocities, kind="hyperbolic", centeredh=False, interp=True, engine="numba"
    )
    return [timed("PyLops", lambda: operator.rmatvec(gather.ravel()), rows, exact)]


if __name__ == "__main__":
    print(json.dumps({"nufft1d, 1048576": nufft(2**20, 1e-7), "radon2d, 512²": radon(512)}))
