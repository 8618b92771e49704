"""Release 1's import paths and calls."""

import ast
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import pipelines
from pipelines.models.registry import MODELS
from pipelines.moves import MOVES
from tests.toy_run import SERIAL, TOYS, toy_settings, write_inputs, write_points


@pytest.mark.parametrize("old", MOVES)
def test_an_old_module_gives_what_its_first_home_defines(old):
    module, homes = (
        import_module(f"pipelines.{old}"),
        [import_module(f"pipelines.{home}") for home in MOVES[old]],
    )
    for home in homes[:1]:
        defined = [
            each.name for each in ast.parse(Path(home.__file__).read_text()).body if hasattr(each, "name")
        ]
        public = [name for name in defined if name[0] != "_"]
        assert public and all(getattr(module, name) is getattr(home, name) for name in public)
        assert set(public) <= set(module.__all__)
    with pytest.raises(AttributeError, match=old):
        module.no_such_name  # noqa: B018


def test_our_own_code_uses_no_old_path():
    root = Path(pipelines.__file__).parents[1]
    for path in (
        path
        for name in ("pipelines", "dlfuse", "dlfuse_cli", "benchmarks")
        for path in (root / name).rglob("*.py")
    ):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and str(node.module).removeprefix("pipelines.") in MOVES:
                assert {each.name for each in node.names} <= vars(import_module(node.module)).keys(), path


def test_a_script_of_release_1_still_runs(tmp_path, monkeypatch):
    from pipelines.stages.designs import validation_splits
    from pipelines.stages.inputs.read import needs_positions
    from pipelines.stages.network import Network
    from pipelines.stages.outline import region_outline
    from pipelines.stages.plan import load_plan
    from pipelines.stages.run import run
    from pipelines.stages.score_tables import score_tables
    from pipelines.stages.target_inputs import target_predictors
    from pipelines.stages.targets import load_areas, load_layout, targets_digest

    from pipelines.stages.build_lags import lags_result, stored_lags, tabulate
    from pipelines.stages.evaluate import score_result, table_results
    from pipelines.stages.predict import check_predict, load_targets

    monkeypatch.setitem(MODELS, "toy", TOYS["toy"])
    write_inputs(tmp_path)
    write_points(tmp_path / "homes.csv", {"a": (2.5, 3.5)})
    settings = toy_settings(tmp_path, validation={"train_sites": 6}, predict={"points": "homes.csv"})
    run(settings, SERIAL, ["ingest", "build-lags", "fit", "evaluate"])
    plan, wanted = load_plan(settings), settings.predict
    ingested, day = plan.ingested, plan.ingested.days[0]
    network = Network.of(ingested, settings.pollutant)
    assert lags_result(settings, ingested).state() == "done" and needs_positions(settings)
    assert np.array_equal(
        stored_lags(settings, ingested).lag_means, tabulate(settings, network, ingested.gridded).lag_means
    )
    assert [split.name for split in validation_splits(settings, network, True)[0]] == [
        plan.units[0].split.name
    ]
    assert region_outline(settings) is None and load_areas(settings, ingested.gridded.grid) is None

    files = check_predict(settings, wanted)
    layout, _ = load_layout(settings, wanted, files, ingested.gridded.grid)
    for predictors in (
        load_targets(plan, wanted, files)[1],
        target_predictors(settings, ingested, layout, files.points),
    ):
        assert predictors.lags("ozone", day)[0, 0] == 40 + 3 * 8 + 2
    before = targets_digest(settings, wanted, files)
    write_points(tmp_path / "homes.csv", {"a": (2.5, 4.5)})
    assert targets_digest(settings, wanted, files) != before
    metrics, _, predictions = score_tables(
        settings, plan.units[:1], {plan.units[0]: score_result(plan.units[0]).path}
    )
    assert metrics["n_test"].tolist() == [len(predictions)] == [2]
    tables = {result.path.stem: result.state() for result in table_results(plan)}
    assert tables == dict.fromkeys(["metrics", "metrics_by_day", "predictions"], "done")
