"""Images from sampled traces. Each other tool interpolates in its own way, so only our error is found."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np
import scipy.signal
from race import Array, Race, relative

import pyibf

# Memory is measured in a fork, which OpenMP does not survive.
numba.config.THREADING_LAYER = "workqueue"

TOLERANCE, SOUND, PIXELS_TRIED = 1e-3, 1540.0, 24
Function = Callable[[Any, Any], Any]


def recorded(rng: np.random.Generator, shape: tuple[int, ...], band: tuple[float, float], dtype: str) -> Array:
    """Noise in a `band` of cycles per sample, which is silent at both ends of the record."""
    frequencies, white = np.fft.fftfreq(shape[-1]), rng.normal(size=(*shape, 2)).astype("f4").view("c8")[..., 0]
    noise = np.fft.ifft(white * ((frequencies >= band[0]) & (frequencies <= band[1])), norm="ortho")
    noise *= 3000 * np.minimum(1, 4 * np.hanning(shape[-1]))
    return np.asarray(noise if dtype == "c8" else noise.real, dtype)


def race(
    rng: np.random.Generator,
    tools: dict[str, Callable[[], Any]],
    traces: Array,
    parts: Callable[[], tuple[Function, Function | None]],
    axes: tuple[tuple[Array, ...], tuple[Array, ...]],
    times: Array,
    **options: Any,
) -> Race:
    """`parts` gives the delay and the weight, and `axes` are those of the pixels and of the stations."""

    def ours(threads: int) -> tuple[Array, pyibf.Transform]:
        (delay, weight), (pixels, stations) = parts(), (pyibf.Grid(*side) for side in axes)
        op = pyibf.delay_and_sum(
            delay, pixels, stations, times, weight=weight, tol=TOLERANCE, threads=threads, **options
        )
        return op.apply(traces), op

    def coordinates(side: tuple[Array, ...]) -> Array:
        places = np.indices([len(axis) for axis in side]).reshape(len(side), -1)
        return np.vstack([axis[place].T for axis, place in zip(side, places, strict=True)])

    (delay, weight), (pixels, stations) = parts(), map(coordinates, axes)
    last = traces.reshape(-1, stations.shape[1], len(times))[-1]

    def exact(pixel: int) -> complex:
        delays = delay(pixels[:, pixel], stations)
        samples = (delays - options.get("start", 0) - times[0]) / (times[1] - times[0])
        values = np.einsum("st,st->s", last, np.sinc(samples[:, None] - np.arange(len(times))))
        weights = 1 if weight is None else weight(pixels[:, pixel], stations)
        return complex(np.sum(weights * values * np.exp(2j * np.pi * options.get("carrier", 0) * delays)))

    def run(tool: Callable[[], Any], threads: int) -> Array:
        tool()
        return np.zeros(0)

    for tool in tools.values():
        tool()  # So that numba's compiling counts neither as time nor as memory.
    tried = rng.integers(pixels.shape[1], size=PIXELS_TRIED)
    values = np.array([exact(pixel) for pixel in tried])

    def error(image: Array) -> float:
        return relative(image.reshape(-1, pixels.shape[1])[-1, tried], values) if image.size else np.nan

    return Race(
        TOLERANCE, ours, {name: partial(run, tool) for name, tool in tools.items()}, error, tools_take_threads=False
    )


def plane_wave(x: Any, s: Any) -> Any:
    """The delay for a station that is an element and the angle of a wave."""
    return (x[0] * np.sin(s[1]) + x[1] * np.cos(s[1]) + np.hypot(x[0] - s[0], x[1])) / SOUND


def compound(rng: np.random.Generator) -> Race:
    """Eleven plane waves on 96 elements, as int16, onto 256 × 400."""
    from ultraspy.beamformers.das import DelayAndSum
    from ultraspy.scan import GridScan

    elements, angles, rate = 3e-4 * (np.arange(96) - 47.5), np.linspace(-0.15, 0.15, 11), 25e6
    pixels, rf = (
        (np.linspace(-0.014, 0.014, 256), np.linspace(0.004, 0.04, 400)),
        recorded(rng, (96, 11, 1800), (0.12, 0.3), "i2"),
    )
    beamformer, places = DelayAndSum(is_iq=False, on_gpu=False), np.zeros((3, 11, 96))
    places[0] = elements
    setup: dict[str, Any] = {
        "sampling_freq": rate,
        "central_freq": 5.2e6,
        "sound_speed": SOUND,
        "t0": 0.0,
        "f_number": 1.5,
    }
    setup |= {f"{way}_probe": places for way in ("emitted", "received")}
    setup |= {f"{way}_thetas": places[1] for way in ("emitted", "received")}
    for name, value in {
        **setup,
        "delays": np.outer(np.sin(angles), elements) / SOUND,
        "transmissions_idx": [*range(11)],
    }.items():
        beamformer.update_setup(name, value)
    for name in "emitted_aperture", "fix_t0":
        beamformer.update_option(name, False)

    def tool() -> Any:
        return beamformer.beamform(np.ascontiguousarray(rf.swapaxes(0, 1), "f4"), GridScan(*pixels, on_gpu=False))

    parts = plane_wave, lambda x, s: 3 * np.abs(x[0] - s[0]) < x[1]
    return race(rng, {"ultraspy": tool}, rf, lambda: parts, (pixels, (elements, angles)), np.arange(1800) / rate)


def doppler(rng: np.random.Generator) -> Race:
    """200 frames of baseband traces from 128 elements, onto 192 × 224."""
    import pymust

    probe = pymust.getparam("L11-5v")
    probe.c, probe.fs, probe.fnumber, probe.TXdelay = SOUND, probe.fc, 1.5, np.zeros((1, 128))
    elements, iq = probe.pitch * (np.arange(128) - 63.5), recorded(rng, (200, 128, 400), (-0.35, 0.35), "c8")
    pixels = np.linspace(-0.012, 0.012, 192), np.linspace(0.008, 0.034, 224)

    def tool() -> Any:
        matrix = pymust.dasmtx(1j * np.array([400, 128]), *np.meshgrid(*pixels), probe)
        return matrix.tocsr().astype("c8") @ iq.reshape(200, -1).T.copy()

    parts = lambda x, s: plane_wave(x, (s[0], 0)), lambda x, s: 3 * np.abs(x[0] - s[0]) <= x[1]
    times = np.arange(400) / probe.fs
    return race(rng, {"PyMUST": tool}, iq, lambda: parts, (pixels, (elements,)), times, carrier=probe.fc)


def sector(rng: np.random.Generator) -> Race:
    """64 focused transmits on 64 elements, each of which forms one line of 600 pixels."""
    import pymust

    probe = pymust.getparam("P4-2v")
    probe.c, probe.fs, probe.fnumber = SOUND, 4 * probe.fc, 0
    lines, depths, elements = (
        np.linspace(-0.7, 0.7, 64),
        np.linspace(0.01, 0.12, 600),
        probe.pitch * (np.arange(64) - 31.5),
    )
    rf = recorded(rng, (64, 64, 1900), (0.15, 0.35), "f4")

    def tool() -> Any:
        for sine, cosine, traces in zip(np.sin(lines), np.cos(lines), rf, strict=True):
            sent = pymust.txdelay(0.1 * sine, 0.1 * cosine, probe)
            pymust.dasmtx(traces.T, np.c_[depths * sine], np.c_[depths * cosine], sent, probe) @ traces.ravel()

    def delay(x: Any, s: Any) -> Any:
        return (x[1] + np.sqrt(x[1] ** 2 - 2 * x[1] * s[1] * np.sin(x[0]) + s[1] ** 2)) / SOUND

    axes, times = ((lines, depths), (lines, elements)), np.arange(1900) / probe.fs
    return race(rng, {"PyMUST": tool}, rf, lambda: (delay, lambda x, s: x[0] == s[0]), axes, times)


def prestack(rng: np.random.Generator) -> Race:
    """Kirchhoff migration of 12 shots and 96 receivers onto 256 × 160, from traveltimes at every pixel."""
    from pylops.waveeqprocessing import Kirchhoff

    pixels, times = (12.5 * np.arange(256), 12.5 * np.arange(160)), 0.004 * np.arange(1100)
    stations, data = (
        (np.linspace(0, 3000, 12), np.linspace(0, 3180, 96)),
        recorded(rng, (12, 96, 1100), (0.02, 0.2), "f8"),
    )
    slowness = (1 + 0.003 * rng.random((256, 160, 1))) / (1900 + 0.3 * pixels[1][:, None])
    legs = [slowness * np.hypot(pixels[0][:, None, None] - places, pixels[1][:, None]) for places in stations]
    at_surface, flat = (
        [np.vstack([each, 0 * each]) for each in stations],
        tuple(leg.reshape(256 * 160, -1) for leg in legs),
    )
    migration = Kirchhoff(
        *pixels[::-1], times, *at_surface, np.ones((256, 160)), np.ones(1), 0, mode="byot", trav=flat, engine="numba"
    )

    def parts() -> tuple[Function, None]:
        down, up = (pyibf.Table((*pixels, places), leg, "linear") for places, leg in zip(stations, legs, strict=True))
        return lambda x, s: down(*x, s[0]) + up(*x, s[1]), None

    return race(rng, {"PyLops": lambda: migration.H @ data.ravel()}, data, parts, (pixels, stations), times)


def fan_beam(rng: np.random.Generator) -> Race:
    """X-ray back-projection of 400 views and 600 detectors onto 400 × 400."""
    import astra

    views, detectors, axis, radius = (
        np.arange(400) * np.pi / 200,
        np.arange(600) - 299.5,
        np.arange(400) - 199.5,
        1000.0,
    )
    sinogram = recorded(rng, (400, 600), (0, 0.1), "f4")

    def tool() -> Any:
        rays, volume = astra.create_proj_geom("fanflat", 1.0, 600, views, radius, 0.0), astra.create_vol_geom(400, 400)
        return astra.create_backprojection(sinogram, astra.create_projector("line_fanflat", rays, volume))

    def magnification(x: Any, s: Any) -> Any:
        return radius / (radius - x[0] * np.cos(s[0]) - x[1] * np.sin(s[0]))

    parts = lambda x, s: magnification(x, s) * (x[1] * np.cos(s[0]) - x[0] * np.sin(s[0])), magnification
    return race(rng, {"ASTRA": tool}, sinogram, lambda: parts, ((axis, axis), (views,)), detectors)


@numba.njit(fastmath=True)  # type: ignore[untyped-decorator]
def add_pulse(image: Array, across: Array, along: Array, antenna: Array, trace: Array, gate: float) -> None:
    """`trace` has 16 samples for each metre of range, from `gate` on, and a turn of the carrier is 25 mm."""
    for row in range(len(across)):
        ground = across[row] - antenna[0]
        first, last = np.searchsorted(along, antenna[1] + np.array([-0.1, 0.1]) * ground)
        for column in range(first, last):
            aside = along[column] - antenna[1]
            distance = np.sqrt(ground * ground + aside * aside + antenna[2] ** 2)
            place, angle = 16 * (distance - gate), np.float32(2 * np.pi * (40 * distance % 1))
            below = int(place)
            echo = trace[below] + np.float32(place - below) * (trace[below + 1] - trace[below])
            image[row, column] += (1 - (10 * aside / ground) ** 2) * echo * complex(np.cos(angle), np.sin(angle))


def stripmap(rng: np.random.Generator) -> Race:
    """1200 radar pulses, each with its range gate and a narrow beam, onto 300 × 480. Times are ranges in metres."""
    pixels, pulses = (np.linspace(220, 400, 300), np.linspace(-140, 140, 480)), np.arange(1200)
    track, gates = (
        np.c_[0.1 * np.cos(pulses / 70), np.linspace(-160, 160, 1200), 90 + 0 * pulses],
        170.0 + pulses // 100,
    )
    traces = recorded(rng, (1200, 700), (-0.3, 0.3), "c8")

    def tool() -> Any:
        image = np.zeros((300, 480), "c8")
        for antenna, trace, gate in zip(track, scipy.signal.resample(traces, 8 * 700, axis=1), gates, strict=True):
            add_pulse(image, *pixels, antenna, trace, gate)

    parts = (
        lambda x, s: np.sqrt((x[0] - s[0]) ** 2 + (x[1] - s[1]) ** 2 + s[2] ** 2),
        lambda x, s: np.maximum(0, 1 - (10 * (x[1] - s[1]) / (x[0] - s[0])) ** 2),
    )
    options = {"start": gates, "carrier": 40.0}
    return race(rng, {"ours, in numba": tool}, traces, lambda: parts, (pixels, (track,)), np.arange(700) / 2, **options)


RACES = {make.__name__.replace("_", "-"): make for make in (compound, doppler, sector, prestack, fan_beam, stripmap)}
