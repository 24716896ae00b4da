# One radius for all nodes against a radius that narrows where frames are dense.
dataset: mnist_video
experiment: sweep
features: pixels
epsilon: 3
sigma: 3
baselines: false
sweep:
  adaptive_radius: [false, true]
  rule: [diffusion, paper]
  labels: [30, 320, all]
  draws: 3
  x: labels
  lines: [rule, adaptive_radius]
