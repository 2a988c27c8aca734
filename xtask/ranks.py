"""Times whole jobs on ever more ranks of MPI, each with one thread. `cargo xtask bench --ranks` runs it.

Each rank has a run of each side's points, or some rows of a grid. The row "plain" is one process without MPI. Memory is
the largest peak of any rank, with its own points and vectors, above what it held when idle. Errors are against NumPy's
direct sum on some rows.
"""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from phases import dot, fio_1d, fio_2d, modes
from table import Row, power, print_table, rounded

import pyibf

RANKS = 1, 2, 3, 4, 8
ROWS = 24
REPEATS = 3

Part = Callable[[int], Any]


@dataclass(frozen=True)
class Case:
    """One rank's share of a job."""

    kernel: Any
    targets: Any
    sources: Any
    tol: float
    options: dict[str, Any] = field(default_factory=dict)
    times: Any = None
    """Those of the samples, if the input is traces."""
    has_phase: bool = True


def mri(part: Part) -> Case:
    """radial MRI, 2 million samples to 128³"""
    ways = np.random.default_rng(0).normal(size=(16_000, 1, 3))[part(16_000)]
    k = (ways / np.linalg.norm(ways, axis=2, keepdims=True) * (modes(128) / 128)[:, None]).reshape(-1, 3)
    grid = pyibf.Grid(modes(128)[part(128)], modes(128), modes(128))
    return Case(dot, grid, k, 1e-4)


def radio(part: Part) -> Case:
    """wide-field radio, a million visibilities to 1024²"""
    rng = np.random.default_rng(0)
    east, north = rng.normal(0, 250, (2, 128))
    places = np.c_[0.45 * north, east, 0.89 * north] + rng.normal(0, 1, (128, 3))
    first, second = np.triu_indices(128, 1)
    x, y, z = (places[first] - places[second]).T
    hours, (sin, cos) = np.linspace(-0.13, 0.13, 123)[part(123), None], (np.sin(-0.8), np.cos(-0.8))
    along = np.cos(hours) * x - np.sin(hours) * y
    uvw = np.stack([np.sin(hours) * x + np.cos(hours) * y, cos * z - sin * along, cos * along + sin * z], -1)
    axis = modes(1024) / (2.5 * max(abs(y).max(), abs(z).max()) * 1.06)

    def phase(x: Any, xi: Any) -> Any:
        return xi[0] * x[0] + xi[1] * x[1] - xi[2] * (np.sqrt(1 - x[0] ** 2 - x[1] ** 2) - 1)

    return Case(phase, pyibf.Grid(axis[part(1024)], axis), uvw.reshape(-1, 3), 1e-4)


def prestack(part: Part) -> Case:
    """prestack migration, 6400 traces to 400 × 200"""
    shots, receivers = np.linspace(0, 4000, 40), np.linspace(0, 4000, 160)

    def one_way(x: Any, station: Any) -> Any:
        return np.arccosh(1 + 0.36 * ((x[0] - station) ** 2 + x[1] ** 2) / (3600 * (1800 + 0.6 * x[1]))) / 0.6

    pixels = pyibf.Grid(10.0 * np.arange(400)[part(400)], 10.0 * np.arange(1, 201))
    stations, times = pyibf.Grid(shots[part(40)], receivers), 0.004 * np.arange(1500)
    return Case(lambda x, s: one_way(x, s[0]) + one_way(x, s[1]), pixels, stations, 1e-3, times=times)


def fio1d(part: Part) -> Case:
    """the 1D FIO on 2¹⁸ points"""
    count = 1 << 18
    return Case(fio_1d, part(count) / count, modes(count)[part(count)], 1e-6, {"method": "ibf"})


def layer(part: Part) -> Case:
    """a Helmholtz single layer on 40,000 points"""
    number = part(40_000)
    height, angle = 1 - (2 * number + 1) / 40_000, 2.399963229728653 * number
    sphere = np.c_[np.sqrt(1 - height**2) * np.cos(angle), np.sqrt(1 - height**2) * np.sin(angle), height]

    def kernel(x: Any, xi: Any) -> Any:
        r = np.sqrt((x[0] - xi[0]) ** 2 + (x[1] - xi[1]) ** 2 + (x[2] - xi[2]) ** 2)
        return np.where(r > 0, np.exp(10j * r) / np.where(r > 0, r, 1), 0)

    return Case(kernel, sphere, sphere, 1e-4, {"method": "skeleton"}, has_phase=False)


def fio2d(part: Part) -> Case:
    """the 2D FIO on 1024²"""
    targets = pyibf.Grid(part(1024) / 1024, np.arange(1024) / 1024)
    return Case(fio_2d, targets, pyibf.Grid(modes(1024)[part(1024)], modes(1024)), 1e-5, {"method": "matrix-free"})


CASES = {case.__name__: case for case in (mri, radio, prestack, fio1d, layer, fio2d)}


def megabytes(name: str) -> float:
    line = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith(name))
    return int(line.split()[1]) * 1024 / 1e6


def coordinates(points: Any) -> Any:
    """A row for each."""
    if isinstance(points, pyibf.Grid):
        return np.stack(np.meshgrid(*points.axes, indexing="ij")).reshape(len(points.axes), -1)
    return np.atleast_2d(points.T)


