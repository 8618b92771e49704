"""Opening a NetCDF file or Zarr store, whatever its name, and saying what it is if it is neither."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from pipelines.errors import InputError
from pipelines.readers.grids.classic import declared_length
from pipelines.readers.text import unreadable

_CLASSIC, _HDF5 = (b"CDF\x01", b"CDF\x02", b"CDF\x05"), b"\x89HDF\r\n\x1a\n"
_ZARR_MARKERS = ("zarr.json", ".zgroup")
_AGAIN = "Download or copy it again; if it is still being written, run again when it is whole."
_OTHER_FORMATS: dict[tuple[bytes, ...], str] = {
    (b"<",): "is a web page, probably a server's error or login page. Download the file again.",
    (b"\x1f\x8b", b"BZh", b"\xfd7zXZ"): "is compressed. Decompress it, and name the result.",
    (b"PK\x03\x04",): "is a zip archive. Unzip it, and name the gridded file in it.",
    (b"GRIB",): "is GRIB. Convert it to NetCDF, as with `cdo -f nc copy`.",
    (b"\x0e\x03\x13\x01",): "is HDF4. Convert it to CF NetCDF.",
    (b"II*\x00", b"MM\x00*", b"II+\x00"): "is a TIFF. Convert it, as with `gdal_translate -of netCDF`.",
    (b"version https://git-lfs",): "is a Git LFS pointer. Fetch the real file with `git lfs pull`.",
}
LIBRARY_ERRORS = (OSError, RuntimeError, ValueError, KeyError, TypeError, EOFError)


@dataclass(frozen=True)
class Container:
    """An open file. Its variables load when indexed, and those in groups are named `group/name`."""

    path: Path
    attrs: dict[str, Any]
    variables: dict[str, xr.Variable]

    def beside(self, owner: str, name: str) -> xr.Variable | None:
        """The variable `name` in the group of `owner`, or in the nearest group above it."""
        groups = owner.split("/")[:-1]
        paths = ("/".join([*groups[:depth], name]) for depth in range(len(groups), -1, -1))
        return next((self.variables[path] for path in paths if path in self.variables), None)


def text_attribute(variable: xr.Variable | None, name: str) -> str:
    value = "" if variable is None else variable.attrs.get(name, "")
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip(" \x00")


def is_container(path: Path) -> bool:
    if path.is_dir():
        return any((path / marker).is_file() for marker in _ZARR_MARKERS)
    return _head(path).startswith((*_CLASSIC, _HDF5))


@contextmanager
def open_container(path: Path) -> Iterator[Container]:
    _require_whole(path)
    engine, extra = ("zarr", {"consolidated": False}) if path.is_dir() else ("netcdf4", {})
    with warnings.catch_warnings(), ExitStack() as stack:
        warnings.simplefilter("ignore")  # the libraries remark on attributes that are not ours to mend
        try:
            groups = xr.open_groups(
                path,
                engine=engine,
                decode_times=False,
                decode_timedelta=False,
                decode_coords=False,
                create_default_indexes=False,
                cache=False,
                **extra,  # type: ignore[arg-type]
            )
        except LIBRARY_ERRORS as error:
            raise damaged(path, error) from error
        variables: dict[str, xr.Variable] = {}
        for group, dataset in groups.items():
            stack.enter_context(dataset)
            variables |= {f"{group}/{name}".lstrip("/"): item for name, item in dataset.variables.items()}
        yield Container(path, dict(groups["/"].attrs), variables)


def damaged(path: Path, error: Exception) -> InputError:
    return InputError(
        f"{path} is truncated or damaged ({getattr(error, 'strerror', None) or error}). {_AGAIN}"
    )


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as stream:
            return stream.read(256)
    except OSError as error:
        raise unreadable(path, error) from error


def _require_whole(path: Path) -> None:
    if path.is_dir():
        if not is_container(path):
            raise InputError(f"{path} is a folder, and no Zarr store. Name its files, as in {path / '*.nc'}.")
        return
    head = _head(path)
    if head.startswith(_CLASSIC):
        try:
            needed, length = declared_length(path), path.stat().st_size
        except (EOFError, LookupError):
            raise InputError(f"{path} is truncated or damaged within its header. {_AGAIN}") from None
        if length < needed:
            raise InputError(f"{path} is truncated: it has {length:,} of its {needed:,} bytes. {_AGAIN}")
    elif not head:
        raise InputError(f"{path} is empty. {_AGAIN}")
    elif not head.startswith(_HDF5):
        start = head.removeprefix(b"\xef\xbb\xbf").lstrip()
        known = (verdict for magic, verdict in _OTHER_FORMATS.items() if start.startswith(magic))
        raise InputError(f"{path} " + next(known, "is not NetCDF or Zarr. Name an IOAPI or CF gridded file."))
