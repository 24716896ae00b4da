"""The settings of the table of walks. Light enough for ``--help``."""

from dataclasses import dataclass


@dataclass
class SequencesOptions:
    """The paper's table of random walks.

    Args:
        names: The sequences, such as `[01_short_train,012_test]`. Default: all seven.
    """

    names: list[str] | None = None
