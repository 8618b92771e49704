"""One fit's scored readings, as a folder under `evaluate/scored`."""

from pathlib import Path

import numpy as np
import pandas as pd

from pipelines.store.atomic import atomic_path


def save_scored(folder: Path, readings: pd.DataFrame, summed_misses: np.ndarray) -> None:
    with atomic_path(folder) as unfinished:
        unfinished.mkdir()
        readings.to_parquet(unfinished / "readings.parquet")
        np.save(unfinished / "summed_misses.npy", summed_misses)


def load_scored(folder: Path) -> tuple[pd.DataFrame, np.ndarray]:
    return pd.read_parquet(folder / "readings.parquet"), np.load(folder / "summed_misses.npy")
