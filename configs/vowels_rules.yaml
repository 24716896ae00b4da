# The three rules at their defaults beside 1-NN, with and without RASTA.
# The vowels are synthesised unless --data-dir gives one folder of sound files per class.
dataset: vowels
experiment: sweep
sweep:
  rule: [diffusion, paper, reference]
  rasta: [false, true]
  draws: 5
  x: rule
  lines: [rasta]
