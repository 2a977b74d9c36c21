"""The parts of known potentials, and the agreement of two halves."""

import numpy as np
import pytest
import quantities as pq

from neo_csd import diagnostics, estimate_csd, make_operator, plotting
from tests import reference
from tests.estimators.adaptive.test_estimator import FINE, TOLD, balanced
from tests.reference import as_lfp, error, positions_of

pytestmark = pytest.mark.filterwarnings("ignore::neo_csd.CSDWarning")


@pytest.mark.parametrize("options", [{}, {"reference": "unknown"}, {"denoise": False}])
def test_known_parts_gains_and_noise_come_back(options):
    random, local = np.random.default_rng(0), balanced(0, n_samples=2000)[0]
    common = local.std() * random.normal(size=(2000, 1)) * np.ones(40)
    gains, levels = random.normal(1, 0.04, 40), 0.05 * local.std() * random.lognormal(0, 0.4, 40)
    noise = random.normal(0, levels, local.shape)
    lfp = as_lfp((local + common) * gains + noise, FINE)
    result = diagnostics.explain(make_operator(lfp, bad_channels=[3], **TOLD, **options), lfp)
    used = np.arange(40) != 3
    parts = [each.magnitude[:, used] for each in (result.local, result.distant, result.noise)]
    np.testing.assert_allclose(sum(parts), lfp.magnitude[:, used], atol=1e-9)
    for found, truth, bound in zip(
        parts, (local * gains, common * gains, noise), (0.1, 0.1, 0.5), strict=True
    ):
        assert error(found, truth[:, used]) < bound
    assert np.corrcoef(result.gains[used], gains[used])[0, 1] > 0.8
    assert np.nanmedian(result.noise_levels.rescale("mV").magnitude / levels) == pytest.approx(
        1, abs=0.15
    )
    assert result.shares["distant"] == pytest.approx(0.5, abs=0.07)
    assert result.to_dataframe().isna().gain.tolist() == (~used).tolist()
    drawn = plotting.plot_explanation(result).lines[0].get_xdata()
    np.testing.assert_allclose(drawn[used], 1e3 * np.sqrt(np.mean(parts[0] ** 2, axis=0)))


def test_a_method_that_sets_nothing_aside_is_refused():
    lfp = as_lfp(balanced(0)[0], FINE)
    with pytest.raises(ValueError, match="nothing to explain"):
        diagnostics.explain(make_operator(lfp, method="delta"), lfp)


@pytest.mark.parametrize("common", [0, 1])
@pytest.mark.parametrize("contacts", [FINE, reference.grid(6, 6)], ids=["line", "plane"])
def test_every_diagnostic_takes_the_default_operator(contacts, common):
    random = np.random.default_rng(0)
    if contacts is FINE:
        values = balanced(0)[0]
    else:
        values = random.normal(size=(300, 1)) * reference.plane_potentials(
            reference.large_sources, contacts
        )
    values = values + values.std() * (
        common * random.normal(size=(300, 1)) + random.normal(0, 0.02, values.shape)
    )
    lfp = as_lfp(values, contacts)
    operator = make_operator(lfp)
    assert error(diagnostics.explain(operator, lfp).noise.magnitude + values, values) < 0.002
    sources = diagnostics.eigensources(operator)
    assert sources.gains[0] > 0.5 > sources.gains[-1]
    table = diagnostics.selection_scores(operator)
    assert (
        table.source_widths.min()
        <= operator.parameters["source_width"]
        <= table.source_widths.max()
    )
    assert len(diagnostics.basis_activations(operator, lfp)) == 300
    assert np.isfinite(diagnostics.reliability(operator).error).all()
    plotting.plot_eigensources(sources)
    assert len(plotting.plot_selection_scores(table).lines) == 1


def test_split_half_follows_its_definition():
    values = balanced(0)[0]
    values = values + np.random.default_rng(0).normal(0, 0.1 * values.std(), values.shape)
    order, points = np.random.default_rng(1).permutation(40), np.arange(0.2, 1.4, 0.02) * pq.mm
    result = diagnostics.split_half(
        as_lfp(values[:, order], FINE[order]), method="spline", points=points
    )
    whole, even, odd = (
        estimate_csd(as_lfp(values[:, some], FINE[some]), method="spline", points=points).magnitude
        for some in (slice(None), slice(0, None, 2), slice(1, None, 2))
    )
    assert result.disagreement == pytest.approx(
        np.sum((even - odd) ** 2) / np.sum(((even + odd) / 2) ** 2)
    )
    detail = 20 * np.sqrt(np.sum(whole**2) / np.sum(np.diff(whole) ** 2))
    assert float(result.detail) == pytest.approx(detail, rel=0.03)
    drawn = plotting.plot_split_half(result).lines[1].get_xdata()
    np.testing.assert_allclose(drawn, even[(even + odd).min(axis=1).argmin()], atol=1e-9)


def test_the_halves_of_a_grid_are_a_checkerboard_and_agree_on_broad_sources():
    contacts = reference.grid(8, 8)
    lfp = as_lfp(reference.plane_potentials(reference.large_sources, contacts), contacts)
    result = diagnostics.split_half(lfp)
    assert error(result.odd.magnitude, reference.large_sources(*positions_of(result.odd).T)) < 0.02
    assert result.disagreement < 0.05
