"""The severity of findings, the verdict and the next step."""

import pickle

import numpy as np
import pytest
from studies import study, tables, with_outliers

import ppls_nb as ppls
from ppls_nb.diagnosis.drift import angles
from ppls_nb.diagnosis.severity import chance_sines
from ppls_nb.model.parameters import unlabel
from ppls_nb.model.simulation import draw

pytestmark = pytest.mark.filterwarnings("ignore::ppls_nb.PPLSWarning")
X, Y = tables(300, 20, 12)
RNG = np.random.default_rng(0)
NOISE, OWN = RNG.normal(size=X.shape), RNG.normal(size=(300, 1)) * np.cos(np.arange(20)) / 3
FAULTS = {  # mild, gross, and the option that cures it
    "outliers": (with_outliers(X, 3, 1.5), with_outliers(X, 3, 30), "isolated"),
    "unequal_noise": (
        X + 0.25 * NOISE * np.eye(20)[0],
        X + NOISE * np.arange(20) / 9,
        "per_feature",
    ),
    "drift": (None, X + 3 * OWN, "r_x=1, r_y=0"),
}


def follow(diagnosis, x, y, **given):
    return eval(diagnosis.next_step, {"ppls": ppls, "x": x, "y": y, **given})


@pytest.mark.parametrize("kind", ["outliers", "unequal_noise"])
def test_a_real_but_harmless_departure_is_a_note(kind):
    diagnosis = ppls.fit(FAULTS[kind][0], Y, 2).diagnose()
    assert kind in [finding.kind for finding in diagnosis.findings] and not diagnosis.ok
    assert diagnosis.severity == "note" and diagnosis.next_step == "fit.loadings_table()"
    assert str(diagnosis).startswith("Components 1 and 2 are established. Nothing serious")


@pytest.mark.parametrize("kind", FAULTS)
@pytest.mark.many_fits
def test_a_ruinous_fault_is_serious_and_the_steps_cure_it(kind):
    _, x, cure = FAULTS[kind]
    clean, fit = ppls.fit(X, Y, 2).params.W.values, ppls.fit(x, Y, 2)
    assert angles(fit.params.W.values, clean).max() > 30
    diagnosis = fit.diagnose()
    assert (
        diagnosis.findings[0].severity == "serious"
        and diagnosis.next_step in str(diagnosis).split("\n\n")[0]
    )
    for _ in range(3):
        if fit.diagnose().severity == "serious":
            fit = follow(fit.diagnose(), x, Y)
    assert cure in fit.choices.call and fit.diagnose().severity != "serious"
    assert angles(fit.params.W.values, clean).max() < 25


@pytest.mark.many_fits
def test_the_next_step_keeps_what_was_done_and_never_repeats_it():
    x, y, known = study(150, 20, 12)
    x = with_outliers(x + 4 * OWN[:150], 3, 20)
    fit = ppls.fit(x, y, 2, covariates=known, robust=True, seed=5)
    diagnosis = fit.diagnose()
    expected = (
        "ppls.fit_po2pls(x, y, r=2, r_x=1, r_y=0, robust=True, seed=5, covariates=covariates)"
    )
    assert diagnosis.next_step == expected
    final = str(follow(diagnosis, x, y, covariates=known).diagnose())
    assert not any(word in final + str(diagnosis) for word in ("select_po2pls", "sandwich"))
    assert "Next: fit.loadings_table()" in final


@pytest.mark.many_fits
def test_a_dominant_feature_and_poorly_observed_ones_get_their_own_steps():
    assert ppls.fit(X.assign(x0=300 * X.x0), Y, 2).diagnose().next_step.endswith("scale=True)")
    x, y = tables(60, 20, 12)
    y["rare"] = np.nan
    y.iloc[:4, -1] = [5, -5, 4, -4]
    diagnosis = ppls.fit(x, y, 2, min_observed=2, starts=2).diagnose()
    assert diagnosis.severity == "serious" and diagnosis.next_step.endswith("min_observed=30)")


def test_the_tilt_by_chance_is_that_of_simulation():
    truth, rng = unlabel(ppls.paper_params(30, 30, 0.3, r=2)), np.random.default_rng(0)
    fits = (ppls.fit(*draw(truth, 300, rng)[:2], 2, starts=1).params.W.values for _ in range(20))
    sines = np.sqrt(np.mean([np.sin(np.radians(angles(truth.W, W))) ** 2 for W in fits], axis=0))
    np.testing.assert_allclose(sines, chance_sines(truth, 300)[0], rtol=0.15)


def test_near_ties_take_one_line():
    alike = {"b": ("component", np.ones(4)), "var_t": ("component", np.ones(4))}
    data = ppls.simulate(ppls.paper_params(20, 20, r=4).assign(alike), 50)
    fit = ppls.fit(data.x, data.y, 4)
    (note,) = (note for note in fit.notes if "tied" in note)
    assert note.startswith("Components 1 to 4 are nearly tied")
    assert [f.message for f in fit.diagnose().findings if f.kind == "tie"] == [note]


def test_a_finding_still_unpacks_and_a_diagnosis_is_the_callers_own():
    fit = ppls.fit(FAULTS["drift"][1], Y, 2)
    first = pickle.loads(pickle.dumps(fit.diagnose())).findings[0]
    kind, message, advice = first
    assert (kind, first.severity) == ("drift", "serious") and message.endswith(first.effect)
    fit.diagnose().data["x_angle"] *= 0
    assert fit.diagnose().data.x_angle.max() > 15
