"""Races all whole jobs, for `cargo xtask bench --peers`. Arguments choose jobs by name, and `--stages` prints ours."""

import subprocess
import sys

import arrays
import imaging
import jobs
import numpy as np
import once
import race
import solving
import special

RACES = once.RACES | arrays.RACES | imaging.RACES | solving.RACES | special.RACES
TABLES = {"crossover": jobs.crossover, "iterations": solving.iterations, "growth": special.growth}

if __name__ == "__main__":
    flags = [word for word in sys.argv[1:] if word == "--stages"]
    names = [word for word in sys.argv[1:] if word not in flags] or [*RACES, *jobs.JOBS, *TABLES]
    rng = np.random.default_rng(0)
    if len(names) > 1:
        # In a process of its own, a job finds no memory and no tables that another has left.
        for name in names:
            subprocess.run([sys.executable, __file__, name, *flags], check=True)
    elif names[0] in TABLES:
        TABLES[names[0]](rng)
    else:
        contest = RACES[names[0]](rng) if names[0] in RACES else jobs.as_race(jobs.JOBS[names[0]](rng), rng)
        race.run(names[0], contest, print_stages=bool(flags))
