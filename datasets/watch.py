"""Two real smartwatch recordings of shoulder exercises. watch_recordings/NOTICE has the credit."""

from pathlib import Path

_FOLDER = Path(__file__).parent / "watch_recordings"


def watch_files(subject: int = 1) -> tuple[Path, Path]:
    """The CSV file with one person's six sensor columns, and the label file with its truth."""
    if subject not in (1, 2):
        raise ValueError(f"the bundled subjects are 1 and 2, got {subject!r}")
    return _FOLDER / f"subject{subject}.csv", _FOLDER / f"subject{subject}_truth.csv"
