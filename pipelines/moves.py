"""Release 1's import paths, which keep working through this one table."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

# Each old module, and those in which its names are now, in the order of search. All are under `pipelines`.
# `old_calls` has the functions whose arguments have changed.
MOVES: dict[str, tuple[str, ...]] = {
    **{
        f"sampling.{name}": (f"algebra.{name}",)
        for name in ("arrow", "banded", "gaussian", "inverse", "lapack", "lattice", "symmetric")
    },
    **{f"sampling.{name}": (f"kernels.{name}",) for name in ("compile", "exponential", "normal")},
    **{f"sampling.{name}": (f"fields.{name}",) for name in ("spatial_errors", "vecchia", "vecchia_errors")},
    "sampling.fields": ("fields.simulator",),
    "readers.redaction": ("redaction",),
    "readers.text": ("text",),
    "scoring.information": ("sampling.importance",),
    "stages.build_lags": ("old_calls",),
    "stages.check": ("commands.check",),
    "stages.designs": ("old_calls",),
    "stages.evaluate": ("work.scores", "scoring.pooling", "old_calls"),
    "stages.execution": ("work.execution",),
    "stages.ingest": ("work.ingestion", "inputs.read"),
    "stages.init": ("commands.init",),
    "stages.inputs": (),
    **{f"stages.inputs.{name}": (f"inputs.{name}",) for name in ("checks", "days", "files", "layers")},
    "stages.inputs.read": ("old_calls", "inputs.read"),
    "stages.inputs.survey": ("commands.survey",),
    "stages.network": ("inputs.network",),
    "stages.outline": ("old_calls",),
    "stages.plan": ("work.plan", "work.units"),
    "stages.predict": ("old_calls", "work.predictions"),
    "stages.predict_job": ("work.predicting", "work.predictions"),
    "stages.report": ("report.gathering.findings", "report.gathering.kept"),
    "stages.report_maps": ("report.gathering.maps",),
    "stages.run": ("commands.run",),
    "stages.score_tables": ("old_calls", "scoring.pooling"),
    "stages.status": ("commands.status",),
    "stages.target_inputs": ("old_calls",),
    "stages.targets": ("old_calls",),
    "stages.work": ("work.jobs",),
}


class Moves(MetaPathFinder, Loader):
    """An old module is what is left of it, or else an empty one. It looks up what it lacks in its new homes."""

    def __init__(self, remainder: Loader | None = None) -> None:
        self._remainder = remainder

    def find_spec(self, name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        if not name.startswith("pipelines.") or name.removeprefix("pipelines.") not in MOVES:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or spec.origin is None:  # no origin: only a folder of old caches is left
            return ModuleSpec(name, self, is_package=True)
        spec.loader = Moves(spec.loader)
        return spec

    def exec_module(self, module: ModuleType) -> None:
        homes = [f"pipelines.{home}" for home in MOVES[module.__name__.removeprefix("pipelines.")]]

        def moved(name: str) -> Any:
            if name == "__all__":
                return [
                    key
                    for each in (module, *map(import_module, homes))
                    for key in vars(each)
                    if key[0] != "_"
                ]
            for home in map(import_module, () if name.startswith("__") else homes):
                if hasattr(home, name):
                    return getattr(home, name)
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

        if self._remainder:
            module.__loader__ = module.__spec__.loader = self._remainder  # type: ignore[union-attr]
            self._remainder.exec_module(module)
        vars(module)["__getattr__"] = moved


def keep_old_paths() -> None:
    sys.meta_path.insert(0, Moves())
