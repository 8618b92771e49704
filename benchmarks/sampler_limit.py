"""The cost of an effective draw of `dlfuse`, in Cholesky factorisations of the same size.

Usage: python -m benchmarks.sampler_limit [CONFIG], with a config of one day that holds monitors out.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.linalg.lapack import dpotrf
from threadpoolctl import threadpool_limits

from benchmarks.problems import first_unit, simulated_day
from pipelines.sampling.settings import Sampler


def cholesky_seconds(size: int) -> float:
    """The median time of LAPACK's dpotrf, in place and on its faster triangle."""
    square = np.random.default_rng(0).normal(size=(size, size))
    matrix, times = np.asfortranarray(square @ square.T + size * np.eye(size)), []
    for _ in range(100):
        copy, start = matrix.copy("F"), time.process_time()
        dpotrf(copy, lower=True, clean=False, overwrite_a=True)
        times.append(time.process_time() - start)
    return float(np.median(times))


def main(config: Path | None = None) -> None:
    with tempfile.TemporaryDirectory() as name, threadpool_limits(1):
        config = config or simulated_day(Path(name), 800, train=192)
        for overrides, seeds in (((), 12), (("validation=null",), 2)):
            _, unit = first_unit(config, Path(name) / "run", *overrides)
            model, size = unit.entry.model, len(unit.data.sites)
            if not overrides:
                model.fit(unit.data, Sampler(target_ess=20, max_draws=20), {})  # compiles the kernels
            rows = []
            for seed in range(seeds):
                before, start = cholesky_seconds(size), time.process_time()
                fit = model.fit(unit.data, Sampler(seed=(seed,)), {})
                rows.append((time.process_time() - start, fit.ess_min, (before + cholesky_seconds(size)) / 2))
                assert fit.converged
            seconds, effective, factorisation = np.mean(rows, axis=0)
            print(
                f"{size} monitors, mean of {seeds} seeds: {seconds:.1f} s, smallest bulk ESS {effective:.0f}, "
                f"dpotrf {factorisation * 1e3:.3f} ms, "
                f"cost per effective draw {seconds / effective / factorisation:.0f}"
            )


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:2]))
