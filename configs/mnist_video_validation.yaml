# The paper's choice of settings on the first 10% of the video: 90% of it trains, the rest is scored.
# It arrives at λ = 0.01, σ = 3, τ = 12 and ρ = 5, and does not say with how many labels.
dataset: mnist_video
experiment: sweep
rule: paper
features: pixels
sweep:
  scored_on: first_tenth
  labels: [290]
  lam: [0.001, 0.004, 0.01, 0.03, 0.1]
  sigma: [1, 3, 9]
  tau: [2, 6, 12, 24]
  rho: [1, 5, 10]
  eta: [0, 0.5]
  draws: 10
  x: lam
  lines: [tau]
  columns: sigma
  rows: rho
