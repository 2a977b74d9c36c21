import subprocess
import sys
from importlib import import_module

import pytest

import neo_csd

HEAVY = "{'elephant', 'matplotlib', 'pynwb', 'dask'}"
PUBLIC = ["", ".analysis", ".compat", ".diagnostics", ".estimators", ".plotting", ".simulate"]


@pytest.mark.parametrize("use", ["", ".estimate_csd", ".analysis", ".read_lfp"])
def test_heavy_libraries_load_only_when_needed(use):
    code = f"import neo_csd, sys; neo_csd{use}; print({HEAVY} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("package", PUBLIC)
def test_every_public_name_is_documented(package):
    module = import_module(f"neo_csd{package}")
    names = [name for name in module.__all__ if name != "__version__"]
    assert names
    assert [name for name in names if not getattr(module, name).__doc__] == []


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="estimate_cds"):
        _ = neo_csd.estimate_cds
