"""A methods paragraph with the values that were used, and the papers to cite."""

from collections.abc import Callable
from typing import Any

import numpy as np
import quantities as pq

from neo_csd.adapters.provenance.record import decode_parameters
from neo_csd.adapters.provenance.steps import Record, hertz
from neo_csd.estimators.methods import METHODS, PAPERS
from neo_csd.estimators.problem.layers import Layers
from neo_csd.report.markup import Section, tag
from neo_csd.report.sections import study_methods
from neo_csd.report.spelling import CSD, counted, number, spell

SELECTION_RULES = {
    "evidence": "the marginal likelihood (evidence)",
    "loo": "leave-one-out cross-validation",
    "kfold": "k-fold cross-validation",
    "gcv": "generalised cross-validation",
    "lcurve": "the L-curve",
}
METHOD_NAMES = {
    **{name: method.title for name, method in METHODS.items()},
    "wave": "waveCSD",
    "leadfield": "kernel CSD on a lead field",
}


def methods_section(steps: list[Record], further: str = "") -> Section:
    """Describe each step, then whatever `further` says, and list the papers cited."""
    text = " ".join(filter(None, [*map(describe_step, steps), further]))
    text += f" The analysis used neo_csd {steps[-1]['versions']['neo_csd']}."
    papers = [
        tag("li", paper)
        for words, paper in (PAPERS | study_methods.PAPERS).items()
        if words in text
    ]
    return Section(
        "Methods",
        [tag("p", text, id="methods-text"), tag("h3", "Papers to cite"), tag("ul", *papers)],
    )


def describe_step(step: Record) -> str:
    """Say in a few sentences what one step did."""
    values = decode_parameters(step)
    if step["method"] in _DESCRIBERS:
        return _DESCRIBERS[step["method"]](step, values)
    listed = ", ".join(f"{name} {spell(v)}" for name, v in values.items() if v is not None)
    return f"The step {step['method']} was applied" + (f" ({listed})." if listed else ".")


def _span(pair: pq.Quantity, unit: pq.Quantity) -> str:
    low, high = pair.rescale(unit)
    return f"{number(float(low), 6)} to {spell(high, 6)}"


def _resample(step: Record, values: dict[str, Any]) -> str:
    return (
        f"Signals were low-pass filtered without phase shift and resampled from "
        f"{number(hertz(step), 9)} Hz to {spell(values['rate'], 9)}."
    )


def _band_pass(_: Record, values: dict[str, Any]) -> str:
    edges = [
        f"{kind} at {spell(values[edge], 6)}"
        for kind, edge in (("high-pass", "low"), ("low-pass", "high"))
        if values[edge] is not None
    ]
    return (
        "Signals were filtered with the zero-phase response of fourth-order Butterworth filters "
        f"run forwards and backwards ({', '.join(edges)})."
    )


def _mains(_: Record, values: dict[str, Any]) -> str:
    if not values["harmonics"]:
        return "No mains hum was found."
    return (
        f"Mains hum ({spell(values['frequency'])}, harmonics "
        f"{', '.join(map(str, values['harmonics']))}) was removed by fitting sinusoids of slowly "
        "changing frequency to each channel, with transients given less weight."
    )


def _skew(_: Record, values: dict[str, Any]) -> str:
    return (
        f"Channels that were sampled in turns, up to {spell(values['longest_delay'], 3)} apart, "
        "were brought to common times by windowed-sinc interpolation."
    )


def _leadfield(step: Record, values: dict[str, Any]) -> str:
    return (
        f"Current source density (CSD) was estimated by kernel CSD ({METHODS['kcsd'].citation}) on "
        f"a lead field computed separately, with Gaussian sources of SD "
        f"{spell(values['source_width'], 3)} and a ridge of {spell(values['regularization'], 3)}. "
        + " ".join(filter(None, [_exclusions(step, values), f"The CSD is in {CSD}."]))
    )


