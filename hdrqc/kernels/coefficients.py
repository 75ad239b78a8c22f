"""Written by `fit_coefficients.py`. Highest power first."""

DARKEST_LOG2 = -56
PQ_BLACK = 6.03635e-07  # The signal at which the fitted light is zero.

# fmt: off
# log2(m) = m - 1 + P(m), m from 1 to 2; worst error 2.2e-06
LOG2_P = (
    -0.0258348974, 0.27677264, -1.27418569, 3.30321892, -5.36287555, 5.12652615, -2.04362149,
)
# 2^f = 1 + f P(f); worst error 9.1e-08
EXP2_P = (
    0.0013264739, 0.00967151676, 0.0555073375, 0.24022242, 0.693146978,
)
# light^(1/4) = P(s - 1) / Q(s - 1), s = sqrt(signal); worst error 1.1e-06
PQ_EOTF_P = (
    -0.0570791153, -0.461306896, -0.359051945, 1.42643577, 2.38127123, 1.00000251,
)
PQ_EOTF_Q = (
    3.41454906, 4.02834572, -2.75226519, -2.39621354, 1,
)
# sqrt(signal) = 1 + t P(t) / Q(t), t = log2(light); worst error 5.2e-07
PQ_INVERSE_P = (
    6.35673254e-09, 1.64415297e-07, 3.67070384e-05, 0.00150958624, 0.0362739888,
)
PQ_INVERSE_Q = (
    1.18371242e-06, 7.83927528e-05, 0.00346856109, 0.0735502146, 1,
)
