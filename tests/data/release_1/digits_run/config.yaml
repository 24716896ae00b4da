# The settings of this run. Give the file to train.py as --config to repeat it.
dataset: mnist_video
features: gradients
labels: 10
seed: 0
epochs: 1
clips: 10
frames_per_clip: 3
experiment: single
rule: diffusion
epsilon: auto
sigma: auto
roots:
- -0.1
- -6.0
- -6.5
- -7.4
tau: 2.0
lam: 0.01
eta: 0.5
gamma: 0.5
rho: 5
adaptive_radius: false
baselines: true
accelerator: cpu
devices: 1
checkpoint_every: 30.0
# digest of the data, for --resume: 00d393a5437d1fdff5a424d83549361c
