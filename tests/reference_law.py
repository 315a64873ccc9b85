"""Known values of the conditional law, for the package and for the independent yardstick."""

# (statistic, kappa, df, tail), by 40-digit quadrature.
TAILS = [
    (3, 5, 1, 0.0311386266729),
    (7, 10, 4, 0.0516840644199),
    (60, 1000, 4, 2.81503777025e-12),
    (0.009, 0.01, 2, 0.0315374835084),
]
# The yardstick's quadrature is not built for this many degrees of freedom.
HIGH_DF_TAIL = (230, 260, 200, 0.0406841095496)

# (df, alpha, kappas, critical values), from Guggenberger, Kleibergen and Mavroeidis (2019).
TABLE_ENTRIES = [
    (1, 0.10, [2.1, 8.8], [1.2, 2.4]),
    (1, 0.01, [5.0, 16.6], [3.9, 6.2]),
    (5, 0.10, [11.0, 34.8], [7.2, 9.0]),
]
