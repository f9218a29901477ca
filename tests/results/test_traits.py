"""Components against traits."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
import xarray as xr
from scipy.stats import f as f_distribution
from statsmodels.stats.multitest import multipletests
from studies import study

import ppls_nb as ppls
from ppls_nb.results.traits import trait_test

pytestmark = pytest.mark.filterwarnings("ignore::ppls_nb.PPLSWarning")
X, Y, KNOWN = study(120)
RNG = np.random.default_rng(0)
FIT = ppls.fit(X, Y, 2, covariates=KNOWN)
TRAITS = pd.DataFrame(
    {
        "bmi": FIT.scores().t.values[:, 0] + RNG.normal(25, 2, 120),
        "diet": RNG.choice(list("klm"), 120),
    },
    X.index,
)
TRAITS.iloc[:7, 0], TRAITS.iloc[20:24, 1] = np.nan, None


def frame_of(fit, k, trait, letter="t", **more):
    score = fit.scores(separate=True)[letter].sel(component=k).values
    return KNOWN.assign(score=score, **more, **{trait: TRAITS[trait]}).dropna()


@pytest.mark.parametrize("table, letter", ["xt", "yu"])
def test_all_results_are_those_of_statsmodels(table, letter):
    found = ppls.trait_associations(FIT, TRAITS[::-1], table=table, level=0.9)
    for k in (1, 2):
        for trait in TRAITS:
            frame = frame_of(FIT, k, trait, letter)
            without, full = (
                smf.ols(f"score ~ age + batch{own}", frame).fit() for own in ("", f"+{trait}")
            )
            ours = found.sel(component=k, trait=trait, term=found.term_trait == trait)
            assert ours.n == len(frame) and np.isclose(ours.r2, 1 - full.ssr / without.ssr)
            assert np.isclose(ours.p_value, full.compare_f_test(without)[1])
            theirs = full.conf_int(0.1).assign(effect=full.params).filter(like=trait, axis=0)
            assert np.allclose(np.column_stack([ours.lower, ours.upper, ours.effect]), theirs)
    expected = multipletests(found.p_value.values.ravel(), method="fdr_bh")[1]
    assert np.allclose(found.p_fdr.values.ravel(), expected)
    assert list(found.term.values) == ["bmi", "diet[l]", "diet[m]"]


def test_with_groups_and_weights_the_effects_are_weighted_and_the_errors_clustered():
    family, weights = np.arange(120) // 2, np.random.default_rng(1).uniform(0.5, 2, 120)
    fit = ppls.fit(X, Y, 1, covariates=KNOWN, groups=family, weights=weights)
    ours = ppls.trait_associations(fit, TRAITS.bmi).squeeze()
    frame = frame_of(fit, 1, "bmi", family=family, w=weights)
    model = smf.wls("score ~ age + batch + bmi", frame, weights=frame.w)
    theirs = model.fit(cov_type="cluster", cov_kwds={"groups": frame.family}, use_t=True)
    assert np.isclose(ours.effect, theirs.params.bmi)
    assert np.isclose(ours.upper - ours.lower, np.ptp(theirs.conf_int().loc["bmi"]), rtol=0.1)

    e, z = (
        smf.wls(f"{own} ~ age + batch", frame, weights=frame.w).fit().resid
        for own in ("score", "bmi")
    )
    totals = (frame.w * e * z).groupby(frame.family).sum()
    statistic = len(totals) * totals.mean() ** 2 / totals.var()
    assert np.isclose(ours.p_value, f_distribution.sf(statistic, 1, len(totals) - 1))


@pytest.mark.parametrize("levels", [2, 4])
def test_the_level_holds_for_a_trait_of_whole_families(levels):
    rng, family, p_values = np.random.default_rng(levels), np.arange(160) // 4, []
    for _ in range(40):
        Z = np.eye(levels)[rng.permutation(40) % levels][family, 1:]
        e = rng.normal(size=(40, 50))[family] + 0.5 * rng.normal(size=(160, 50))
        p_values.append(trait_test(e - e.mean(axis=0), Z - Z.mean(axis=0), 1, family).p_value)
    assert 0.03 < np.mean(np.less(p_values, 0.05)) < 0.07


def test_it_says_what_was_adjusted_for_even_under_another_name():
    traits = TRAITS.assign(batch=KNOWN.batch, months=12 * KNOWN.age)
    with pytest.warns(ppls.DataWarning, match="already adjusted for 'batch', 'months'"):
        found = ppls.trait_associations(FIT, traits)
    assert list(found.status.values) == ["tested"] * 2 + ["adjusted for"] * 2
    assert found.p_value[:, 2:].isnull().all()
    xr.testing.assert_allclose(found.p_fdr[:, :2], ppls.trait_associations(FIT, TRAITS).p_fdr)


def test_constant_empty_and_id_like_traits_get_no_test_and_dates_do():
    odd = {
        "one": 1,
        "none": np.nan,
        "tube": [f"t{i // 2 * 2 + (i > 9) * i % 2}" for i in range(120)],
    }
    traits = pd.DataFrame(odd | {"day": pd.date_range("2020", periods=120)}, X.index)
    with pytest.warns(ppls.DataWarning, match="no test for 'one', 'none', 'tube'"):
        found = ppls.trait_associations(FIT, traits)
    counted = ppls.trait_associations(FIT, np.arange(120.0))
    assert np.allclose(found.effect, counted.effect)


@pytest.mark.slow
def test_traits_come_from_a_file_and_go_to_a_file_a_plot_and_the_report(tmp_path):
    traits = TRAITS.rename(columns={"bmi": "<b>$bmi$"})
    traits.rename_axis("id").to_csv(tmp_path / "traits.csv")
    found = ppls.trait_associations(FIT, tmp_path / "traits.csv")
    xr.testing.assert_allclose(found, ppls.trait_associations(FIT, traits))
    found.to_netcdf(tmp_path / "found.nc", engine="h5netcdf")
    ppls.report(FIT, tmp_path / "report.html", traits=tmp_path / "traits.csv")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;$bmi$" in page and "<b>" not in page and "regressed on each trait" in page


def test_a_fit_without_its_data_is_refused(tmp_path):
    FIT.save(tmp_path / "fit.nc")
    with pytest.raises(ValueError, match="trait_associations needs the fitted data"):
        ppls.trait_associations(ppls.load(tmp_path / "fit.nc"), TRAITS)
