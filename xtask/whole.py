"""Races all whole jobs, for `cargo xtask bench --peers`. Arguments choose jobs by name, and `--stages` prints ours."""

import sys

import jobs
import numpy as np
import once
import race

if __name__ == "__main__":
    for name in [word for word in sys.argv[1:] if word != "--stages"] or [*once.RACES, *jobs.JOBS, "crossover"]:
        rng = np.random.default_rng(0)
        if name == "crossover":
            jobs.crossover(rng)
        else:
            contest = once.RACES[name](rng) if name in once.RACES else jobs.as_race(jobs.JOBS[name](rng), rng)
            race.run(name, contest, print_stages="--stages" in sys.argv)
