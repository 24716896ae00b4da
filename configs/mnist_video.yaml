# The diffusion rule on the digit video, from 30 labels, beside the paper's rule and 1-NN.
dataset: mnist_video
