import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib.image import imread

ROOT = Path(__file__).resolve().parents[1]


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_an_example_draws_the_figure_that_the_manual_shows(script, tmp_path):
    subprocess.run([sys.executable, script], cwd=tmp_path, check=True)
    assert imread(tmp_path / f"{script.stem}.png").std() > 0.05
    page = (ROOT / "doc/examples.md").read_text(encoding="utf-8")
    assert f"images/{script.stem}.png" in page
    assert f"../examples/{script.name}" in page
