import json
from pathlib import Path

import matplotlib
import pytest

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hhjax.FitWarning", "ignore:.*non-interactive")
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_at_reduced_size_and_was_saved_with_its_plots(path, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HHJAX_QUICK", "1")
    cells = [cell for cell in json.loads(path.read_text())["cells"] if cell["cell_type"] == "code"]
    exec(compile("\n".join("".join(cell["source"]) for cell in cells), path, "exec"), {})
    assert any("image/png" in out.get("data", {}) for cell in cells for out in cell["outputs"])
