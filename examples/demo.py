"""Fit the bundled IgG1 and IgG2 tables, print the summary and write a figure of the loadings."""

import matplotlib.pyplot as plt

import ppls_nb as ppls

data = ppls.datasets.igg_glycans()
fit = ppls.fit(data.x, data.y, r=4)
print(fit)

ppls.plot.loadings(fit)
plt.savefig("demo_loadings.png", dpi=120)
print("\nWrote demo_loadings.png")
