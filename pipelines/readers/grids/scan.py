"""What a set of files holds of the wanted variables, from their headers alone."""

from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path
from types import ModuleType

import numpy as np

from pipelines.errors import InputError
from pipelines.geometry.grid import Grid
from pipelines.phrases import first_few
from pipelines.readers.grids import cf, ioapi
from pipelines.readers.grids.container import LIBRARY_ERRORS, Container, damaged, open_container
from pipelines.readers.grids.variable import FileVariable

_NAMES_LISTED = 60


def layout_of(container: Container) -> ModuleType:
    """A layout is a module with `gridded_names(container)` and `describe(container, name)`."""
    return ioapi if ioapi.is_ioapi(container) else cf


def describe(container: Container, name: str) -> FileVariable:
    try:
        return layout_of(container).describe(container, name)
    except LIBRARY_ERRORS as error:
        raise damaged(container.path, error) from error


def scan(paths: Sequence[Path], names: Sequence[str]) -> tuple[dict[str, list[FileVariable]], list[str]]:
    """Each variable in every file that has it, all on one grid; and notes."""
    found: dict[str, list[FileVariable]] = {name: [] for name in names}
    if len(found) < len(names):
        raise InputError(f"The variables to sum ({', '.join(names)}) name one twice. Remove the repeat.")
    present: dict[str, None] = {}
    unused = []
    for path in sorted(set(paths)):
        with open_container(path) as container:
            held = layout_of(container).gridded_names(container)
            present |= dict.fromkeys(held)
            for name in found.keys() & held:
                found[name].append(describe(container, name))
            if not found.keys() & held:
                unused.append(path)
    for name, variables in found.items():
        if not variables:
            raise _unknown_variable(name, list(present), paths)
    first, *others = (variable for variables in found.values() for variable in variables)
    for other in others:
        if not first.grid.same_cells(other.grid):
            raise InputError(
                f"The grids differ between files: {first.path} has {_outline(first.grid)}, "
                f"but {other.path} has {_outline(other.grid)}. Name the files of one grid only."
            )
    notes = [note for variable in (first, *others) for note in variable.notes]
    if unused:
        notes.append(f"{' + '.join(names)} is not in {len(unused)} of the files, such as {unused[0].name}.")
    return found, list(dict.fromkeys(notes))


def _unknown_variable(name: str, present: list[str], paths: Sequence[Path]) -> InputError:
    where = first_few([str(path) for path in paths], 1)
    if not present:
        return InputError(
            f"{where}: no variable lies on a grid, so {name!r} cannot be read. Name an IOAPI file with "
            "ROW and COL, or a CF file with longitude and latitude or x and y."
        )
    folded = {other.rpartition("/")[2].lower(): other for other in present}
    nearest = get_close_matches(name.lower(), folded, n=1)
    listed = first_few(present, _NAMES_LISTED)
    fix = f"Did you mean {folded[nearest[0]]!r}?" if nearest else "Set `variable` to one of them."
    return InputError(f"{where}: there is no variable {name!r}. The gridded variables are: {listed}. {fix}")


def _outline(grid: Grid) -> str:
    longitude, latitude = grid.centres(np.array([0, grid.size - 1]))
    corners = " to ".join(f"({x:.3f}, {y:.3f})" for x, y in zip(longitude, latitude, strict=True))
    return f"{grid.shape[1]} columns x {grid.shape[0]} rows, centred from {corners}"
