# The settings of this run. Give the file to train.py as --config to repeat it.
# format 2
data: /data/release_2/first.csv
seed: 0
epochs: 1
window: auto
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
fill_missing: false
scaling: auto
suggest: 20
segment_format: csv
accelerator: cpu
devices: 1
checkpoint_every: 30.0
# digest of the data, for --resume: 0e7a70df0d4ba683a89a5378c3442cec