def _trials(step: Record, values: dict[str, Any]) -> str:
    total, dropped = values["events"].size, len(values["dropped_trials"])
    verb = "averaged" if step["method"] == "event_average" else "cut"
    text = (
        f"{counted(total - dropped, 'trial')}{f' of {total:,}' if dropped else ''} "
        f"{'was' if total - dropped == 1 else 'were'} {verb}, from "
        f"{_span(values['window'], pq.ms)} around each event"
    )
    if values["baseline"] is not None:
        text += f", after subtracting each one's mean from {_span(values['baseline'], pq.ms)}"
    if (limit := values["reject"]) is not None:
        limit = (
            "a limit set from the spread over trials" if isinstance(limit, str) else spell(limit)
        )
        text += f". A trial was rejected if its peak-to-peak range on any channel exceeded {limit}"
    return text + "."


def _denoise_in_time(_: Record, values: dict[str, Any]) -> str:
    return (
        "Each principal component of the signals was Wiener-filtered in time, without phase "
        f"shift, against a noise floor of {spell(values['noise'], 3)}."
    )


def _interpolate(_: Record, values: dict[str, Any]) -> str:
    how = "the mean of their nearest neighbours"
    if values["method"] == "kcsd":
        how = "the potential that kernel CSD (Potworowski et al., 2012) fits to the others"
    count = len(values["interpolated_channels"])
    return f"The signals of {counted(count, 'contact')} were replaced by {how}."


def _realign(_: Record, values: dict[str, Any]) -> str:
    guide = "a weighted sum of the other channels"
    if values["alignment"] == "reference":
        guide = f"channel {values['reference_channel']}"
    return (
        f"{counted(values['n_trials'], 'epoch')} of {spell(values['epoch_length'].rescale(pq.ms))} "
        f"were shifted to a common phase at {spell(values['frequency'])} and averaged "
        f"(phase-realigned averaging; Chen et al., 2011). Each channel followed the phase of "
        f"{guide}, and the rhythm peaks at time zero on channel {values['reference_channel']}, "
        "counted from 0."
    )


def _coherence(step: Record, values: dict[str, Any]) -> str:
    text = (
        "Volume conduction was assessed from coherence against the distance between contacts "
        f"(Holsheimer and Feenstra, 1977). Spectra were averaged over epochs of "
        f"{spell(values['epoch_length'])} and smoothed over frequency with a "
        f"{values['window_points']}-point Papoulis window. Squared coherence was corrected for its "
        f"bias and averaged from {_span(values['band'], pq.Hz)}."
    )
    if "peak_band" in values:
        peak = f"the most prominent peak of power from {_span(values['peak_band'], pq.Hz)}"
        text += f" It was compared with that at {peak}."
    elif "frequency" in values:
        text += f" It was compared with that at {spell(values['frequency'])}."
    return " ".join(filter(None, [text, _exclusions(step, values)]))


def _estimate(step: Record, values: dict[str, Any]) -> str:
    method, model = step["method"], values["model"]
    cited = "Moshkforoush et al., 2018" if method == "wave" else METHODS[method].citation
    if method in ("step", "spline") and model != "laminar":
        cited += f"; on grids, see {METHODS['kcsd'].citation}"
    used = step["input"]["shape"][1] - len(step["excluded_channels"])
    own = {"standard": _ends, "kcsd": _kernel, "adaptive": _adaptive, "wave": _wave}.get(
        method, _sources
    )
    sentences = [
        f"Current source density (CSD) was estimated from {counted(used, 'contact')} with "
        f"{METHOD_NAMES[method]} ({cited}).",
        _exclusions(step, values),
        _tissue(step, values),
        _extent(values),
        own(step, values),
        "A signal common to all contacts was disregarded." * (values.get("reference") == "unknown"),
        _smoothing(values.get("smoothing")),
        f"The CSD is in {CSD}, with sinks negative.",
    ]
    return " ".join(filter(None, sentences))


