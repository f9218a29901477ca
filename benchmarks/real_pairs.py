"""analyse against ridge CCA on real pairs, in an outer loop, and how long it takes.

    python benchmarks/real_pairs.py [held_out] [seconds] [--data DIR]

DIR holds pairs NAME_x.csv.gz and NAME_y.csv.gz, with sample IDs in the first column. The bundled
pairs are always used.

The design was fixed before the recipe was written. Each pair is dealt twice into five folds. All of
analyse runs on four folds, and the scores of its first component, from x alone and from y alone,
are correlated in the fifth. If it finds no link, it is called again with r=1. The rival is
ppls.rivals.ridge_cca on standardized tables with gaps at the mean, which tunes its penalties inside
the four folds. No held-out sample is left out or weighted.

Both get the same tables. Those of the four gut cohorts are transformed first: x to centred
log-ratios, and y to logarithms with gaps at half of each feature's least value. The others are as
published. The pairs doubs, eraw and nci60 were not run until the recipe was settled.
"""
