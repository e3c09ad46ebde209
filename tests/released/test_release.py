"""The two promises: programs written against 0.1.0 still run, and what it stored still opens.

Everything in `manual/` and `stored/` was made by that release. Never edit or regenerate it.
"""

import re
import shutil
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
import xarray

import hhjax

HERE = Path(__file__).parent
RESULTS = sorted((HERE / "stored").glob("*.nc"))
pytestmark = pytest.mark.filterwarnings("ignore::hhjax.FitWarning")


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((HERE / "manual").iterdir()), ids=lambda path: path.stem)
def test_the_released_manual_runs_unchanged(path, tmp_path, monkeypatch, capsys):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    shutil.copytree(HERE.parents[1] / "examples", "examples")
    exec(compile(path.read_text(), path, "exec"), {})
    assert capsys.readouterr().out


@pytest.mark.parametrize("path", RESULTS, ids=lambda path: path.stem)
def test_a_stored_result_opens_whole(path, tmp_path):
    result = hhjax.load(path)
    with xarray.open_datatree(path, engine="h5netcdf") as tree:
        for group, node in tree.children.items():
            for name, variable in node.data_vars.items():
                np.testing.assert_array_equal(result[group][name].values, variable.values)
    if path.with_suffix(".csv").exists():
        then = pd.read_csv(path.with_suffix(".csv"), index_col=0)
        pd.testing.assert_frame_equal(hhjax.summary(result)[then.columns], then, rtol=1e-8)
    hhjax.write_report(result, tmp_path / "report.html")
    assert "Attack rate" in (tmp_path / "report.html").read_text()
    if result.posterior["beta"].size >= 40:  # ArviZ 1 smooths no fewer
        assert len(hhjax.compare({"a": result, "b": result})) == 2


@pytest.mark.parametrize("name", ["corrected_importance", "exact_tree"])
def test_a_stored_result_is_forecast(name):
    table = hhjax.forecast(hhjax.load(HERE / "stored" / f"{name}.nc"), 2)
    assert len(table) == 2
    assert (table.cases_upper > 0).all()


def small():
    model = hhjax.SIR(0.5, 0.5, 0.4)
    return hhjax.simulate(model, {2: 1, 3: 1}, seed=4, households=8, min_households=8)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("exact_tree", {"population_households": 40, "population_sizes": {2: 0.5, 3: 0.5}}),
        ("exact_paper", {"sampler": "paper"}),
    ],
)
def test_a_stored_checkpoint_resumes(name, options, tmp_path):
    checkpoint = shutil.copy(HERE / "stored" / f"{name}.checkpoint", tmp_path)
    size = {"chains": 2, "draws": 20, "seed": 1}
    result = hhjax.fit(small(), method="exact", checkpoint=checkpoint, **size, **options)
    then = hhjax.load(HERE / "stored" / f"{name}.nc")
    np.testing.assert_allclose(result.posterior["beta"], then.posterior["beta"])


def test_a_stored_batch_resumes(tmp_path):
    (tmp_path / "0").mkdir()
    stored = shutil.copy(HERE / "stored/bpa_metropolis.nc", tmp_path / "0/posterior.nc")
    options = {"method": "bpa", "sampler": "metropolis", "chains": 2, "draws": 20, "seed": 1}
    (result,) = hhjax.fit_many([small()], out=tmp_path, **options)
    np.testing.assert_array_equal(result.posterior["r"], hhjax.load(stored).posterior["r"])


def surface(path):
    """By name: its positional arguments in order, and its keywords or flags."""
    found = {}
    for line in path.read_text().splitlines():
        name, rest = re.fullmatch(r"(hhjax \w+|[\w.]+)(.*)", line).groups()
        ordered, _, keywords = rest.partition("*") if "(" in rest else ("", "", rest)
        found[name] = re.findall(r"\w+", ordered), set(re.findall(r"[\w-]+", keywords))
    return found


def test_every_released_name_and_argument_is_still_there():
    now = surface(HERE.parent / "public_surface.txt")
    for name, (ordered, keywords) in surface(HERE / "surface_0.1.0.txt").items():
        assert now[name][0][: len(ordered)] == ordered, name
        assert keywords <= now[name][1], name