def _exclusions(step: Record, values: dict[str, Any]) -> str:
    count = len(step["excluded_channels"])
    is_automatic = isinstance(values.get("bad_channels"), str)
    if not count:
        return "An automatic search found no faulty contact." * is_automatic
    how = " after an automatic search for faulty ones" * is_automatic
    if reasons := sorted(set(step["exclusion_reasons"]) - {"given"}):
        how += f" ({', '.join(reasons)})"
    return f"{counted(count, 'further contact')} {'was' if count == 1 else 'were'} excluded{how}."


def _tissue(step: Record, values: dict[str, Any]) -> str:
    conductivity, above = values["conductivity"], values.get("top_conductivity")
    text = "The tissue's conductivity was taken as "
    if isinstance(conductivity, Layers):
        text += f"{spell(conductivity.values)}, in layers that meet at "
        text += spell(conductivity.boundaries)
        if step["parameters"].get("top_conductivity", {}).get("origin") != "given":
            above = None
    else:
        text += spell(conductivity)
    if isinstance(conductivity, pq.Quantity) and conductivity.size > 1:
        is_laminar = values["model"] == "laminar"
        text += " (across, across and along the probe)" if is_laminar else " (along x, y and z)"
    if above is None:
        return text + "."
    if values["model"] == "slice":
        return f"{text}, and that of the saline above it as {spell(above)}."
    if isinstance(conductivity, pq.Quantity) and np.array_equal(
        above.rescale(conductivity.units).magnitude, conductivity.magnitude
    ):
        return text + ", with no jump at the surface."
    return f"{text}, and that above the surface, at {spell(values['surface'])}, as {spell(above)}."


def _extent(values: dict[str, Any]) -> str:
    if "diameter" in values:
        diameter = values["diameter"]
        size = spell(diameter)
        if diameter is None:
            size = f"{_span(values['diameter_limits'], pq.mm)} (unknown, and averaged over)"
        elif diameter.size > 1:
            size = (
                f"{number(float(diameter.min()))} to {spell(diameter.max())}, varying with depth,"
            )
        shape = {"disc": "circular", "gaussian": "Gaussian"}.get(
            values["lateral_profile"], "square"
        )
        text = f"Activity was assumed to fill a column of diameter {size} and {shape} cross-section"
        offset = values["offset"]
        return text + (f", with its axis {spell(offset)} from the probe." if offset.any() else ".")
    if "thickness" in values:
        body = "slice" if values["model"] == "slice" else "slab"
        place = "on an insulating array" if body == "slice" else "centred on the contacts"
        profile = "uniform" if values["slab_profile"] == "step" else "Gaussian"
        return (
            f"Activity was assumed to fill a {body} {spell(values['thickness'])} thick, {place}, "
            f"with a {profile} profile across it."
        )
    return ""


def _ends(_: Record, values: dict[str, Any]) -> str:
    if values["ends"] == "drop":
        return "No estimate was made at the outermost contacts."
    return "The potential was taken as constant beyond the outermost contacts (Vaknin's rule)."


def _sources(_: Record, values: dict[str, Any]) -> str:
    if (spacing := values.get("source_spacing")) is None:
        return ""
    return f"Sources {spell(spacing)} apart were fitted by least squares."


def _kernel(step: Record, values: dict[str, Any]) -> str:
    shape, size = ("Gaussian", "an SD") if values["basis"] == "gaussian" else ("step", "a radius")
    text = (
        f"The {shape} basis sources had {size} of {spell(values['source_width'], 3)} and reached "
        f"{spell(values['margin'], 3)} past the contacts. The ridge was "
        f"{spell(values['regularization'], 3)} of the kernel's mean diagonal."
    )
    text += _choice(step, values, {"source_width": "source width", "regularization": "ridge"})
    return text + _fitting(step, values)


