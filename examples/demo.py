"""The README's example: what do the glycans on IgG1 and IgG2 have in common?"""

import matplotlib.pyplot as plt

import ppls_nb as ppls

data = ppls.datasets.igg_glycans()
fit = ppls.analyse(data.x, data.y, r=2, names=("IgG1", "IgG2"))
print(fit)
ppls.plot.loadings(fit)

plt.savefig("demo_loadings.png", dpi=120)
print("\nWrote demo_loadings.png")
