"""Fit the bundled IgG1 and IgG2 tables, print the result and write a figure of the loadings."""

import matplotlib.pyplot as plt

import ppls_nb as ppls

data = ppls.datasets.igg_glycans()
# Two joint components, and two of each table's own. ppls.analyse would choose such a model itself.
options = {"scale": True, "robust": "isolated", "names": ("IgG1", "IgG2")}
fit = ppls.fit_po2pls(data.x, data.y, r=2, r_x=2, r_y=2, **options)
print(fit.diagnose().verdict, fit, sep="\n\n")

ppls.plot.loadings(fit)
plt.savefig("demo_loadings.png", dpi=120)
print("\nWrote demo_loadings.png")
