"""Klusta and SpyKING CIRCUS .prb files, which are Python source and are never executed."""

from __future__ import annotations

import ast
import operator
import textwrap
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import quantities as pq

from neo_csd.io.geometry.geometry import Geometry
from neo_csd.io.problems import UnreadableFileError, damaged, library_errors, listing
from neo_csd.io.tables import read_text

_KIND = "a .prb file"
_MOST_BYTES = 5_000_000
_MOST_ITEMS = 2_000_000
_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
}
# Arrays become tuples, for which + is refused: NumPy would add them, not join them.
_CONVERSIONS: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(["float", "float32", "float64"], float),
    **dict.fromkeys(["int", "int32", "int64"], int),
    **dict.fromkeys(["list", "tuple"], list),
    "array": tuple,
}


def read_prb(path: Path, micrometres: float | None, array: str | int | None) -> Geometry:
    """Read the channel groups, or the one named `array`."""
    if path.stat().st_size > _MOST_BYTES:
        raise damaged(path, _KIND, "it is far too large")
    with library_errors(path, _KIND), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        values = _Values(path)
        values.assign(ast.parse(textwrap.dedent(read_text(path))))
    groups = values.names.get("channel_groups")
    if not isinstance(groups, dict):
        raise damaged(path, _KIND, "it assigns no channel_groups")
    if array is not None and str(array) not in map(str, groups):
        raise ValueError(f"{path.name} has no group {array!r}; give one of {listing(groups)}")
    channels, positions, left_out, shanks = [], [], [], []
    with library_errors(path, _KIND):
        for key, group in groups.items():
            listed, placed = group["channels"], group["geometry"]
            if not isinstance(placed, dict):
                placed = dict(zip(listed, placed, strict=True))
            if not all(isinstance(channel, int) and channel >= 0 for channel in listed):
                raise ValueError(f"the channels of group {key} are not indices from 0")
            if unplaced := [channel for channel in listed if channel not in placed]:
                raise ValueError(f"channel {listing(unplaced)} has no position")
            used = listed if array is None or str(key) == str(array) else []
            channels += [str(channel) for channel in used]
            positions += [[float(value) for value in placed[channel]] for channel in used]
            shanks += [str(key)] * len(used)
            left_out += [str(channel) for channel in placed]
        coordinates = np.array(positions, float)
        if coordinates.ndim != 2 or coordinates.shape[1] not in (2, 3):
            raise ValueError("it gives no channels with two or three coordinates")
    if array is None and len(groups) > 1 and len(np.unique(coordinates, axis=0)) < len(channels):
        raise ValueError(
            f"the groups of {path.name} ({listing(groups)}) share positions, so each has a frame "
            f"of its own; read one at a time, as array={next(iter(groups))!r}"
        )
    return Geometry(
        tuple(channels),
        coordinates * (micrometres or 1.0) * pq.um,
        "index",
        path.name,
        left_out=tuple(sorted(set(left_out) - set(channels))),
        shanks=tuple(shanks) if len(set(shanks)) > 1 else (),
        notes=() if micrometres else (f"Took the positions in {path.name} as µm.",),
    )


class _Values:
    """Works out assignments of literals, arithmetic, ranges and comprehensions, within a budget."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.names: dict[str, Any] = {}
        self.budget = _MOST_ITEMS

    def assign(self, module: ast.Module) -> None:
        for statement in module.body:
            match statement:
                case ast.Assign(targets=[ast.Name(id=name)], value=value):
                    self.names[name.lower()] = self.value(value)
                case ast.Import() | ast.ImportFrom() | ast.Expr(value=ast.Constant()):
                    pass
                case _:
                    raise self.refusal(statement)

    def refusal(self, node: ast.stmt | ast.expr) -> UnreadableFileError:
        return UnreadableFileError(
            f"line {node.lineno} of {self.path.name} needs code to be run "
            f"({ast.unparse(node).splitlines()[0][:60]}), which is never done; write the channels "
            "and positions out as numbers"
        )

    def spend(self, items: int) -> None:
        self.budget -= items
        if self.budget < 0:
            raise ValueError(f"it describes more than {_MOST_ITEMS:,} values")

    def measure(self, value: object) -> object:
        """Charge for a value that is used again, so that nesting cannot multiply it for free."""
        self.spend(1)
        if isinstance(value, (list, tuple, dict)):
            for item in value.values() if isinstance(value, dict) else value:
                self.measure(item)
        return value

    def value(self, node: ast.expr) -> Any:
        self.spend(1)
        match node:
            case ast.Constant(value=value):
                return value
            case ast.Name(id=name) if name.lower() in self.names:
                return self.measure(self.names[name.lower()])
            case ast.List(elts=items) | ast.Tuple(elts=items):
                return [self.value(item) for item in items]
            case ast.Dict(keys=keys, values=items):
                pairs = zip(keys, items, strict=True)
                return {self.value(key or item): self.value(item) for key, item in pairs}
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return -self.value(operand) if isinstance(sign, ast.USub) else self.value(operand)
            case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _ARITHMETIC:
                terms = [self.value(left), self.value(right)]
                joined = isinstance(sign, ast.Add)
                if all(isinstance(term, (int, float)) and abs(term) < 1e15 for term in terms) or (
                    joined and all(isinstance(term, list) for term in terms)
                ):
                    return _ARITHMETIC[type(sign)](*terms)
            case ast.Call():
                return self.call(node)
            case ast.ListComp(elt=item, generators=[loop]):
                return self.repeat(node, loop, lambda: self.value(item))
            case ast.DictComp(key=key, value=item, generators=[loop]):
                return dict(self.repeat(node, loop, lambda: (self.value(key), self.value(item))))
        raise self.refusal(node)

    def call(self, node: ast.Call) -> Any:
        name = ast.unparse(node.func).removeprefix("np.").removeprefix("numpy.")
        if name == "dict" and not node.args:
            return {keyword.arg: self.value(keyword.value) for keyword in node.keywords}
        if name in ("range", "arange") and not node.keywords:
            numbers = range(*map(self.value, node.args))
            self.spend(len(numbers))
            return list(numbers) if name == "range" else tuple(numbers)
        if name in _CONVERSIONS and len(node.args) == 1 and not node.keywords:
            return _CONVERSIONS[name](self.value(node.args[0]))
        raise self.refusal(node)

    def repeat(self, node: ast.expr, loop: ast.comprehension, item: Callable[[], Any]) -> list[Any]:
        if not isinstance(loop.target, ast.Name) or loop.ifs:
            raise self.refusal(node)
        values = self.value(loop.iter)
        outer, self.names = self.names, dict(self.names)
        items = []
        for self.names[loop.target.id.lower()] in values:
            items.append(item())
        self.names = outer
        return items
