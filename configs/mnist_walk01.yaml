# A random walk over the digits 0 and 1, with one labelled point a class.
# The paper's walks need full MNIST: add --data-dir DIR.
dataset: mnist_walk01
