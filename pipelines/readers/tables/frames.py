"""A DataFrame as a table, so that it is read and checked as a file would be."""

import io
from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from pipelines.errors import InputError
from pipelines.readers.tables.records import parquet_table
from pipelines.readers.tables.table import Recognise, Table


@dataclass(frozen=True, eq=False)
class Frame:
    """Messages call it by its name, and count its rows from 1. Named levels of its index are columns too."""

    name: str
    rows: pd.DataFrame

    def __str__(self) -> str:
        return self.name

    @property
    def names(self) -> list[str]:
        return [str(name) for name in (*self._levels(), *self.rows.columns)]

    def columns(self) -> dict[str, pd.Series]:
        if (names := pd.Index(self.names)).has_duplicates:
            raise InputError(f"{self} has two columns named {names[names.duplicated()][0]!r}. Rename one.")
        rows = self.rows.reset_index(levels) if (levels := self._levels()) else self.rows
        return {str(name): column for name, column in rows.items()}

    def table(self, recognise: Recognise) -> Table:
        columns = {name: _as_arrow(column) for name, column in self.columns().items()}
        pyarrow.parquet.write_table(pa.table(columns), stream := io.BytesIO())
        return parquet_table(self.name, "", stream, recognise)

    def _levels(self) -> list[Hashable]:
        return [name for name in self.rows.index.names if name is not None and name not in self.rows]


TableSource = Path | Frame


def _as_arrow(column: pd.Series) -> pa.Array:
    """Numbers, times and text keep their types. Anything else, such as intervals or shapes, becomes text."""
    dtype = column.cat.categories.dtype if isinstance(column.dtype, pd.CategoricalDtype) else column.dtype
    is_plain = dtype.kind in "biufmM" and not isinstance(dtype, pd.SparseDtype)
    if is_plain or isinstance(dtype, pd.StringDtype | pd.ArrowDtype):
        return pa.array(column)
    return pa.array(list(map(str, column)), pa.string(), mask=np.asarray(column.isna()))