def built(case: Case, comm: Any) -> Any:
    """Across the ranks of `comm`, or plain without one."""
    import pyibf.mpi

    module: Any = pyibf if comm is None else pyibf.mpi
    arguments = [*([] if comm is None else [comm]), case.kernel, case.targets, case.sources]
    options = case.options | {"tol": case.tol, "threads": 1}
    if case.times is not None:
        return module.delay_and_sum(*arguments, case.times, **options)
    return (module.Transform if case.has_phase else module.Transform.from_kernel)(*arguments, **options)


def own_sum(case: Case, target: Any, g: Any) -> Any:
    """What this rank's sources give at one target."""
    values = case.kernel(target, coordinates(case.sources))
    if case.times is not None:
        sincs = np.sinc((values[:, None] - case.times) / (case.times[1] - case.times[0]))
        return np.sum(sincs * g.reshape(sincs.shape))
    return (np.exp(2j * np.pi * values) if case.has_phase else values) @ g.ravel()


def input_of(case: Case, op: Any, rng: np.random.Generator) -> Any:
    """Gaussian values, or traces that are smooth and fade at their ends."""
    if case.times is None:
        return rng.normal(size=(*op.source_shape, 2)).view(complex)[..., 0]
    traces, samples = np.empty(op.source_shape), np.arange(len(case.times))
    for trace in traces.reshape(-1, len(samples)):
        trace[:] = np.convolve(rng.normal(size=len(samples)), np.hanning(9), "same") * np.hanning(len(samples))
    return traces


def on_each_rank(name: str, is_plain: bool) -> None:
    from mpi4py import MPI

    comm, over = MPI.COMM_WORLD, None if is_plain else MPI.COMM_WORLD
    # An idle rank has loaded its code, and has talked to the others.
    few = CASES[name](lambda count: np.arange(max(2, count // 500)) + count // 2 + 2 * comm.rank)
    op = built(few, over)
    op.apply(np.ones(op.source_shape))
    del op, few
    Path("/proc/self/clear_refs").write_text("5")
    idle, rng = megabytes("VmRSS"), np.random.default_rng(comm.rank)
    case = CASES[name](lambda count: np.array_split(np.arange(count), comm.size)[comm.rank])

    def timed(work: Callable[[], Any]) -> tuple[Any, float]:
        comm.Barrier()
        start = time.perf_counter()
        return work(), comm.allreduce(time.perf_counter() - start, MPI.MAX)

    op, build = timed(lambda: built(case, over))
    g, in_build = input_of(case, op, rng), getattr(op, "bytes_sent", 0)
    u, first = timed(lambda: op.apply(g))
    sent = comm.allreduce(getattr(op, "bytes_sent", 0) - in_build, MPI.MAX)
    memory = comm.allreduce(megabytes("VmHWM") - idle, MPI.MAX)
    apply = min(timed(lambda: op.apply(g, out=u))[1] for _ in range(REPEATS))

    rows = rng.integers(u.size, size=ROWS // comm.size)
    places = np.concatenate(comm.allgather(coordinates(case.targets)[:, rows].T))
    exact = comm.allreduce(np.array([own_sum(case, place, g) for place in places]))
    error = np.linalg.norm(np.concatenate(comm.allgather(u.ravel()[rows])) - exact) / np.linalg.norm(exact)
    figures = {"method": op.report.method, "error": error, "job": build + first, "apply": apply, "memory": memory}
    figures |= {"sent": sent, "in build": comm.allreduce(in_build, MPI.MAX)}
    assert error <= case.tol, error
    if comm.rank == 0:
        print(json.dumps(figures))


def on_ever_more_ranks(name: str) -> Row:
    """Prints the figures for each number of ranks, and returns a summary."""

    def measure(ranks: str) -> Any:
        command = [Path(sys.executable).with_name("mpiexec"), "-n", ranks.replace("plain", "1"), sys.executable]
        arguments = ["-m", "mpi4py", __file__, "--each", name, ranks]
        return json.loads(subprocess.run([*map(str, command), *arguments], stdout=subprocess.PIPE, check=True).stdout)

    print(f"\n{CASES[name].__doc__}")
    print("ranks      method    error  job, s  apply, s  memory, MB  of plain  MB sent: build  apply")
    rows = {}
    for ranks in "plain", *map(str, RANKS):
        row = rows[ranks] = measure(ranks)
        times = f"{row['job']:7.3f} {row['apply']:9.3f}"
        memory = f"{row['memory']:11.0f} {row['memory'] / rows['plain']['memory']:9.2f}"
        sent = f"{row['in build'] / 1e6:15.1f} {row['sent'] / 1e6:6.1f}"
        print(f"{ranks:>5} {row['method']:>11} {row['error']:8.1e} {times} {memory} {sent}", flush=True)
    job, apply = (rows["plain"][part] / rows["2"][part] for part in ("job", "apply"))
    return {
        "job": CASES[name].__doc__,
        "method": f"`{rows['2']['method']}`",
        "largest error": power(max(row["error"] for row in rows.values())),
        "gain on 2: apply, whole job": f"{apply:.2f}, {job:.2f}",
        "memory on 4": f"{rows['4']['memory'] / rows['plain']['memory']:.2f}",
        "MB sent on 2, 4, 8": ", ".join(rounded(rows[ranks]["sent"] / 1e6) for ranks in "248"),
    }


if __name__ == "__main__":
    if sys.argv[1:2] == ["--each"]:
        on_each_rank(sys.argv[2], sys.argv[3] == "plain")
    else:
        print_table("ranks", [on_ever_more_ranks(name) for name in sys.argv[1:] or CASES])
