"""Every number that the learner for recordings was tuned by. Modules read them at each call.

`benchmarks/ablation.py` shows what each stage gains, and how much the main numbers matter on sets
that were left out of their choice.
"""

# Describe
WINDOWS_A_RECORDING = 20  # the longest window fits so many times
BANDS_A_WINDOW = 8
NOISE_FLOOR = 0.02  # a spread below this, in columns of unit scale, is noise
SOFT_SIGN = 0.1  # the size at which a band's sign counts half
COMPONENTS = 32  # of a view
# What each statistic counts for in a view's distances, however many values it has.
MOVEMENT = {
    "spread": 1.0,
    "bands": 0.9,
    "tilt": 0.7,
    "spectrum": 0.5,
    "shape": 0.5,
    "motion": 0.3,
    "speed": 0.3,
}
POSTURE = {"level": 1.4, "asymmetry": 0.6, "correlation": 0.6, "slope": 0.4}

# Score
NODES = 1536  # of a graph
LEAK = 1e-3
DIFFUSION_EXAMPLES = 384
LABEL_NOISE = 0.2  # against the variance of a node's value
DIFFUSION_TEMPERATURE = 0.3
TREES = 80
TREES_A_FOLD = 20
RIDGE_PENALTY = 0.5
RIDGE_SHARPNESS = 6.0

# Weigh
FOLDS = 3
MARGIN_WEIGHT = 0.3  # in log weight, for each held-out span
FULL_MARGIN = 1.7  # a lead in log shares that counts as clear
MOST_SPANS = 40  # labels are not independent, so more of them add no certainty
STRUCTURE_WEIGHT = 4.0  # in a graph's prior, of lasting classes and of recurrence
LONGER_WINDOW = 0.25  # the log weight of each doubling
PRIOR_SPANS = 6  # held-out spans that halve those two
SHARE_FLOOR = 0.01
EXPONENTS = 0.55, 0.5, 0.15  # of diffusion, the forest and the ridge, before any label is held out
EXPONENT_PRIOR = 1.5  # how firmly they are held there
OFFSET_PRIOR = 2.0  # and each class's offset at 0

# Self-train
SELF_TRAINING = 0.35, 0.2, 0.2  # the exponents of Gaussians on levels, short and longer windows
TEACHER = 0.65  # the factor of the other exponents beside them
USUAL_ERROR, LEAST_ERROR = 0.05, 1e-4  # the first's exponent grows as its error falls between them
SUREST = 0.7  # the share of each class's steps that teach the first
SHRINKAGE = 0.1
POOLED_COVARIANCE = 0.2  # its part in a class's Gaussian
LEAST_PRIOR = 0.3  # of a rare class, against the commonest
GAUSSIAN_FLOOR = 0.04  # they are too sure of themselves

# Decode
FIRST_SEGMENT = 16  # in windows: the length that is assumed before any is decoded
TEMPERING = 0.045  # the steps that count as one observation, as a share of a short segment
CHAIN_ROUNDS = 2  # of expectation-maximisation, for durations and successors
LEAST_TEMPERING = 0.3
SPAN_END = 2.0  # in log score, against a class just outside its span
SPAN_REACH = 0.125  # how far outside, as a share of the span

# Instants
CHANCE_LIKENESS = 0.3  # the quantile of their likeness that lies outside the events
EVENT_HEIGHT = 0.5  # the share of their likeness at which their events end

# Live
LIVE_FOREST = 0.55  # its exponent, beside the Gaussians

# Suggest
KINDS = 6  # into which a graph is divided to judge it without labels
DATA_WEIGHT = 4  # the spans that the graphs' weights from those kinds count for
LONG_SEGMENTS = 0.3  # the power of its length by which a segment's frames count less
NOISE_LEAK = 0.06  # the larger, the nearer two nodes must be to count as alike
SAME_STRETCH = 0.9  # the least likeness to its seed
RARE = 0.34  # a class's time or its labels, against the most that one has
FEW_EXAMPLES = 3
HUNT_DISTANCE = 4  # in windows: between a near miss and what is known
