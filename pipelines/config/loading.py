"""From a file and the command line's overrides to settings, or to one clear error."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from pipelines.config.document import MOST_BYTES, Key, parse_yaml
from pipelines.config.settings import Settings
from pipelines.errors import InputError
from pipelines.options import Options
from pipelines.redaction import redact
from pipelines.text import read_text

Section = TypeVar("Section", bound=Options)


def load_config(
    path: Path | str, output: Path | str | None = None, overrides: Sequence[str] = ()
) -> Settings:
    """`overrides` are `key.path=value`. `output` is relative to the working folder, other paths to the file."""
    path = Path(path)
    if not path.is_file():
        raise InputError(
            f"{path}: there is no such config file. Check the path, or make one with `dlfuse init`."
        )
    if path.stat().st_size > MOST_BYTES:
        raise InputError(f"{path} is larger than {MOST_BYTES:,} bytes. Is it a dlfuse config?")
    content, lines = parse_yaml(read_text(path), str(path))
    if not isinstance(content, dict):
        raise InputError(
            f"{path} holds no settings. Write lines such as `pollutant: ozone`, or use `dlfuse init`."
        )
    changed = apply_changes(content, output, overrides)
    try:
        return Settings.model_validate(content, context={"folder": path.absolute().parent})
    except ValidationError as error:
        key, problem = _first_problem(error)
    if any(key[: len(each)] == each or key == each[: len(key)] for each in changed if key):
        place = "--set"
    else:
        line = next((lines[key[:size]] for size in range(len(key), 0, -1) if key[:size] in lines), None)
        place = f"{path}, line {line}" if line else str(path)
    raise _mistake(place, key, problem)


def apply_changes(content: dict[str, Any], output: Path | str | None, overrides: Sequence[str]) -> list[Key]:
    """In place, which also removes the sections that are null. Gives the keys of the overrides."""
    changed = [_override(content, assignment) for assignment in overrides]
    if output is not None:
        content["output"] = str(Path(output).absolute())
    for key in [key for key, value in content.items() if value is None]:
        del content[key]
    return changed


def checked(kind: type[Section], content: dict[str, Any], place: str) -> Section:
    """Settings, or a section of them, from Python objects. `place` opens the message of a mistake."""
    try:
        return kind.model_validate(content)
    except ValidationError as error:
        key, problem = _first_problem(error)
    raise _mistake(place, key, problem)


def _mistake(place: str, key: Key, problem: str) -> InputError:
    named = ".".join(map(str, key)) + ": " if key else ""
    return InputError(redact(f"{place}: {named}{problem}{'' if problem.endswith(('.', '?')) else '.'}"))


def _override(content: dict[str, Any], assignment: str) -> Key:
    dotted, equals, text = assignment.partition("=")
    if not equals or not dotted.strip():
        raise InputError(redact(f"--set {assignment}: write it as key.path=value, such as sampler.seed=2."))
    parts, key = dotted.strip().split("."), []
    holder: Any = content
    for depth, part in enumerate(parts, 1):
        if isinstance(holder, list) and not (part.isdecimal() and int(part) < len(holder)):
            raise InputError(
                f"--set {dotted}: {part!r} is not a position from 0 to {len(holder) - 1} in that list."
            )
        step: Any = int(part) if isinstance(holder, list) else part
        key.append(step)
        inner = holder[step] if isinstance(holder, list) else holder.get(step)
        if depth == len(parts):
            holder[step] = parse_yaml(text, f"--set {dotted}").content
        elif not isinstance(inner, dict | list):
            holder[step] = {"kind": inner} if depth == 2 and parts[0] == "models" else {}
        holder = holder[step]
    return tuple(key)


def _first_problem(error: ValidationError) -> tuple[Key, str]:
    found = max(error.errors(), key=lambda each: len(each["loc"]) if each["type"] == "unknown_key" else 0)
    # Pydantic's path also names the alternatives of a union, and the place where a model's options are kept.
    key = tuple(part for part in found["loc"] if isinstance(part, int) or not set(part) & set("<["))
    if key[:1] == ("models",) and key[2:3] == ("model",):
        key = key[:2] + key[3:]
    if found["type"] == "unknown_key":
        return (*key, found["ctx"]["key"]), found["msg"]
    if found["type"] == "missing":
        return key, "this key is required. Add it"
    if found["type"] == "value_error":
        return key, str(found["ctx"]["error"])
    expected = (
        "should be keys and values" if found["type"] == "model_type" else found["msg"].removeprefix("Input ")
    )
    return key, f"{expected}, not {found['input']!r:.80}"
