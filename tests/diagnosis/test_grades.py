"""Held-out evidence in the verdict, and who carries a component."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter
from studies import study, tables

import ppls_nb as ppls
from ppls_nb.diagnosis.held_out import has_closed_form, jackknifed
from ppls_nb.fitting.halves import fixed_numbers
from ppls_nb.fitting.resampling import held_out_masks
from ppls_nb.fitting.robust_weights import left_out_errors
from ppls_nb.tables.pairing import pair

pytestmark = pytest.mark.filterwarnings("ignore::ppls_nb.PPLSWarning")


def own_factors(seed, n=50, link=0.0):
    rng = np.random.default_rng(seed)
    t, h = rng.normal(size=(2, n, 1))
    both = ((t, 30), (link * t + np.sqrt(1 - link**2) * h, 10))
    return [score @ rng.normal(size=(1, k)) + rng.normal(size=(n, k)) for score, k in both]


def responders(count, tables="xy"):
    """The first samples respond in these tables, and everyone shares a weaker axis."""
    rng = np.random.default_rng(0)
    response = np.r_[rng.uniform(12, 20, count), np.zeros(200 - count)]
    shared, both = 2.5 * rng.normal(size=200), []
    for name, p in (("x", 40), ("y", 20)):
        loadings = np.linalg.qr(rng.normal(size=(p, 2)))[0]
        scores = np.column_stack([response * (name in tables), shared])
        both.append(scores @ loadings.T + rng.normal(size=(200, p)))
    return both


def set_aside(fit):
    return np.flatnonzero(fit.sample_weights < 0.5).tolist()


def test_the_jackknife_against_leaving_each_group_out():
    rng = np.random.default_rng(0)
    (t, u), weights, groups = rng.normal(size=(2, 20, 1)), rng.uniform(size=20), np.arange(20) % 7
    for group, correlation in enumerate(jackknifed(t, u, weights, groups)[1]):
        kept = groups != group
        S = np.cov(t[kept, 0], u[kept, 0], aweights=weights[kept])
        assert correlation.item() == pytest.approx(S[0, 1] / np.sqrt(S[0, 0] * S[1, 1]))


def test_stability_against_two_fits_by_hand():
    x, y, known = study(80)
    family, options = np.arange(80) // 2, {"covariates": known, "scale": True}
    evidence = ppls.stability(ppls.fit(x, y, 1, groups=family, **options), splits=1, seed=4)
    halves = held_out_masks(fixed_numbers(pair(x, y, groups=family)), 2, np.random.default_rng(4))
    fits = [ppls.fit(x[rows], y[rows], 1, **options) for rows in halves]
    cosines = [abs((fits[0].params[k] * fits[1].params[k]).sum()) for k in "WC"]
    correlations = [
        xr.corr(
            fit.scores(x[~rows], covariates=known).t, fit.scores(y=y[~rows], covariates=known).u
        )
        for fit, rows in zip(fits, halves)
    ]
    assert evidence.congruence.item() == pytest.approx(np.mean(cosines), abs=5e-3)
    assert evidence.correlation.item() == pytest.approx(np.mean(correlations), abs=5e-3)


def test_stability_tells_a_spare_component_and_refuses_what_it_cannot_split():
    x, y = tables(100, 100, 100)
    evidence = ppls.stability(ppls.fit(x, y, 3), splits=2)
    assert evidence.congruence[:2].min() > 0.8 and evidence.congruence[2] < 0.3
    with pytest.raises(ValueError, match="stability fits the model again to 4 of the 8"):
        ppls.stability(ppls.fit(x[:8], y[:8], 4))
    with pytest.raises(TypeError, match="fit must come from"):
        ppls.stability(x)


def with_specific(x, y, variance, seed=0):
    rng = np.random.default_rng(seed)
    specific = (rng.normal(size=(len(z), 3)) @ rng.normal(size=(3, z.shape[1])) for z in (x, y))
    return [
        np.asarray(z) + np.sqrt(variance / z.shape[1]) * more for z, more in zip((x, y), specific)
    ]


@pytest.mark.parametrize("r", [2, 3])
@pytest.mark.many_fits
def test_the_closed_form_grades_as_the_solver_does(r, monkeypatch):
    x, y = with_specific(*tables(300, 30, 30), variance=2)
    fits = [ppls.fit_po2pls(x, y, r, 5 - r, 5 - r, starts=3) for _ in range(2)]
    assert has_closed_form(fits[0]._state, fits[0]._state.tables)
    quick = ppls.stability(fits[0])
    monkeypatch.setattr("ppls_nb.diagnosis.held_out.has_closed_form", lambda *_: False)
    solved = ppls.stability(fits[1])
    for evidence in (quick, solved):
        assert evidence.grade.values.tolist() == ["established", "established", "unsupported"][:r]
    np.testing.assert_allclose(quick.correlation[:2], solved.correlation[:2], atol=0.02)


def test_a_tight_model_of_real_tables_is_graded_by_the_solver():
    igg = ppls.datasets.igg_glycans()
    healthy = igg.sel(sample=igg.group == "HC").drop_sel(sample="HC_10")
    fit = ppls.fit_po2pls(healthy.x, healthy.y, 1, 1, 1, transform="rank", starts=3)
    assert ppls.stability(fit).correlation.item() > 0.45  # the closed form gives 0.34


def test_a_link_outside_the_leading_axes_is_graded_by_the_solver():
    rng = np.random.default_rng(0)
    t, specific = rng.normal(size=(2, 400, 1))
    axes = np.linalg.qr(rng.normal(size=(10, 2)))[0].T
    x = 1.2 * t * axes[0] + 1.5 * specific * axes[1] + rng.normal(size=(400, 10))
    y = 5 * t * axes[0] + rng.normal(size=(400, 10))
    fit = ppls.fit_po2pls(x, y, 1, 0, 0)
    assert abs(fit.params.W.values[:, 0] @ axes[0]) > 0.95
    assert ppls.stability(fit).correlation.item() > 0.65


@pytest.mark.parametrize("second, together", [(1, True), (0.25, False)])
@pytest.mark.many_fits
def test_tied_components_are_established_and_read_together(second, together):
    truth = ppls.paper_params(20, 20, noise=0.2, r=2)
    truth["b"][:], truth["var_t"][:] = 1, [1, second]
    verdicts = []
    for seed in range(10):
        data = ppls.simulate(truth, 300, seed=seed)
        verdicts.append(ppls.fit(data.x, data.y, 2).diagnose().verdict)
    assert all(verdict.startswith("Components 1 and 2 are established.") for verdict in verdicts)
    assert sum(("Read components 1 and 2 together" in v) == together for v in verdicts) >= 9


@pytest.mark.many_fits
def test_another_seed_changes_only_the_grades_that_are_close_calls():
    changed = []
    for seed in range(24):
        fit = ppls.fit_po2pls(*own_factors(seed, link=0.45), 1, 1, 1, starts=3)
        first, *others = (ppls.stability(fit, seed=other) for other in range(4))
        if any(other.grade != first.grade for other in others):
            changed.append("close call" in fit.diagnose().verdict)
    assert len(changed) >= 2 and all(changed)


def drifting(seed, memory=0.9):
    rng = np.random.default_rng(seed)
    trends = lfilter([1], [1, -memory], rng.normal(size=(2, 120, 3)), axis=1)
    return trends @ rng.normal(size=(2, 3, 15)) + 2 * rng.normal(size=(2, 120, 15))


def kinds_of(fit):
    return {finding.kind: finding for finding in fit.diagnose().findings}


@pytest.mark.many_fits
def test_drifting_rows_get_a_finding_whose_call_works(tmp_path):
    fooled = 0
    for seed in range(8):
        x, y = drifting(seed)
        fit = ppls.fit_po2pls(x, y, 1, 2, 2, starts=3)
        if ppls.stability(fit).grade == "established":
            fooled += 1
            assert fit.diagnose().severity != "note"
            in_blocks = eval(kinds_of(fit)["row_order"].call, {"ppls": ppls, "x": x, "y": y})
            assert ppls.stability(in_blocks).grade != "established"
            assert "row_order" not in kinds_of(in_blocks)
    assert fooled >= 3


def test_the_call_for_blocks_works_for_files_with_samples_that_drop_out(tmp_path):
    x, y = (pd.DataFrame(z).rename("s{}".format).add_prefix("f") for z in drifting(0))
    x.to_csv(tmp_path / "x.csv")
    fit = ppls.fit_po2pls(tmp_path / "x.csv", y[4:], 1, 2, 2, starts=3)
    in_blocks = eval(kinds_of(fit)["row_order"].call, {"ppls": ppls, "y": y[4:]})
    assert "116 samples in 10 groups" in repr(in_blocks)


def test_a_real_link_in_sorted_rows_is_only_a_note_and_nothing_else_follows_the_order():
    x, y = own_factors(0, n=120, link=0.9)
    order = np.argsort(np.linalg.svd(x)[0][:, 0] > 0, kind="stable")
    given, by_class = ppls.fit(x, y, 1), ppls.fit(x[order], y[order], 1)
    assert set(kinds_of(by_class)) - set(kinds_of(given)) == {"row_order"}
    assert kinds_of(by_class)["row_order"].severity == "note"


def test_a_table_of_loadings_without_grades_says_what_its_p_values_do_not_test():
    x, y = tables(60)
    table = ppls.fit(x, y, 1).loadings_table()
    for text in (repr(table.head()), table._repr_html_(), table.attrs["note"]):
        assert "do not test the link" in text
    assert "link" not in repr(table[["estimate"]]) + table.to_csv()
    assert "do not test" not in repr(ppls.analyse(x, y).loadings_table())


def test_left_out_errors_against_fitting_again(monkeypatch):
    monkeypatch.setattr("ppls_nb.fitting.robust_weights.RIDGE_PENALTIES", np.array([0.3]))
    rng = np.random.default_rng(0)
    (x, y), weights = rng.normal(size=(2, 12, 4)), np.r_[0, rng.uniform(size=11)]
    ridge = 0.3 * np.trace(x.T * weights @ x) / 4 * np.eye(4)
    for i, error in enumerate(left_out_errors(x, y, weights)):
        weighted = x.T * weights * (np.arange(12) != i)
        predicted = x[i] @ np.linalg.solve(weighted @ x + ridge, weighted @ y)
        assert error == pytest.approx(((y[i] - predicted) ** 2).sum())


@pytest.mark.many_fits
def test_unrelated_tables_are_seldom_graded_and_get_a_serious_verdict():
    fits = [ppls.fit(*own_factors(seed), 1) for seed in range(40)]
    grades = [ppls.stability(fit).grade.item() for fit in fits]
    assert grades.count("tentative") <= 2 and "established" not in grades
    diagnosis = fits[0].diagnose()
    assert (fits[0].loadings_table().p_fdr < 0.05).sum() > 10 and diagnosis.severity == "serious"
    assert diagnosis.verdict.startswith("Component 1 is unsupported. Do not")


@pytest.mark.many_fits
def test_the_interval_holds_the_correlation_in_new_samples():
    held, widths = [], []
    for seed in range(30):
        x, y = own_factors(seed, 2100, link=0.7)
        fit = ppls.fit(x[:100], y[:100], 1)
        new = np.corrcoef(fit.scores(x=x[100:]).t[:, 0], fit.scores(y=y[100:]).u[:, 0])[0, 1]
        columns = list(ppls.stability(fit).values())[:5]  # the cosines follow
        _, _, lower, upper, grade = (column.item() for column in columns)
        held.append(lower < new < upper and grade == "established")
        widths.append(upper - lower)
    assert sum(held) >= 27 and np.mean(widths) < 0.45


def test_repeated_measures_do_not_make_a_link_once_declared():
    x, y = (np.repeat(z, 8, axis=0) for z in own_factors(0, n=16))
    x, y = (z + 0.1 * np.random.default_rng(1).normal(size=z.shape) for z in (x, y))
    assert ppls.stability(ppls.fit(x, y, 1)).grade != "unsupported"
    assert ppls.stability(ppls.fit(x, y, 1, groups=np.arange(128) // 8)).grade == "unsupported"


def test_the_next_step_drops_an_unsupported_component():
    x, y = tables(150, 30, 30)
    step = ppls.fit(x, y, 3).diagnose().next_step
    fewer = eval(step, {"ppls": ppls, "x": x, "y": y})
    assert fewer.r == 2 and fewer.diagnose().severity == "note"


def test_too_few_samples_for_halves_is_a_caution_and_no_error():
    diagnosis = ppls.fit(*tables(8, 30, 30), 4).diagnose()
    assert diagnosis.grades is None and "ungraded" in [
        finding.kind for finding in diagnosis.findings
    ]


@pytest.mark.parametrize("count", [6, 24])
def test_isolated_keeps_a_subgroup_and_sets_outliers_aside_beside_it(count):
    x, y = responders(count)
    x[100:106] += 5 * np.random.default_rng(1).normal(size=(6, 40))
    y[110, 3] = -999
    outliers = {*range(100, 106), 110}
    isolated, every = (set_aside(ppls.fit(x, y, 2, robust=option)) for option in ("isolated", True))
    assert outliers <= set(isolated) and min(isolated) >= count and len(isolated) < 10
    assert outliers | set(range(count)) <= set(every)


@pytest.mark.parametrize("count, where", [(4, "xy"), (12, "x")])
def test_isolated_sets_aside_too_few_samples_and_a_shift_in_one_table(count, where):
    assert set_aside(ppls.fit(*responders(count, where), 2, robust="isolated")) == [*range(count)]


@pytest.mark.parametrize(
    "robust, told, serious",
    [
        (False, "A subgroup of 12 samples carries component 1.", False),
        ("isolated", "A subgroup of 12 samples carries component 1.", False),
        (True, "A subgroup of 12 samples was set aside", True),
    ],
)
@pytest.mark.many_fits
def test_the_verdict_and_the_report_tell_of_a_subgroup(robust, told, serious, tmp_path):
    fit = ppls.fit(*responders(12), 2, robust=robust)
    diagnosis = fit.diagnose()
    ppls.report(fit, tmp_path / "report.html")
    for text in (diagnosis.verdict, (tmp_path / "report.html").read_text()):
        assert told in text and "A batch would look the same." in text
    assert (diagnosis.severity == "serious") == serious == ("isolated" in diagnosis.next_step)


def test_analyse_keeps_a_subgroup_and_its_file_tells_of_it(tmp_path):
    fit = ppls.analyse(*responders(24))
    assert fit.sample_weights[:24].min() == 1 and fit.diagnose().severity != "serious"
    fit.save(tmp_path / "fit.nc")
    assert any("subgroup of 24" in note for note in ppls.load(tmp_path / "fit.nc").notes)


@pytest.mark.slow
def test_a_component_of_two_samples_is_serious_and_a_report_does_not_name_them(tmp_path):
    x, y = (z.copy() for z in tables(100, 20, 20))
    x.iloc[:2] += 3 * np.cos(np.arange(20))
    y.iloc[:2] += 3 * np.sin(np.arange(20))
    fit = ppls.fit(x.rename({"s0": "Patient A"}), y.rename({"s0": "Patient A"}), 1)
    (finding,) = (each for each in fit.diagnose().findings if each.kind == "few_samples")
    assert finding.severity == "serious" and "Component 1 rests on" in finding.message
    ppls.report(fit, tmp_path / "report.html")
    assert (
        "Patient A" in finding.message and "Patient A" not in (tmp_path / "report.html").read_text()
    )
