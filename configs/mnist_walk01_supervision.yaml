# The paper's figures of accuracy against supervision: from 1 labelled point a class to all.
# The paper's walks need full MNIST: add --data-dir DIR.
dataset: mnist_walk01
experiment: sweep
features: pixels
sweep:
  labels: [2, 10, 60, 120, 600, 1200, 5800, all]
  train_walk: [short, medium, long]
  test_walk: [short, long]
  rule: [paper, reference]
  eta: [0, 0.5]
  x: labels
  lines: [eta]
  columns: train_walk
  rows: rule
