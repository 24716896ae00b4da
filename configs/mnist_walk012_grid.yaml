# The grid of the 0/1 walks on the walk over 0, 1 and 2, with a larger λ as well.
# The paper's walks need full MNIST: add --data-dir DIR.
dataset: mnist_walk012
experiment: sweep
features: pixels
sweep:
  rule: [paper, reference]
  rho: [1, 5, 10, 20]
  eta: [0, 0.25, 0.5]
  tau: [2, 6]
  lam: [0.1, 0.01, 0.004]
  x: rho
  lines: [eta, rule]
  columns: lam
  rows: tau
