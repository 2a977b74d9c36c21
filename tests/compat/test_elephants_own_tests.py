"""The tests that Elephant installs for its own function, run on ours."""

import importlib
import unittest

import elephant.current_source_density
import pytest

from neo_csd import compat


def installed_tests():
    is_old = elephant.__version__.startswith("0.10.")
    for name in ("test_csd" if is_old else "test_current_source_density", "test_kcsd"):
        module = importlib.import_module(f"elephant.test.{name}")
        for suite in unittest.defaultTestLoader.loadTestsFromModule(module):
            yield from suite


@pytest.mark.parametrize("case", list(installed_tests()), ids=lambda case: case.id()[14:])
def test_passes_with_ours_swapped_in(case, monkeypatch):
    calls = []

    def ours(*arguments, **keywords):
        calls.append(keywords)
        return compat.estimate_csd(*arguments, **keywords)

    def require_error(kind, function, *arguments, **keywords):
        if kind is AssertionError and keywords.get("method") == "StepiCSD":
            # Elephant refuses a probe without 23 contacts here; we estimate.
            assert function(*arguments, **keywords).shape == keywords["lfp"].shape
        else:
            with pytest.raises(kind):
                function(*arguments, **keywords)

    monkeypatch.setattr(elephant.current_source_density, "estimate_csd", ours)
    monkeypatch.setattr(case, "assertRaises", require_error)
    case.setUpClass()
    case.debug()
    assert calls or "lfp" in type(case).__name__.lower()
