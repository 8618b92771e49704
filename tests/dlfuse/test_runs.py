import shutil
import tarfile

import numpy as np
import pytest
import xarray as xr

import dlfuse
from pipelines.models.registry import MODELS
from pipelines.products import joined_maps
from tests.toy_run import TOYS, toy_field, toy_settings, write_inputs


def test_tables_have_text_ids_and_real_dates(results):
    assert results.models == ["ds", "raw"] and "ds, raw" in repr(results)
    for name in results.tables:
        table = results.table(name)
        assert all(
            isinstance(each, str) for key in {"id", "site"} & set(table) for each in table[key].dropna()
        ), name
        assert "date" not in table or table["date"].dtype.kind == "M", name
    assert results.areas()["date"].nunique() == 2


def test_maps_are_read_only_when_asked_for(results, monkeypatch):
    paths = sorted(results.folder.glob("predict/ds/*/grid.nc"))
    whole = xr.concat([xr.load_dataset(path)["sd"] for path in paths], "time")
    maps, opened, real = results.maps(), [], joined_maps._open
    monkeypatch.setattr(joined_maps, "_open", lambda path: opened.append(path) or real(path))
    second = maps["sd"].isel(time=1)
    assert not opened
    assert np.array_equal(second, whole[1]) and opened == paths[1:]
    for choice in {}, {"time": [1, 0], "x": 3}, {"y": slice(None, None, -2), "x": [4, 1]}, {"time": slice(0)}:
        assert np.array_equal(maps["sd"].isel(choice), whole.isel(choice))


def test_of_overlapping_periods_the_newest_counts_and_regions_are_runs(tmp_path, monkeypatch):
    monkeypatch.setitem(MODELS, "toy", TOYS["toy"])
    write_inputs(tmp_path, toy_field(3), ("ozone", "no2"))
    sections = {"predict": {"grid": True, "draws": 20}, "regions": {"all": {"bbox": [-120, 20, -60, 55]}}}
    toy_settings(tmp_path, ("ozone", "no2"), models=[{"kind": "toy", "whole_period": True}], **sections)
    first = dlfuse.run(tmp_path / "config.yaml", workers=1).regions["all"].maps().indexes["time"]
    results = dlfuse.run(tmp_path / "config.yaml", overrides=[f"dates.start={first[1].date()}"], workers=1)
    maps = results.regions["all"].maps()
    assert maps.indexes["time"].equals(first[1:])
    np.testing.assert_allclose(maps["mean"].sel(pollutant="no2")[1], 2 * toy_field(3)[2], atol=3)
    with pytest.raises(dlfuse.InputError, match=r"regions\['all'\]"):
        results.maps()


def test_a_config_may_be_a_dict_which_is_left_as_it_was(study, inputs, tmp_path, monkeypatch):
    monkeypatch.chdir(study)
    config = {"pollutant": "ozone", "monitors": {"files": "daily_44201.csv"}, "validation": {"folds": 2}}
    results = dlfuse.run(config, tmp_path, overrides="models=[vna]", workers=1)
    assert results.metrics["n_test"].tolist() == [len(inputs[0])] and "models" not in config


def test_a_run_of_release_1_opens(shared, tmp_path):
    with tarfile.open(shared / "release-1/study.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    results = dlfuse.open_run(tmp_path / "study/run")
    model = next(tmp_path.glob("study/run/predict/*")).name
    assert len(results.metrics) and results.areas(model)["median"].notna().any()
    assert results.maps(model)["median"].notnull().any()
    assert sum(len([tree.load() for tree in results.fits(name).values()]) for name in results.models) == 9


def test_what_a_run_lacks_is_named(results, tmp_path):
    for ask, message in [
        (lambda: dlfuse.open_run(tmp_path), "no run folder"),
        (lambda: results.table("evaluate/metric.csv"), "Did you mean 'evaluate/metrics.csv'"),
        (lambda: results.fits(), "Name one: ds, raw"),
        (lambda: results.maps("raw"), "has no predict/raw"),
    ]:
        with pytest.raises(dlfuse.InputError, match=message):
            ask()
    shutil.copytree(results.folder, tmp_path / "copy", ignore=shutil.ignore_patterns("exposure"))
    np.testing.assert_allclose(
        dlfuse.open_run(tmp_path / "copy").points()["sd"], results.points()["sd"], rtol=1e-6
    )
