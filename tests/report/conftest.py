import pytest
from PIL import Image

from neo_csd.report import pictures
from neo_csd.report.sections import slider


@pytest.fixture
def unrendered(monkeypatch):
    """Figures are drawn but not turned into pixels, which takes most of a report's time."""
    for module in (pictures, slider):
        monkeypatch.setattr(module, "render", lambda ax: Image.new("RGB", (1, 1)))
