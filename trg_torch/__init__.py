"""Learn a classifier from a stream in one online pass."""
