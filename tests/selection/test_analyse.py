"""joint_r and analyse."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sklearn.decomposition import PCA
from studies import study, tables, with_gaps, with_outliers

import ppls_nb as ppls
from ppls_nb.estimation.leading_axes import strong_directions
from ppls_nb.options import Options
from ppls_nb.preprocess.in_memory import InMemory
from ppls_nb.selection.joint import JointEvidence, joint_evidence
from ppls_nb.selection.transforms import loglik_as_given
from ppls_nb.tables.pairing import pair

pytestmark = pytest.mark.filterwarnings("ignore::ppls_nb.IdentifiabilityWarning")
LOGS = Options(transform=("log", "log"), scale=True)
IGG = ppls.datasets.igg_glycans()


def planted(r, specific, n=300, p=60, seed=0):
    rng, truth = np.random.default_rng([seed, 1]), ppls.paper_params(p, p, 0.2, r=max(r, 1))
    x = ppls.simulate(truth, n, seed=seed).x.values
    y = ppls.simulate(truth, n, seed=seed + (r == 0)).y.values
    extras = (
        rng.normal(size=(n, specific)) @ rng.normal(0, 2 / p**0.5, (specific, p)) for _ in "xy"
    )
    return *(z + extra for z, extra in zip((x, y), extras)), truth


def repeated(fit, x, y, **given):
    return eval(fit.choices.call, {"ppls": ppls, "x": x, "y": y, **given})


@pytest.mark.parametrize("specific", [0, 6])
@pytest.mark.parametrize("r", range(4))
def test_joint_components_are_counted_beside_specific_ones(r, specific):
    x, y, _ = planted(r, specific)
    assert joint_evidence(pair(x, y), Options()).joint_r == r
    assert strong_directions(InMemory(x, y)) == [(max(r, 1) + specific,) * 2] * 2


@pytest.mark.parametrize(
    "z, established, expected",
    [
        ([1.9, 5, 1], [False, True, True], 0),
        ([9, 5, 1], [True, False, False], 2),  # a clear end
        ([9, 3, 1], [True, False, False], 1),
        ([6, 5, 4, 3, 1], [False, False, True, False, False], 3),  # a tie of three
        ([3, 2.5], [False, False], 0),
    ],
)
def test_joint_r_follows_from_the_links_and_their_grades(z, established, expected):
    assert JointEvidence(np.array(z), None, np.array(established), None, [], []).joint_r == expected


def test_joint_r_does_not_follow_r_max_and_the_warning_knows_it():
    x, y, _ = planted(2, 3, p=20)
    with pytest.warns(ppls.PPLSWarning, match="But joint_r is 2") as caught:
        table = ppls.select_r(x, y, 3, folds=2)
    assert (table.best_r, table.joint_r) == (3, 2) and "Raise r_max" not in str(caught[0].message)
    with pytest.warns(ppls.PPLSWarning, match="Raise r_max"):
        assert ppls.select_r(x, y, 1, folds=2).joint_r == 1


def test_batches_and_copies_are_no_link_once_declared():
    rng, labels = np.random.default_rng(0), np.arange(120) % 30
    effects = rng.normal(size=(2, 30, 4)) @ rng.normal(size=(2, 4, 20))
    x, y = rng.normal(size=(2, 120, 20)) + effects[:, labels]
    assert joint_evidence(pair(x, y), Options()).linked > 0
    for known in ({"groups": labels}, {"covariates": labels.astype(str)}):
        assert joint_evidence(pair(x, y, **known), Options()).linked == 0


def test_gaps_do_not_pass_for_directions():
    x, y = (with_gaps(z, 0.25).to_numpy() for z in tables(400, 12, 12))
    assert strong_directions(InMemory(x, y, has_gaps=True)) == [(2, 2), (2, 2)]


@pytest.mark.many_fits
def test_analyse_recovers_the_joint_loadings():
    x, y, truth = planted(2, 2, p=30)
    x[:6] += 3 * np.random.default_rng(0).normal(size=(6, 30))
    fit = ppls.analyse(x, y)
    assert fit.choices.call.endswith("(x, y, r=2, r_x=2, r_y=2, robust='isolated', starts=24)")
    assert all(np.linalg.svd(fit.params[k].values.T @ truth[k].values)[1].min() > 0.9 for k in "WC")
    assert set(fit.choices) == {"transform", "robust", "scale", "r", "r_x", "r_y", "noise"}


@pytest.mark.slow
def test_on_igg_its_grades_and_choices_are_shown_and_saved_without_names(tmp_path):
    fit = ppls.analyse(IGG.x, IGG.y)
    assert fit.diagnose().severity != "serious" and fit.choices["robust"].value == "isolated"
    grades = ppls.stability(fit).grade.values.tolist()
    assert grades[:2] == ["established"] * 2 and fit.diagnose().verdict.startswith("Components 1")
    fit.save(tmp_path / "fit.nc")
    loaded = ppls.load(tmp_path / "fit.nc")
    assert loaded.choices == fit.choices and b"HC_10" not in (tmp_path / "fit.nc").read_bytes()
    assert loaded.choices.candidates.equals(fit.choices.candidates)
    xr.testing.assert_identical(ppls.stability(loaded), ppls.stability(fit))
    for version in (fit, loaded):
        assert version.summary().grade.tolist() == grades
        assert version.loadings_table().groupby("component").grade.first().tolist() == grades
    ppls.report(loaded, tmp_path / "report.html")
    assert "are established" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    "change, option, value",
    [
        (lambda x: x, "scale", False),
        (lambda x: x, "robust", False),
        (lambda x: x * 10.0 ** (np.arange(12) % 3), "scale", True),
        (lambda x: x.assign(x3=1000 * x.x3), "scale", True),
        (lambda x: x.mask(x == x.iloc[4, 2], -999), "scale", False),
        (lambda x: x.mask(x == x.iloc[4, 2], -999), "robust", "isolated"),
    ],
)
@pytest.mark.many_fits
def test_analyse_picks_the_option_that_the_data_call_for(change, option, value):
    x, y = tables(120, 12, 10)
    assert ppls.analyse(change(x), y).choices[option].value == value


@pytest.mark.many_fits
def test_a_transform_is_the_next_step_and_is_taken_only_when_allowed():
    x, y = tables(120, 12, 10)
    skewed = np.exp(6 * x)
    fit = ppls.analyse(skewed, y, seed=1)
    step = "ppls.analyse(x, y, seed=1, transform=('log', None))"
    assert "transform" not in fit.choices.call and fit.diagnose().next_step == step
    assert any("Consider transform" in note for note in fit.notes)
    allowed = ppls.analyse(skewed, y, transform="auto")
    assert allowed.choices["transform"].value == ("log", None)
    assert allowed.summary().correlation[1] > fit.summary().correlation[1] + 0.05
    assert "Consider" not in ppls.analyse(with_outliers(x), y).choices["transform"].evidence


@pytest.mark.slow
@pytest.mark.parametrize("scale, expected", [(lambda z: z, None), (np.exp, "log")])
@pytest.mark.filterwarnings("ignore::ppls_nb.PPLSWarning")
def test_with_covariates_the_transform_is_the_one_on_which_they_act_linearly(scale, expected):
    rng = np.random.default_rng(0)
    dose = rng.exponential(size=150)
    x, y = scale(6 + 2 * dose[:, None] + rng.normal(size=(2, 150, 8)))
    fit = ppls.analyse(x, y, r=1, covariates=dose, transform="auto")
    assert fit.choices["transform"].value == expected
    assert ppls.stability(fit).grade.item() == "unsupported"


@pytest.mark.many_fits
@pytest.mark.parametrize(
    "strength, transform, grade", [(0, None, "unsupported"), (1, "log", "established")]
)
@pytest.mark.filterwarnings("ignore::ppls_nb.PPLSWarning")
def test_a_likelier_logarithm_loses_if_its_link_is_a_bent_covariate(
    strength, transform, grade, tmp_path
):
    rng = np.random.default_rng(0)
    dose, score = rng.uniform(0, 4, 200), rng.normal(size=(200, 1))
    x, y = 2 * dose[:, None] + np.exp(strength * score + rng.normal(size=(2, 200, 8)))
    known = pd.DataFrame({"dose": dose, "sex": np.arange(200) // 100, "site": list("abcd") * 50})
    known.loc[0, "dose"] = np.nan
    given = {"covariates": known, "weights": 1.0 * known.dose.notna().to_numpy()}
    fit = ppls.analyse(x, y, r=1, transform="auto", **given)
    assert fit.choices["transform"].value == transform
    assert ppls.stability(fit).grade.item() == grade
    fit.save(tmp_path / "fit.nc")
    outcomes = ppls.load(tmp_path / "fit.nc").choices.candidates.outcome
    assert ("lets a covariate in" in set(outcomes)) == (transform is None)
    advised = [finding.kind for finding in ppls.analyse(x, y, r=1, **given).diagnose().findings]
    assert ("transform" in advised) == (transform is not None)


def test_the_likelihood_of_a_transform_is_a_density_of_the_given_values():
    x, y = (np.exp(z.to_numpy()) for z in tables(100))
    values = [loglik_as_given(pair(x, y), options, (2, 2)) for options in (Options(), LOGS)]
    logs = [np.log(z) for z in (x, y)]
    standard = [z / z.std(axis=0, ddof=1) for z in logs]
    slopes = sum((z + np.log(z.std(axis=0, ddof=1))).sum(axis=1).mean() for z in logs)
    plain, logged = (sum(PCA(2).fit(z).score(z) for z in both) for both in ((x, y), standard))
    charged = (x.shape[1] + y.shape[1]) / 99
    assert values[1] - values[0] == pytest.approx(logged - slopes - charged - plain, abs=0.01)


@pytest.mark.filterwarnings("ignore::ppls_nb.PPLSWarning")
def test_a_link_that_holds_only_after_a_transform_is_not_refused(monkeypatch):
    monkeypatch.setattr("ppls_nb.selection.analyse.seem_related", lambda *_: False)
    rng = np.random.default_rng(1)
    x, y = np.exp(8 * (0.6 * rng.normal(size=(80, 1)) + rng.normal(size=(2, 80, 10))))
    assert "transform='log'" in ppls.analyse(x, y).diagnose().next_step
    with pytest.raises(ValueError, match="no clear sign"):
        ppls.analyse(x, y, transform=(None, None))


def test_a_link_that_only_ranks_show_is_not_refused():
    rng = np.random.default_rng(1)
    t = rng.normal(size=(80, 1))
    x, y = (np.exp(4 * (0.6 * t + rng.normal(size=(80, k)))) for k in (12, 10))
    with pytest.warns(ppls.PPLSWarning):
        assert "transform='log'" in ppls.analyse(x, y).diagnose().next_step


@pytest.mark.many_fits
def test_unequal_noise_is_neither_outliers_nor_further_joint_components():
    x, y, _ = planted(2, 2, p=30)
    rng = np.random.default_rng(3)
    x, y = (z + rng.normal(size=z.shape) * np.geomspace(0.1, 0.4, 30) for z in (x, y))
    choices = ppls.analyse(x, y).choices
    assert [choices[name].value for name in ("robust", "r")] == [False, 2]


@pytest.mark.filterwarnings("ignore::ppls_nb.PPLSWarning")
@pytest.mark.parametrize("sizes", [(23, 20, 12, 8), (30, 20, 3), (25, 20, 14, 1), (9,) * 6])
@pytest.mark.many_fits
def test_class_indicators_are_fitted_and_graded(sizes):
    rng, y = np.random.default_rng(0), np.eye(len(sizes))[np.repeat(range(len(sizes)), sizes)]
    x = y @ rng.normal(0, 0.8, (len(sizes), 60)) + rng.normal(size=(len(y), 60))
    fit = ppls.analyse(x, y)
    assert ppls.stability(fit).correlation.max() > 0.6
    assert fit.r <= len(sizes) - 2


@pytest.mark.parametrize("columns", [[0], [0, 1]])
def test_a_single_outcome_gets_advice(columns):
    x, _ = tables(60)
    y = np.eye(2)[(x.x3 > 0).to_numpy(int)][:, columns]
    with pytest.raises(ValueError, match="For a single outcome.* use regression"):
        ppls.analyse(x.to_numpy(), y)


def test_r_leaves_room_for_the_specific_components_that_were_given():
    fit = ppls.analyse(*tables(60), r_x=6)
    assert fit.r == 1 and "room for at most 1" in fit.choices["r"].evidence


@pytest.mark.many_fits
def test_a_narrow_table_gets_its_own_noise_and_as_many_components_as_it_has_room_for():
    x, y = tables(400, 20, 3)
    choices = ppls.analyse(x, y).choices
    assert choices["noise"] == ("per_feature", "y has only 3 features.")
    assert choices["r"].value == 2 and "room for at most 2" in choices["r"].evidence


@pytest.mark.many_fits
def test_given_options_are_respected_and_the_call_repeats_the_fit():
    x, y, known = study(90)
    given = {"covariates": known, "groups": np.arange(90) // 2, "weights": np.linspace(1, 2, 90)}
    fixed = {"r": 1, "r_x": 2, "noise": "per_feature", "scale": True, "robust": True}
    others = {"transform": ("rank", None), "join": "outer", "seed": 3, "starts": 2}
    fit = ppls.analyse(x, y[:80], **given, **fixed, **others)
    assert all(fit.choices[name] == (value, "Given.") for name, value in fixed.items())
    assert all(f"{name}={value!r}" in fit.choices.call for name, value in (fixed | others).items())
    xr.testing.assert_identical(repeated(fit, x, y[:80], **given).params, fit.params)


@pytest.mark.many_fits
def test_what_remains_serious_is_said():
    x, y, _ = planted(2, 2, p=20)
    with pytest.warns(ppls.PPLSWarning, match="Do not use these loadings yet"):
        fit = ppls.analyse(x, y, r=2, r_x=0, r_y=0, noise="shared")
    assert fit.choices.call == "ppls.fit(x, y, r=2)"


@pytest.mark.many_fits
def test_unrelated_tables_get_no_model_unless_asked():
    x, y, _ = planted(0, 2, n=100, p=20)
    with pytest.raises(ValueError, match="no clear sign of being related.*pass r=1"):
        ppls.analyse(x, y)
    with pytest.raises(ValueError, match="no clear sign of being related"):
        ppls.analyse(x, y, weights=np.where(np.arange(100) < 15, 20, 1))
    assert ppls.analyse(x, y, r=1, r_x=0, r_y=0).r == 1


def test_the_refusal_counts_the_samples_that_have_both_tables():
    x, y = (z.copy() for z in tables(40))
    x.iloc[:19], y.iloc[22:] = np.nan, np.nan
    with pytest.raises(ValueError, match="in the 3 samples with values in both"):
        ppls.analyse(x, y)


def test_paths_are_in_the_call_and_not_in_a_file(tmp_path):
    x, y, known = study()
    for name, table in {"x": x, "y": y, "known": known}.items():
        table.to_csv(tmp_path / f"{name}.csv")
    fit = ppls.fit(tmp_path / "x.csv", y, 1, covariates=(tmp_path / "known.csv", ["age"]))
    assert repeated(fit, None, y).loglik == fit.loglik and not fit.choices
    fit.save(tmp_path / "fit.nc")
    assert (
        ppls.load(tmp_path / "fit.nc").choices.call == "ppls.fit(x, y, r=1, covariates=covariates)"
    )
