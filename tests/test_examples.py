import re
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib.image import imread

ROOT = Path(__file__).resolve().parents[1]

# A pattern in each example's output, the numbers that it should find, and how far they may be off.
# Where the data are simulated, the numbers are the simulation's own.
PRINTED = {
    "default_and_kcsd": (r"deepest sink (\S+)", [-35.3, -26.0], 0.2),
    "elephant_pipeline": (r"(?:sink|peaks at) (\S+)", [-38.7, 8, 8, 8], 0.1),
    "evoked_nwb": (r"(\S+) mm, from", [0.7, 0.3, 1.2], 0.02),
    "lfpykit_leadfield": (r"deepest sink (\S+)", [-1], 0.07),
    "neuropixels_bad_sites": (
        r"(?:sink |[{ ](?=\d+:))([-.\d]+)",
        [60, 140, 141, 191, 255, 330, -4.95],
        0.5,
    ),
    "phase_realigned_average": (r"at (\S+) Hz", [10], 0),
    "rat_laminar_methods": (
        r"(?:standard|iCSD): deepest sink (\S+)",
        [-23.8, -33.2, -38.8, -38.8],
        0.1,
    ),
    "slice_and_volume": (r"(\S+)%", [0, 0], 0.1),
    "travelling_wave": (r"Velocity (\S+)", [5], 0.1),
    "utah_array_blackrock": (r"sink (\S+)", [-1], 0.04),
    "volume_conduction": (r"Radius (\S+)", [1.2], 0.05),
    "what_to_trust": (r"(\d+) µm", [208], 10),
}
NEEDS = {"lfpykit_leadfield": "lfpykit", "elephant_pipeline": "elephant.trials"}
# It needs public data, and is tested with the analyses that it shows.
ELSEWHERE = {"v1_grand_average"}


@pytest.mark.parametrize(
    "name", sorted({path.stem for path in ROOT.glob("examples/*.py")} - ELSEWHERE)
)
def test_an_example_prints_the_right_numbers_and_draws_the_manuals_figure(name, tmp_path):
    if name in NEEDS:
        pytest.importorskip(NEEDS[name])
    command = [sys.executable, "-X", "utf8", ROOT / f"examples/{name}.py"]
    output = subprocess.check_output(command, cwd=tmp_path, encoding="utf-8")
    pattern, expected, tolerance = PRINTED[name]
    assert list(map(float, re.findall(pattern, output))) == pytest.approx(expected, abs=tolerance)
    assert imread(tmp_path / f"{name}.png").std() > 0.05
    page = (ROOT / "doc/examples.md").read_text(encoding="utf-8")
    assert f"images/{name}.png" in page
    assert f"../examples/{name}.py" in page
