"""Rescuing what users have saved into a result's folder, before a redo replaces that folder."""

from collections.abc import Iterable
from itertools import count

from pipelines.store.receipts import Result


def set_aside_foreign_files(results: Iterable[Result]) -> list[str]:
    """Move them under `kept`, where nothing is ever replaced. Returns a note for each folder that had any.

    They do not stay in place since many, such as a GIS program's statistics, describe the old numbers.
    """
    notes = []
    for result in results:
        if names := result.foreign_files():
            kept = result.root / "kept" / result.name
            folder = next(path for n in count(1) if not (path := kept / str(n)).exists())
            for name in names:
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (result.path / name).rename(folder / name)
            notes.append(f"{result.path} is redone, so the other files in it were moved to {folder}.")
    return notes
