"""The manual's pages that come from the code: python -m tests.manual writes them."""

import inspect
from importlib import import_module
from pathlib import Path

from neo_csd.estimators.methods import AUTOMATIC, METHODS, PARAMETERS, parameter_names

DOC = Path(__file__).resolve().parents[1] / "doc"
PUBLIC = (
    "",
    ".analysis",
    ".diagnostics",
    ".plotting",
    ".simulate",
    ".estimators",
    ".compat",
    ".io",
)
_UNITS = {"length": "a length", "conductivity": "a conductivity", None: ""}


def interface():
    lines = [
        "# Interface",
        "",
        "These names are public, and later releases keep them. Everything else may change.",
        "`help(name)` and the [full reference](api.md) give the parameters and an example.",
    ]
    for package in PUBLIC:
        module = import_module(f"neo_csd{package}")
        lines += ["", f"## {module.__name__}", "", "| Name | |", "|---|---|"]
        for name in sorted(set(module.__all__) - {"__version__"}, key=lambda n: (n.lower(), n)):
            lines.append(f"| `{name}` | {inspect.getdoc(getattr(module, name)).splitlines()[0]} |")
    return "\n".join(lines) + "\n"


def parameters():
    lines = [
        "# Methods and parameters",
        "",
        f'`method="auto"`, the default, is now `"{AUTOMATIC}"`. It may improve between releases,',
        "so it takes no parameter that is peculiar to some methods.",
        "[Choosing a method](choosing.md) says what to set.",
        "",
        "| `method` | Model | Cite |",
        "|---|---|---|",
        *(f'| `"{name}"` | {each.help} | {each.citation} |' for name, each in METHODS.items()),
        "",
        "A parameter has one name in every method, and as a flag: `top_conductivity` is",
        "`--top-conductivity 0S/m`. Physical values carry a unit.",
        "",
        "| Parameter | Meaning | Unit or words | Default | Methods |",
        "|---|---|---|---|---|",
    ]
    for name, each in PARAMETERS.items():
        takes = ", ".join(filter(None, [_UNITS[each.kind], *(f'`"{c}"`' for c in each.choices)]))
        users = [method for method in METHODS if name in parameter_names(method)]
        methods = "all" if len(users) == len(METHODS) else ", ".join(users)
        lines.append(f"| `{name}` | {each.help} | {takes} | {each.spelt_default} | {methods} |")
    return "\n".join(lines) + "\n"


PAGES = {"interface.md": interface, "parameters.md": parameters}

if __name__ == "__main__":
    for page, make in PAGES.items():
        (DOC / page).write_text(make(), encoding="utf-8")
