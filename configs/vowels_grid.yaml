# The paper's figure of the vowels: accuracy against ρ, for each η, τ and λ.
# The vowels are synthesised unless --data-dir gives one folder of sound files per class.
dataset: vowels
experiment: sweep
epsilon: 0.06  # the paper keeps a tenth of the frames as nodes, as this does on recorded vowels
sweep:
  rule: [paper, reference]
  rho: [1, 2, 5, 10, 20]
  eta: [0, 0.25, 0.5, 0.75, 1]
  tau: [1, 2, 4, 6]
  lam: [0.01, 0.007, 0.004]
  draws: 5
  x: rho
  lines: [eta]
  columns: lam
  rows: tau
