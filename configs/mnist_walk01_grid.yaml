# The paper's six figures of the 0/1 walks: Averaged Accuracy against ρ, for each η, τ and λ, with
# one labelled point a class. online_accuracy is its test on the permuted digits.
# The paper's walks need full MNIST: add --data-dir DIR.
dataset: mnist_walk01
experiment: sweep
features: pixels
sweep:
  train_walk: [short, medium, long]
  test_walk: [short, long]
  rule: [paper, reference]
  rho: [1, 5, 10, 20]
  eta: [0, 0.25, 0.5]
  tau: [2, 6]
  lam: [0.01, 0.004]
  x: rho
  lines: [eta, rule]
  columns: lam
  rows: tau
