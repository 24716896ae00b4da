# One radius for all nodes against a radius that narrows where frames are dense.
# The vowels are synthesised unless --data-dir gives one folder of sound files per class.
dataset: vowels
experiment: sweep
baselines: false
sweep:
  epsilon: [0.04, 0.06, 0.12]
  adaptive_radius: [false, true]
  rule: [diffusion, paper]
  draws: 5
  x: epsilon
  lines: [rule, adaptive_radius]
