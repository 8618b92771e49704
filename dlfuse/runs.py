"""Whole runs, as the command line makes them, and their results."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from dlfuse.arguments import plain, worker_count
from dlfuse.objects import File
from dlfuse.telling import tell
from pipelines.commands.run import run as run_stages
from pipelines.config.loading import apply_changes, checked, load_config
from pipelines.config.settings import Settings
from pipelines.errors import InputError
from pipelines.options import suggestion
from pipelines.phrases import first_few
from pipelines.products.joined_maps import open_joined_maps
from pipelines.store.browse import LazyTrees, current_folders, read_table
from pipelines.work.execution import Execution


def run(
    config: File | Mapping[str, Any],
    output: File | None = None,
    *,
    overrides: str | Sequence[str] = (),
    workers: int | None = None,
    force: bool = False,
    scheduler: str | None = None,
) -> "Run":
    """`dlfuse run`, with its flags; each of `overrides` is as for `--set`. It does only what is new.

    `config` is a YAML file, or a dict of the same keys, whose paths are relative to the working folder.
    What would give exit code 3, such as a fit that failed, gives a `DlfuseWarning`.

    >>> results = dlfuse.run("config.yaml", overrides=["models=[raw, ds]"])
    >>> results.models
    ['ds', 'raw']
    """
    changes = (
        None if output is None else Path(output),
        [overrides] if isinstance(overrides, str) else overrides,
    )
    if isinstance(config, Mapping):
        content = plain(config)
        apply_changes(content, *changes)
        settings = checked(Settings, content, "run")
    else:
        settings = load_config(Path(config), *changes)
    outcomes = run_stages(settings, Execution(worker_count(workers), force, scheduler))
    tell(
        [note for each in outcomes for note in each.notes],
        [line for each in outcomes for line in each.problems],
    )
    return open_run(settings.output)


def open_run(folder: File) -> "Run":
    """A run folder of this release or an earlier one. Nothing is read until it is asked for, and nothing changed.

    >>> results = dlfuse.open_run("run")
    >>> results.maps("ds")["median"].isel(time=0).ndim
    2
    """
    found = Run(Path(folder).expanduser().absolute())
    if not ((found.folder / "receipts").is_dir() or found.regions):
        raise InputError(f"{folder} is no run folder. Give the `output` of a config that has been run.")
    return found


class Run:
    """A `model` may be left out where only one has such results."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    @property
    def regions(self) -> dict[str, "Run"]:
        """Of a run with `regions`, whose results are theirs."""
        return {path.parent.name: Run(path.parent) for path in sorted(self.folder.glob("*/receipts/"))}

    @property
    def models(self) -> list[str]:
        """Those that have fits."""
        return self._models("fit")

    @property
    def metrics(self) -> pd.DataFrame:
        return self.table("evaluate/metrics.csv")

    @property
    def tables(self) -> list[str]:
        """The names that `table` takes, but for those of single days or windows."""
        patterns = (
            "ingest/*.csv",
            "screen/*.csv",
            "fit/*.csv",
            "evaluate/*.csv",
            "exposure/*/*.csv",
            "exposure/*/*.parquet",
        )
        return [
            path.relative_to(self.folder).as_posix()
            for each in patterns
            for path in sorted(self.folder.glob(each))
        ]

    def table(self, name: str) -> pd.DataFrame:
        """Any table of the run by its path, such as `evaluate/calibration.csv`, with text ids and real dates."""
        if not (self.folder / name).exists():
            raise self._lacks(name, self.tables)
        return read_table(self.folder / name)

    def areas(self, model: str | None = None) -> pd.DataFrame:
        """All the days, for the areas."""
        return self._days("areas", model)

    def points(self, model: str | None = None) -> pd.DataFrame:
        """All the days, for the points."""
        return self._days("points", model)

    def maps(self, model: str | None = None) -> xr.Dataset:
        """All the days as one Dataset. A day is read from its file only when its values are wanted."""
        return open_joined_maps(self._predicted("grid.nc", model))

    def fits(self, model: str | None = None) -> Mapping[str, xr.DataTree]:
        """In ArviZ's groups, by split and days, as in `all/2016-07-01`. Each is opened when it is asked for."""
        folder = self.folder / "fit" / self._chosen("fit", model)
        paths = sorted([*folder.glob("*/*.zarr"), *folder.glob("*/*/*.zarr")])
        return LazyTrees({path.relative_to(folder).with_suffix("").as_posix(): path for path in paths})

    def __repr__(self) -> str:
        parts = {
            "regions": self.regions,
            "models": self.models,
            "predicted": self._models("predict"),
            "tables": self.tables,
        }
        lines = (f"{label}: {first_few(names, 8)}" for label, names in parts.items() if names)
        return "\n".join([f"<dlfuse.Run: {self.folder}>", *lines])

    def _days(self, kind: str, model: str | None) -> pd.DataFrame:
        whole = self.folder / "exposure" / self._chosen("predict", model) / f"{kind}.parquet"
        paths = [whole] if whole.exists() else self._predicted(f"{kind}.csv", model)
        return pd.concat(map(read_table, paths), ignore_index=True)

    def _predicted(self, file: str, model: str | None) -> list[Path]:
        name = f"predict/{self._chosen('predict', model)}"
        if not (paths := [folder / file for folder in current_folders(self.folder, name, file)]):
            raise InputError(
                f"{self.folder / name} has no {file}. Ask for it under `predict`, and run again."
            )
        return paths

    def _models(self, stage: str) -> list[str]:
        return sorted(path.name for path in self.folder.glob(f"{stage}/[!.]*") if path.is_dir())

    def _chosen(self, stage: str, model: str | None) -> str:
        names = self._models(stage)
        if model is None and len(names) > 1:
            raise InputError(f"{self.folder / stage} has several models. Name one: {', '.join(names)}.")
        if not names or model not in (None, *names):
            raise self._lacks(f"{stage}/{model or ''}", [f"{stage}/{name}" for name in names])
        return model or names[0]

    def _lacks(self, name: str, present: list[str]) -> InputError:
        if regions := list(self.regions):
            return InputError(f"{self.folder} has regions. Choose one, as in regions[{regions[0]!r}].")
        fix = suggestion(name, present) if present else "Run the stage that makes it"
        return InputError(f"{self.folder} has no {name}. {fix}{'.' * (not fix.endswith('?'))}")
