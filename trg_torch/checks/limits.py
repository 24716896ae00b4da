"""The sizes that both the learner and the readers refuse. Light enough for `--help`."""

MAX_FRAME_VALUES = 65_536
MAX_CLASSES = 4_096
