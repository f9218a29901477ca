"""Logarithms and covariates on chunks, against the fit in memory."""

import dask
import numpy as np
import pytest
import xarray as xr
from studies import study

import ppls_nb as ppls

pytestmark = pytest.mark.filterwarnings("ignore::ppls_nb.IdentifiabilityWarning")


def chunked(frame, chunks):
    return xr.DataArray(frame, dims=("sample", "feature")).chunk(
        dict(zip(("sample", "feature"), chunks))
    )


@pytest.mark.parametrize(
    "n, p, chunks, method",
    [
        (300, 8, (70, -1), "sandwich"),
        (30, 400, (-1, 90), "sandwich"),
        (150, 130, (80, 70), "fisher"),
    ],
)
@pytest.mark.parametrize("y_on_disk", [False, True])
def test_every_route_matches_memory(n, p, chunks, method, y_on_disk):
    x, y, known = study(n, p)
    x = np.exp(x).assign(flat=2.0, age=np.exp(known.age / 30))
    y = np.exp(y)[::-1]
    options = {
        "transform": "log",
        "covariates": known,
        "scale": True,
        "weights": 1 + np.arange(n) % 2,
    }
    with pytest.warns(ppls.DataWarning, match="Left out"):
        expected = ppls.fit(x, y, 1, **options)
    with dask.config.set({"array.chunk-size": "100kB"}):
        lazy = chunked(x, chunks)
        with pytest.warns(ppls.DataWarning, match="Left out"):
            from_chunks = ppls.fit(lazy, chunked(y, chunks) if y_on_disk else y, 1, **options)
        for result in (
            lambda fit, x: fit.params,
            lambda fit, x: fit.coefficients,
            lambda fit, x: fit.scores(),
            lambda fit, x: fit.confint(method=method),
            lambda fit, x: fit.predict(x[::-1], covariates=known).compute(),
        ):
            xr.testing.assert_allclose(result(from_chunks, lazy), result(expected, x), 1e-3, 1e-4)


def test_new_chunks_can_be_ranked():
    x, y, _ = study()
    fit = ppls.fit(x, y, 1, transform="rank")
    xr.testing.assert_allclose(fit.predict(chunked(x, (25, 3))).compute(), fit.predict(x))


def test_what_chunks_cannot_do_is_refused():
    x, y, _ = study()
    lazy = chunked(np.exp(x), (20, -1))
    for options in ({"transform": (None, "rank")}, {"robust": True}, {"groups": np.arange(60)}):
        with pytest.raises(
            ValueError, match=f"{next(iter(options))}=.* cannot be used with chunked"
        ):
            ppls.fit(lazy, y, 1, **options)
    with pytest.raises(ValueError, match="shrink=True needs x in memory"):
        ppls.fit(x, y, 1).predict(lazy, shrink=True)
    with pytest.raises(ValueError, match="x has zeros or negative values in 'x3'"):
        ppls.fit(lazy.where(lazy.feature != "x3", lazy - 1), y, 1, transform=("log", None))
