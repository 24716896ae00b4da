# The settings of this run. Give the file to train.py as --config to repeat it.
data: /data/release_1/pictures.npy
features: gradients
seed: 0
epochs: 1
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
label_file: /data/release_1/pictures_labels.csv
fill_missing: false
scaling: auto
suggest: 20
accelerator: cpu
devices: 1
checkpoint_every: 30.0
# digest of the data, for --resume: 84f8e97514cf0f4c509c4cfe9cc061c3
