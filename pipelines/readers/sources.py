"""From what the settings name (paths, globs, date patterns and URLs) to files on this machine."""

import fnmatch
import logging
import os
from collections.abc import Callable, Sequence
from datetime import date, timedelta
from difflib import get_close_matches
from pathlib import Path

from pipelines.config.fields import is_url
from pipelines.config.inputs import Dates
from pipelines.errors import InputError, TryLater
from pipelines.readers.date_patterns import for_any_day, for_any_hour, for_each_hour, has_date, has_hour
from pipelines.redaction import redact
from pipelines.spans import Span

_FORECAST_REACH = timedelta(16)  # how far past today a pattern is tried when no end is given
log = logging.getLogger(__name__)


class NothingArrived(TryLater):
    """Date patterns that give no file at all, as against a server that cannot be asked."""


def find_files(
    sources: Sequence[str],
    key: str,
    dates: Dates | None = None,
    cache: Path | None = None,
    *,
    offline: bool = False,
) -> list[Path]:
    """Each file once, in the order of the sources and then of the names. `key` is the setting, for messages.

    A date pattern gives the files of those days that have one, and `TryLater` is raised if that leaves
    nothing at all. URLs are downloaded into `cache`; `offline` takes what is there and asks no server.
    """
    found: list[Path] = []
    for source in sources:
        if is_url(source):
            if cache is None:
                raise InputError(f"{key}: {redact(source)} is a URL. Download it, and name the file.")
            paths = _remote(source, key, dates or Dates(), cache, offline)
        else:
            paths = _local(source, key, dates or Dates())
        if not paths:
            log.info("%s: no file yet for %s", key, redact(source))
        found += paths
    if not found:
        raise nothing_arrived(sources, key, dates)
    first_names: dict[Path, Path] = {}
    for path in found:
        first_names.setdefault(path.resolve(), path)
    return list(first_names.values())


def files_of_days(
    sources: Sequence[str], key: str, first: date, last: date | None, cache: Path | None, offline: bool
) -> list[Path]:
    """As `find_files`, but days without a file are no error even if they are all the days."""
    try:
        return find_files(sources, key, Dates(start=first, end=last), cache, offline=offline)
    except NothingArrived:
        return []


def latest_before(day: date, reach: int, find: Callable[[date], list[Path]]) -> list[Path]:
    """The files of the nearest earlier day that has any, at most `reach` days back."""
    return next(filter(None, (find(day - timedelta(back)) for back in range(1, reach + 1))), [])


def nothing_arrived(sources: Sequence[str], key: str, dates: Dates | None) -> TryLater:
    span = Span(dates.start, dates.end) if dates and dates.start and dates.end else None
    when = f" for {span.in_words()}" if span else ""
    return NothingArrived(
        f"{key}: no file{when} has arrived at {', '.join(map(redact, sources))}. Try later."
    )


def find_file(source: str, key: str, cache: Path | None = None, *, offline: bool = False) -> Path:
    paths = find_files([source], key, cache=cache, offline=offline)
    if len(paths) > 1:
        raise InputError(
            f"{key}: {source} matches {len(paths)} files, from {paths[0].name} to {paths[-1].name}. Name one."
        )
    return paths[0]


def _remote(url: str, key: str, dates: Dates, cache: Path, offline: bool) -> list[Path]:
    from pipelines.readers.downloads import Downloads, NotPublished  # slow to import, and seldom needed

    downloads = Downloads(cache, key, offline)
    if not has_date(url):
        try:
            return [downloads.fetch(url)]
        except NotPublished:
            if offline:
                raise InputError(
                    f"{key}: {redact(url)} is not downloaded. Run `dlfuse ingest` first."
                ) from None
            raise
    if not (dates.start and dates.end):
        raise InputError(
            f"{key}: {redact(url)} has a date in it, and a server cannot be searched. "
            "Set dates.start and dates.end."
        )
    names = (name for day in Span(dates.start, dates.end).days for name in for_each_hour(url, day))
    paths = []
    for found in downloads.fetch_all(list(dict.fromkeys(names))):
        if isinstance(found, NotPublished):
            log.info("%s", found)
        else:
            paths.append(found)
    return paths


def _local(source: str, key: str, dates: Dates) -> list[Path]:
    folder, rest = _existing_part(source)
    if not has_date(rest):
        paths = _matches(folder, rest)
        if not paths:
            raise InputError(f"{key}: {_absence(source, folder, rest)}")
    elif not has_date(first := Path(rest).parts[0]) and not _is_glob(first):
        raise InputError(f"{key}: there is no folder {folder / first}. Correct the path.")
    elif dates.start:
        days = Span(dates.start, dates.end or max(dates.start, date.today()) + _FORECAST_REACH).days
        paths = _dated_matches(folder, rest, days)
    else:
        paths = _matches(folder, for_any_day(rest))
    for path in paths:
        if not os.access(path, os.R_OK):
            raise InputError(f"{key}: {path} cannot be read. Check its permissions, or the link's target.")
    return paths


def _dated_matches(folder: Path, pattern: str, days: Sequence[date]) -> list[Path]:
    names = dict.fromkeys(for_any_hour(pattern, day) for day in days)
    if not has_hour(pattern):
        return [path for name in names for path in _matches(folder, name)]
    # One search of the folders, which may hold years of hours, and not one for each day.
    found = {path.relative_to(folder).as_posix(): path for path in _matches(folder, for_any_day(pattern))}
    forms = (Path(name).as_posix().replace("**/", "*") for name in names)
    return [found[name] for form in forms for name in fnmatch.filter(found, form)]


def _existing_part(source: str) -> tuple[Path, str]:
    """What exists is taken literally, so that a folder such as `runs [old]` is not read as a pattern."""
    path = Path(source)
    folder = next((part for part in (path, *path.parents) if os.access(part, os.F_OK)), Path(path.anchor))
    return folder, str(path.relative_to(folder))


def _is_glob(name: str) -> bool:
    return any(character in name for character in "*?[")


def _matches(folder: Path, name: str) -> list[Path]:
    if os.access(folder / name, os.F_OK):
        return [folder / name]
    if not _is_glob(name):
        return []
    # As in a shell, a wildcard skips hidden files, which are often downloads in progress.
    pattern = "/".join(part if part == "**" else part.replace("**", "*") for part in Path(name).parts)
    hidden_wanted = Path(name).name.startswith(".")
    return sorted(path for path in folder.glob(pattern) if hidden_wanted or not path.name.startswith("."))


def _absence(source: str, folder: Path, rest: str) -> str:
    if _is_glob(rest):
        return f"no file matches {source}. Correct the pattern; paths in a YAML file are relative to it."
    if folder.is_dir() and not os.access(folder, os.R_OK | os.X_OK):
        return f"the folder {folder} cannot be read. Check its permissions."
    names = [path.name for path in folder.iterdir()] if folder.is_dir() else []
    nearest = get_close_matches(Path(rest).parts[0], names, n=1, cutoff=0.75)
    fix = f"Did you mean {nearest[0]}?" if nearest else "Paths in a YAML file are relative to it."
    return f"{source} does not exist. {fix}"
