# All seven walks, with their visited points and class changes beside the paper's.
# The paper's walks need full MNIST: add --data-dir DIR.
dataset: mnist_walk01
experiment: sequences
