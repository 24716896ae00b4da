# The three rules at their defaults beside 1-NN, from one labelled point a class.
# online_accuracy is the paper's test on the permuted digits.
# The paper's walks need full MNIST: add --data-dir DIR.
dataset: mnist_walk01
experiment: sweep
sweep:
  rule: [diffusion, paper, reference]
  features: [pixels, gradients]
  draws: 5
  x: rule
