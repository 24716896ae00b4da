# The periodic global solutions beside the online pass. The paper prints no settings for this.
dataset: sine
experiment: causality
causality:
  runs:
    # The operator of the one-dimensional study, with either sign of λ.
    first: {alpha: [0.999, 1], theta: 1, lam: -10}
    first_positive: {alpha: [0.999, 1], theta: 1, lam: 1}
    # Roots −1, −2, −3, −4: with a short memory and a large λ, the paper's inequality holds.
    second_damped: {alpha: [2, 3, 1], theta: 5, lam: 300}
    # 628 samples and θ = 10. At second order the paper's non-causal matrix is ill-conditioned.
    first_fine: {tau: 0.01, alpha: [9.999, 1], theta: 10, lam: -1}
    second_fine: {tau: 0.01, alpha: [0.006, 6.001, 1], theta: 10, lam: 0.3}
