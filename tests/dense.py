"""Textbook routes that share no code with the package, and data to try them on."""

import numpy as np
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

import ppls_nb as ppls


def sigma_of(params):
    W, C, b, var_t = (params[name].values for name in ("W", "C", "b", "var_t"))
    xx = W * var_t @ W.T + np.diag(np.broadcast_to(params.var_e, len(W)))
    yy = C * (b**2 * var_t + params.var_h.values) @ C.T
    yy += np.diag(np.broadcast_to(params.var_f, len(C)))
    if "W_specific" in params:
        xx += params.W_specific.values * params.var_t_specific.values @ params.W_specific.values.T
    if "C_specific" in params:
        yy += params.C_specific.values * params.var_u_specific.values @ params.C_specific.values.T
    xy = W * (b * var_t) @ C.T
    return np.block([[xx, xy], [xy.T, yy]])


def score_covariances(params):
    """The covariance of (t, u), and that of (x, y) with (t, u)."""
    b, var_t = params.b.values, params.var_t.values
    tu, uu = np.diag(b * var_t), np.diag(b**2 * var_t + params.var_h.values)
    prior = np.block([[np.diag(var_t), tu], [tu, uu]])
    return prior, block_diag(params.W.values, params.C.values) @ prior


def standardized(fit, x, y):
    mean, scale = (
        np.append(fit.scaling[f"x_{k}"], fit.scaling[f"y_{k}"]) for k in ("mean", "scale")
    )
    return (np.hstack([x, y]) - mean) / scale


def loglik_of(fit, x, y):
    sigma, z = sigma_of(fit.params), standardized(fit, x, y)
    patterns, which = np.unique(~np.isnan(z), axis=0, return_inverse=True)
    return sum(
        multivariate_normal(cov=sigma[np.ix_(seen, seen)])
        .logpdf(z[which.ravel() == i][:, seen])
        .sum()
        for i, seen in enumerate(patterns)
    )


def tables(n, p, q, r=2, noise=0.3, seed=0, hidden=0.0):
    data = ppls.simulate(ppls.paper_params(p, q, noise, r=r), n, seed=seed)
    rng = np.random.default_rng(seed)
    return [np.where(rng.random(z.shape) < hidden, np.nan, z + 3) for z in (data.x, data.y)]


def with_specific(p, q, r=2, strength=5.0):
    """The paper's parameters, with one strong specific component in each table."""
    params = ppls.paper_params(p, q, 0.2, r=r)
    ws, cs = np.cos(np.linspace(0, 9, p)), np.sin(np.linspace(0, 7, q))
    return params.assign(
        W_specific=(("x_feature", "x_specific"), (ws / np.linalg.norm(ws))[:, None]),
        C_specific=(("y_feature", "y_specific"), (cs / np.linalg.norm(cs))[:, None]),
        var_t_specific=("x_specific", [strength]),
        var_u_specific=("y_specific", [2.5 * strength]),
    )


def exactly(params, n=200):
    """Tables whose sample covariance is exactly that of `params`."""
    sigma = sigma_of(params)
    z = np.random.default_rng(0).normal(size=(n, len(sigma)))
    z = np.linalg.qr(z - z.mean(axis=0))[0] * np.sqrt(n)
    return np.hsplit(z @ np.linalg.cholesky(sigma).T, [params.sizes["x_feature"]])


def flat(params):
    return np.concatenate([np.ravel(a) for a in params.data_vars.values()])
