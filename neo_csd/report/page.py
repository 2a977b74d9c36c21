"""One self-contained page about a result."""

import base64
import hashlib
import os
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from string import Template

import matplotlib.style

from neo_csd.adapters.types import Signals
from neo_csd.analysis.rhythms.spectra import CsdSpectrum
from neo_csd.io.results.atomic import check_target, new_file
from neo_csd.report.contents import coherence_contents, csd_contents
from neo_csd.report.markup import Contents, join, notice, paragraph, tag
from neo_csd.report.sections.coherence import Coherence
from neo_csd.report.sections.study import study_contents
from neo_csd.warning import warn


def write_report(
    csd: object,
    path: str | os.PathLike[str],
    *,
    lfp: Signals | None = None,
    overwrite: bool = False,
) -> None:
    """Write a page on which a result can be checked, and which works offline.

    It shows the LFP beside the CSD, the contacts and why any were left out, the sinks, the
    uncertainty, what was set aside, how odd and even contacts agree, how parameters were
    chosen, how the CSD changes with the assumed diameter or
    thickness, a methods paragraph, the provenance, and code that repeats the analysis. Of a long
    recording, one stretch is shown. The file appears whole or not at all.

    Parameters
    ----------
    csd : AnalogSignal or proxy
        A result of `estimate_csd`, `estimate_wave_csd` or `read_csd`. Also a result of
        `analysis.compare_conditions`, `find_layers`, `grand_average` (of CSDs),
        `coherence_by_distance`, `rhythm_coherence` or `fit_volume_conduction`.
    path : str or path
        Ends in ``.html``.
    lfp : AnalogSignal, proxy or list, optional
        The signal that went into the CSD step, after any filtering and averaging, or the list of
        trials that it is one of. Without it the page says which parts are missing. Any other
        signal is left out, with a warning.
    overwrite : bool
        Replace an existing file.

    Examples
    --------
    >>> import tempfile, neo_csd
    >>> lfp = neo_csd.io.read_rat_recording()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     neo_csd.write_report(neo_csd.estimate_csd(lfp), f"{folder}/rat.html", lfp=lfp)
    ...     "The strongest sink is" in Path(folder, "rat.html").read_text(encoding="utf-8")
    True
    """
    write_page(csd, path, lfp=lfp, overwrite=overwrite)


def write_page(
    result: object,
    path: str | os.PathLike[str],
    *,
    lfp: Signals | None,
    overwrite: bool,
    spectrum: CsdSpectrum | None = None,
    paths: Sequence[Path] = (),
) -> None:
    """Write a report. `spectrum` chose a rhythm's frequency; `paths` went into an average."""
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"A report is a web page, so {path} must end in .html.")
    check_target(path, overwrite=overwrite)
    coherence = Coherence.of(result)
    # The caller's own style, a dark one perhaps, was not chosen for this page.
    with matplotlib.style.context("default"):
        if coherence is not None:
            contents = coherence_contents(coherence, lfp)
        else:
            contents = study_contents(result, lfp, paths) or csd_contents(result, lfp, spectrum)
    if contents.warning:
        warn(contents.warning)
    with new_file(path, overwrite=overwrite) as temporary:
        temporary.write_bytes(_document(contents).encode())


def _document(contents: Contents) -> str:
    anchors = [section.title.lower().replace(" ", "-") for section in contents.sections]
    pairs = list(zip(anchors, contents.sections, strict=True))
    header = tag(
        "header",
        tag("p", contents.kind, class_="kind"),
        tag("h1", contents.title),
        tag("p", contents.headline, class_="headline") if contents.headline else None,
        paragraph(contents.description) if contents.description else None,
        notice(contents.warning) if contents.warning else None,
        tag("nav", *(tag("a", section.title, href=f"#{anchor}") for anchor, section in pairs)),
    )
    sections = (
        tag("section", tag("h2", section.title), *section.content, id=anchor)
        for anchor, section in pairs
    )
    script = _asset("page.js")
    return Template(_asset("page.html")).substitute(
        title=join([contents.title]).text,
        body=join([header, tag("main", *sections)]).text,
        style=_asset("page.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _asset(name: str) -> str:
    return files("neo_csd.report").joinpath(name).read_text(encoding="utf-8")
