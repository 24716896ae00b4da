"""How a user's file is read. Kept light, because the commands build their flags from it."""

from dataclasses import dataclass
from typing import Literal

# A saved model fixes these options.
AS_IN_TRAINING = ("scaling", "rasta", "sample_rate", "channels")
LabelUnit = Literal[
    "s", "ms", "us", "ns", "min", "h", "frames", "positions", "samples", "elapsed", "time-of-day"
]


@dataclass
class ReadOptions:
    """How to read a recording. Whatever is left at its default is detected from the file.

    Args:
        label_column: Column with the labels, by name or by number from 1. In .npz and .mat, the
            name of the array with the labels. It also picks a label file's tier, subject or column.
        columns: Feature columns, by name, by number from 1, or by a pattern such as `acc_*`.
        ignore_columns: Columns to leave out, given in the same way.
        time_column: Column with the time, shown beside the predictions and never a feature.
        label_file: Labels by position, time, span or image name, as a table or a tool's export.
            Several may be given; a later one overrides an earlier one and the label column.
        unlabelled: Label text that means "no label", such as `NA`, besides the empty entry.
        encoding: Encoding of text files without a byte-order mark, such as cp1250.
        delimiter: Character between the entries of the table, or `tab` or `space`.
        decimal: Decimal mark in text files: `.` or `,`.
        header: Whether the table has a row of column names.
        fill_missing: Keep a column as a feature even if it is mostly empty.
        scaling: `columns` centres and scales each column, `none` keeps the values, and `auto`
            scales unless the columns are already alike.
        variable: Array with the frames in a .npz or .mat file, or a spreadsheet's sheet.
        target_columns: Number of one-hot target columns at the end of a matrix.
        frame_size: Size that pictures are brought to: the longer side, or `[height,width]`.
            By default large pictures are shrunk to a longer side of 64.
        colour: Whether pictures are read in colour or in grey. By default, as stored.
        rasta: Filter audio with RASTA, which removes what is steady.
        sample_rate: Rate that sound is brought to, in Hz; its bands reach half of it. By default
            it is fitted to the recording.
        channels: How a sound's channels are joined: `mix` averages their samples, and `power`
            their spectra, which cannot cancel. By default `power`.
        rate: The data's frames a second, where it has no clock in seconds or a wrong one.
        transpose: Whether each row of a matrix is a channel. By default, only for PhysioNet's val.
        keep_classes: The only classes to read, by name or by a pattern such as `Sleep stage *`.
        keep_case: Whether symbols such as s and S are always two classes, as in a tool's export.
        label_unit: What the numbers in a label file count, if it does not say. With `elapsed`
            they are times since the first frame, whatever the data's clock reads.
        label_rate: The frames a second that the labelling tool counted, such as Label Studio's 24.
        label_offset: Seconds to add to every label's time; or the date or the time of day at
            which the data began, such as 21:30:00.
        label_epoch: The length of the epoch that each row of a label file stands for, such as 30s.
    """

    label_column: str | int | None = None
    columns: list[str | int] | str | None = None
    ignore_columns: list[str | int] | str | None = None
    time_column: str | int | None = None
    label_file: list[str] | str | None = None
    unlabelled: list[str | int] | str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    fill_missing: bool = False
    scaling: Literal["auto", "columns", "none"] = "auto"
    variable: str | None = None
    target_columns: int | None = None
    frame_size: list[int] | int | None = None
    colour: bool | None = None
    rasta: bool | None = None
    sample_rate: int | None = None
    channels: Literal["power", "mix"] | None = None
    rate: float | None = None
    transpose: bool | None = None
    keep_classes: list[str | int] | str | int | None = None
    keep_case: bool | None = None
    label_unit: LabelUnit | None = None
    label_rate: float | None = None
    label_offset: str | float | None = None
    label_epoch: float | str | None = None


@dataclass
class EncoderOptions(ReadOptions):
    """Pictures for a network, which may be of any size. It stretches them to `side` × `side`."""

    side: int | None = None


def moves_labels(options: ReadOptions) -> bool:
    """Whether the options put labels elsewhere than their files say."""
    return bool(options.label_unit or options.label_rate or options.label_offset)


def as_list(value: object) -> list[str]:
    """The texts of an option that takes one value or several."""
    if value is None:
        return []
    return [str(item) for item in (value if isinstance(value, list | tuple) else [value])]
