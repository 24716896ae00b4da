"""The labelling page behind trg-label."""
