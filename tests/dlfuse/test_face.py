"""The public names: quick to import, and with examples that run."""

import doctest
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import dlfuse
from pipelines.simulation.scenarios import simulate_sized

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.parametrize(
    "code", ["import dlfuse", "from dlfuse_cli.main import main; main(['--help'], standalone_mode=False)"]
)
def test_no_numerical_library_is_imported_before_it_is_needed(code):
    loaded = subprocess.check_output(
        [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"], text=True
    )
    assert "pipelines" in loaded.split() and not {"numba", "numpy", "pandas", "xarray"} & set(loaded.split())


def test_every_public_name_is_there_and_described():
    assert all(getattr(dlfuse, name).__doc__ for name in dir(dlfuse))
    with pytest.raises(AttributeError, match="fitt"):
        dlfuse.fitt  # noqa: B018


def test_the_examples_in_the_docstrings_run(study, tmp_path, monkeypatch):
    shutil.copytree(study, tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns("run"))
    simulate_sized(
        tmp_path,
        monitors=40,
        rows=14,
        columns=16,
        areas=5,
        points=4,
        ending=("predict: {grid: true}\nsampler: {chains: 2, target_ess: 50}\n"),
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("dlfuse.arguments.usable_cores", lambda: 1)
    names = {"dlfuse": dlfuse}
    in_order = dlfuse.read_monitors, dlfuse.read_grid, dlfuse.fit, dlfuse.Fusion.predict, dlfuse.Fusion.plot
    for each in (*in_order, dlfuse.Prediction.plot, dlfuse.cross_validate, dlfuse.run, dlfuse.open_run):
        test = doctest.DocTestParser().get_doctest(each.__doc__, names, each.__qualname__, None, None)
        assert test.examples
        doctest.DebugRunner().run(test, clear_globs=False)
        names = test.globs
    assert Path("fused.png").stat().st_size > 10_000


@pytest.mark.slow
def test_the_notebook_page_runs(tmp_path, monkeypatch):
    ending = "models: [ds]\nvalidation: {folds: 2}\npredict: {grid: true, areas: {file: areas.geojson, id: GEOID}}\n"
    simulate_sized(tmp_path / "demo", monitors=30, rows=12, columns=12, areas=5, points=4, ending=ending)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("dlfuse.arguments.usable_cores", lambda: 1)
    first, *others = re.findall(r"```python\n(.*?)```", (DOCS / "python.md").read_text(), re.DOTALL)
    before, names = set(tmp_path.rglob("*")), {}
    exec(first, names)
    assert len(first.strip().splitlines()) <= 10 and len(names["counties"]) == 5
    assert set(tmp_path.rglob("*")) - before == {tmp_path / "ozone.png"}
    exec("\n".join(others), names)
    assert set(names["scores"]["model"]) == {"raw", "vna", "ds"}
