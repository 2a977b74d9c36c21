"""The sections that lay out a provenance: contacts, parameters, input and steps."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import quantities as pq

from neo_csd.adapters.provenance.record import ANNOTATION, decode
from neo_csd.adapters.provenance.steps import Record, hertz, seconds
from neo_csd.plotting.contacts import draw_layout, layout_views
from neo_csd.report.markup import (
    Content,
    Html,
    Section,
    facts,
    folded,
    paragraph,
    side_by_side,
    table,
)
from neo_csd.report.pictures import picture
from neo_csd.report.spelling import counted, number, spell, spell_entry

_ORIGINS = {"given": "given", "chosen": "chosen from the data", "default": "default"}
_REASONS = {
    "given": "named in bad_channels",
    "all NaN": "holds no numbers (all NaN)",
    "dead": "found dead: flat, or silent among active neighbours",
    "noisy": "found noisy: it does not follow its neighbours",
    "railed": "found railed: it dwells on its most extreme value",
}
_MOST_ROWS = 100


def contacts_section(steps: list[Record], record: Record, names: list[str] | None) -> Section:
    """Show the layout, and say why each excluded contact was left out."""
    contacts, count = decode(record["contacts"]), record["input"]["shape"][1]
    reasons: dict[int, str] = {}
    for step in steps[: steps.index(record) + 1]:
        if step["input"]["shape"][1] != count:
            continue
        for channel, reason in zip(
            step["excluded_channels"], step["exclusion_reasons"], strict=True
        ):
            # A contact that one step left out reaches the next as NaN.
            if reason != "all NaN" or channel not in reasons:
                reasons[channel] = reason
    excluded = record["excluded_channels"]
    text = f"{count - len(excluded):,} of {counted(count, 'contact')} were used."
    header = ["channel", *["name"] * (names is not None), "position (µm)", "why it was left out"]
    rows = [
        [
            str(channel),
            *([] if names is None else [spell(names[channel])]),
            "unknown" if contacts is None else spell(contacts[channel].rescale(pq.um).magnitude, 6),
            _REASONS.get(reasons[channel], reasons[channel]),
        ]
        for channel in excluded[:_MOST_ROWS]
    ]
    if len(excluded) > _MOST_ROWS:
        text += f" The first {_MOST_ROWS} of the others are listed."
    figures = []
    if contacts is not None:
        direction = record["parameters"].get("depth_direction", {}).get("value")
        layout = {"contacts": contacts, "excluded": excluded, "depth_direction": direction}
        figures = [
            picture(
                partial(draw_layout, **layout, columns=view), "The layout. Channels count from 0."
            )
            for view in layout_views(contacts)
        ]
    listed = table(header, rows) if rows else None
    return Section("Contacts", [paragraph(text), side_by_side(*figures, listed)])


def parameter_table(record: Record) -> Html:
    """List a step's parameters: those given, then those chosen, then the defaults."""
    return table(
        ["parameter", "value", "origin"],
        [
            [name, spell_entry(entry), label]
            for origin, label in _ORIGINS.items()
            for name, entry in record["parameters"].items()
            if entry["origin"] == origin and (entry["value"] is not None or origin == "chosen")
        ],
    )


def provenance_section(steps: list[Record], annotations: Mapping[str, Any]) -> Section:
    """Say what was read, each step since, and the versions."""
    source, last = steps[0]["input"], steps[-1]
    pairs = [
        ("Signal", spell(source["name"] or "unnamed")),
        ("File", spell(source["file"] or "none recorded")),
        ("Size", _size(steps[0])),
        ("Fingerprint", spell(source["fingerprint"])),
        *(
            ("When read", spell(note))
            for note in str(annotations.get("read_notes", "")).splitlines()
        ),
        ("Versions", ", ".join(f"{name} {version}" for name, version in last["versions"].items())),
    ]
    content: list[Content] = [facts(pairs[:_MOST_ROWS])]
    for count, step in enumerate(steps, start=1):
        taken = paragraph(f"Its input: {_size(step)}; fingerprint {step['input']['fingerprint']}.")
        content.append(folded(f"Step {count}: {step['method']}", taken, parameter_table(step)))
    own = (ANNOTATION, "read_notes", "read_choices", "csd_method", "coordinate_units")
    others = [
        (spell(name), spell(value))
        for name, value in annotations.items()
        if name not in own and not str(name).startswith("wave_")
    ]
    if others:
        content.append(folded("Annotations", facts(others[:_MOST_ROWS])))
    return Section("Provenance", content)


def _size(step: Record) -> str:
    n_samples, n_channels = step["input"]["shape"]
    start = number(seconds(decode(step["input"]["t_start"])), 9)
    return (
        f"{counted(n_channels, 'channel')} × {counted(n_samples, 'sample')} at "
        f"{number(hertz(step), 9)} Hz in {step['input']['unit']}, from {start} s"
    )