def _adaptive(step: Record, values: dict[str, Any]) -> str:
    sources = "local sources"
    if values.get("sources") == "balanced":
        sources += " (balanced and plain Gaussians of three widths)"
    elif "source_width" in values:
        sources += f" (Gaussians with an SD of {spell(values['source_width'], 3)})"
    rest = "equal noise on all contacts, since the data showed nothing else"
    if values.get("terms") == "all":
        rest = "a common signal, distant sources, and a gain and a noise level for each contact"
    text = (
        f"The covariance between contacts was modelled by {sources} together with {rest}. It was "
        "fitted by its marginal likelihood, and the local sources alone make the CSD."
    )
    if "averaged_trials" in values:
        text += f" One operator was fitted to the mean of {values['averaged_trials']} trials."
    return text + _fitting(step, values)


def _fitting(step: Record, values: dict[str, Any]) -> str:
    text = ""
    if values.get("signal_rank") is not None:
        text += (
            f" Noise was suppressed by keeping {counted(values['signal_rank'], 'component')} of "
            "the covariance between channels."
        )
    elif values.get("denoise"):
        text += " Denoising was tried, and not applied, as it found no noise that it could remove."
    if step["fitted_on"] not in (None, step["input"]["fingerprint"]):
        text += " The operator was fitted on more or other data than this signal."
    return text


def _wave(step: Record, values: dict[str, Any]) -> str:
    velocity = values["velocity"]
    speed = spell(velocity, 3)
    if velocity.size > 1:
        speed = f"{number(float(velocity.min()), 3)} to {spell(velocity.max(), 3)}, by depth"
    prior = "a smoothness prior" if values["prior"] == "smooth" else "independent node values"
    text = (
        f"The wave was taken as planar, {spell(values['length'])} long, with a half-width of "
        f"{spell(values['half_width'], 3)} and a velocity of {speed}. Its "
        f"profile was a bicubic spline on {' × '.join(map(str, values['n_nodes']))} nodes with "
        f"{prior} and a relative ridge of {spell(values['regularization'], 3)}, fitted at steps of "
        f"{spell(values['time_step'])}."
    )
    names = {"velocity": "velocity", "half_width": "half-width", "regularization": "ridge"}
    text += _choice(step, values, names)
    corners = [
        f"{kind} {spell(values[kind])}"
        for kind in ("highpass", "lowpass")
        if values.get(kind) is not None
    ]
    if corners:
        text += f" The model was filtered like the recording ({', '.join(corners)})."
    return text + " An offset was fitted to each channel." * (values["baseline"] == "unknown")


def _choice(step: Record, values: dict[str, Any], names: dict[str, str]) -> str:
    chosen = [
        word for name, word in names.items() if step["parameters"][name]["origin"] == "chosen"
    ]
    if not chosen:
        return ""
    *others, last = chosen
    listed = f"{', '.join(others)} and {last} were" if others else f"{last} was"
    return f" The {listed} chosen from the data by {SELECTION_RULES[values['selection']]}."


def _smoothing(smoothing: pq.Quantity | str | None) -> str:
    if smoothing is None:
        return ""
    if isinstance(smoothing, str):
        name = smoothing.replace("hamming", "Hamming")
        return f"The estimate was smoothed in space with a three-point {name} filter."
    return f"The estimate was smoothed in space with a Gaussian of SD {spell(smoothing)}."


_DESCRIBERS: dict[str, Callable[[Record, dict[str, Any]], str]] = {
    "resample": _resample,
    "band_pass": _band_pass,
    "cut_trials": _trials,
    "event_average": _trials,
    "denoise_in_time": _denoise_in_time,
    "interpolate_channels": _interpolate,
    "phase_realigned_average": _realign,
    "coherence_by_distance": _coherence,
    "rhythm_coherence": _coherence,
    "remove_mains": _mains,
    "align_samples": _skew,
    **study_methods.DESCRIBERS,
    **dict.fromkeys(METHOD_NAMES, _estimate),
    "leadfield": _leadfield,
}
