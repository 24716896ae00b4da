# The paper's own setting: its rule on pixels, where ε = σ = 3, with every frame labelled.
dataset: mnist_video
rule: paper
features: pixels
labels: all
