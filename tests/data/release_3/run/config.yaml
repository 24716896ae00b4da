# The settings of this run. Give the file to train.py as --config to repeat it.
# format 3
data: /data/release_3/first.csv
seed: 0
epochs: 1
window: auto
background: background
min_segment: 100ms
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
max_nodes: 60
adaptive_radius: false
label_file: /data/release_3/marks.csv
fill_missing: false
scaling: auto
suggest: 20
segment_format: csv
accelerator: cpu
devices: 1
checkpoint_every: 30.0
# digest of the data, for --resume: 03bd81519399dc514b8533400f9738f6
