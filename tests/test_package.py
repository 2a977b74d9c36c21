import inspect
import subprocess
import sys
from importlib import import_module

import pytest

import neo_csd
from neo_csd.estimators.methods import METHODS, parameter_names
from neo_csd.estimators.problem.problem import Problem
from tests import manual

HEAVY = "{'elephant', 'matplotlib', 'pynwb', 'dask', 'pandas'}"


@pytest.mark.parametrize("use", ["", ".estimate_csd", ".analysis", ".read_lfp"])
def test_heavy_libraries_load_only_when_needed(use):
    # Neo 0.9 loads matplotlib itself.
    code = (
        f"import neo, sys; before = set(sys.modules); import neo_csd; neo_csd{use}; "
        f"print({HEAVY} & set(sys.modules) - before)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("package", manual.PUBLIC)
def test_every_public_name_is_documented(package):
    module = import_module(f"neo_csd{package}")
    names = [name for name in module.__all__ if name != "__version__"]
    assert names
    assert [name for name in names if not getattr(module, name).__doc__] == []


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="estimate_cds"):
        _ = neo_csd.estimate_cds


@pytest.mark.parametrize("page", manual.PAGES)
def test_the_manual_lists_what_the_code_has(page):
    """Run `python -m tests.manual` after a change of names or parameters."""
    assert (manual.DOC / page).read_text(encoding="utf-8") == manual.PAGES[page]()


@pytest.mark.parametrize("method", METHODS)
def test_each_parameter_of_a_method_is_in_the_table_and_reaches_it(method, monkeypatch):
    estimator, passed = METHODS[method].estimator, {}

    def stop(coordinates, **arguments):
        passed.update(arguments)
        raise LookupError

    monkeypatch.setattr(Problem, "of", stop)
    names = inspect.getfullargspec(estimator).kwonlyargs
    with pytest.raises(LookupError):
        estimator(
            *[None] * (1 + METHODS[method].reads_potentials), **{name: name for name in names}
        )
    assert passed == {name: name for name in parameter_names(method)}


def test_a_star_import_leaves_the_standard_librarys_io():
    names = {}
    exec("from neo_csd import *", names)
    assert "estimate_csd" in names
    assert "io" not in names
