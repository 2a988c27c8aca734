"""Races all whole jobs, for `cargo xtask bench --peers`. Arguments choose jobs by name, and `--stages` prints ours."""

import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor

import arrays
import imaging
import jobs
import numpy as np
import once
import race
import solving
import special
from table import Row, power, print_table, rounded

RACES = once.RACES | arrays.RACES | imaging.RACES | solving.RACES | special.RACES
TABLES = {"crossover": jobs.crossover, "iterations": solving.iterations, "growth": special.growth}
TITLES = {
    "once-small": "a Fourier sum of 3000 points",
    "once-2d": "a 2D Fourier sum of 300,000 points",
    "once-3d": "a 3D Fourier sum of 10⁶ points",
    "once-scattered": "a 2D Fourier sum without a grid",
    "survey": "the spectra of 500 stars",
    "wave": "20 steps of a wave",
    "plain-fft": "20 plain 3D FFTs",
    "stack-of-stars": "stack-of-stars MRI with 8 coils",
    "coils": "radial MRI with 16 coils",
    "channels": "a radio image from 384 channels",
    "many-spectra": "5000 small spectra",
    "volume-green": "30 convolutions",
    "compound": "plane-wave ultrasound",
    "doppler": "200 frames of Doppler ultrasound",
    "sector": "focused ultrasound",
    "prestack": "prestack migration",
    "fan-beam": "fan-beam CT",
    "stripmap": "stripmap radar",
    "sense": "MRI from 24 coils, by least squares",
    "hankel-once": "a Hankel transform of 30,000 points",
    "double-layer": "a Helmholtz double layer × 10",
    "legendre": "20 Legendre series",
    "periodogram": "a periodogram × 10",
    "mri-radial": "radial MRI × 10",
    "mri-3d": "3D radial MRI × 10",
    "mri-field-map": "MRI with a field map × 10",
    "wide-field": "a wide-field radio image × 10",
    "diffraction": "diffraction × 10",
    "radar": "radar from spectra × 10",
    "ultrasound": "ultrasound from spectra × 10",
    "aperture": "the same with an aperture × 10",
    "migration": "migration from spectra × 10",
    "hankel": "a discrete Hankel transform × 10",
}
HEADLINE = {"once-3d", "wave", "coils", "channels", "compound", "prestack", "fan-beam", "stripmap", "sense"}
HEADLINE |= {"hankel-once", "double-layer"}
"""A job of each field for the README, which also gets every loss."""


def measure(name: str, print_stages: bool) -> race.Outcome | None:
    rng = np.random.default_rng(0)
    if name in TABLES:
        TABLES[name](rng)
        return None
    contest = RACES[name](rng) if name in RACES else jobs.as_race(jobs.JOBS[name](rng), rng)
    return race.run(name, contest, print_stages=print_stages)


def is_loss(ratio: float) -> bool:
    return round(ratio, 2) > 1


def shown(ratio: float | None) -> str:
    return "" if ratio is None else f"**{ratio:.2f}**" if is_loss(ratio) else f"{ratio:.2f}"


def short_row(name: str, outcome: race.Outcome) -> Row:
    return {
        "job": TITLES[name],
        "other tool": outcome.tool,
        "our time, s": rounded(outcome.seconds),
        "ratio": shown(outcome.ratio),
        "MB: ours, its": f"{outcome.megabytes:.0f}, {outcome.tool_megabytes:.0f}",
    }


def long_row(name: str, outcome: race.Outcome) -> Row:
    accuracy = f"{power(outcome.tolerance, 0)}, {power(outcome.error, 0)}"
    more = {"tolerance, error": accuracy, "ratio on two threads": shown(outcome.ratio_on_two_threads)}
    return {**short_row(name, outcome), **more}


if __name__ == "__main__":
    outcomes: dict[str, race.Outcome] = {}
    for name in [word for word in sys.argv[1:] if word != "--stages"] or [*RACES, *jobs.JOBS, *TABLES]:
        # In a process of its own, a job finds no memory and no tables that another has left.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            if outcome := process.submit(measure, name, "--stages" in sys.argv).result():
                outcomes[name] = outcome
    if outcomes:
        print_table("jobs", [long_row(*each) for each in outcomes.items()])
    if outcomes.keys() >= HEADLINE:
        chosen = [name for name, outcome in outcomes.items() if name in HEADLINE or is_loss(outcome.ratio)]
        print_table("headline", [short_row(name, outcomes[name]) for name in chosen])
