"""Tell a label file's format by its content."""

from pathlib import Path

from trg_torch.readers import suffixes
from trg_torch.readers.intervals import LabelSet
from trg_torch.readers.labels import annotations, eaf, headerless, label_studio, lists, textgrid
from trg_torch.readers.labels.table import HELP, read_table
from trg_torch.readers.names import listed
from trg_torch.readers.options import ReadOptions
from trg_torch.readers.recording import Recording
from trg_torch.readers.text.clock import is_time
from trg_torch.readers.text.encoding import detect_encoding, read_lines
from trg_torch.readers.text.rows import ANY_DELIMITER
from trg_torch.readers.text.sheets import read_sheets


def read_label_file(path: Path, options: ReadOptions, recording: Recording | None) -> LabelSet:
    """The `recording`, if there is one yet, tells what some headings mean."""
    if (suffix := path.suffix.lower()) in suffixes.EDF_SUFFIXES:
        return annotations.of_edf(path, annotations.open_edf_file(path, []), alone=True)
    if annotations.is_wfdb(path):
        return annotations.of_wfdb(path)
    if suffix in suffixes.SHEET_SUFFIXES:
        return _read_workbook(path, options, recording)
    suffixes.refuse_known_format(path)
    if suffix in suffixes.ARRAY_SUFFIXES | suffixes.ARROW_SUFFIXES | suffixes.POSE_SUFFIXES:
        raise ValueError(f"{path}: labels are not read from {suffix}. Save them as CSV. {HELP}")
    if eaf.is_xml(path):
        return eaf.read_eaf(path, [part for part, _ in recording.parts] if recording else [])
    notes: list[str] = []
    lines = list(read_lines(path, detect_encoding(path, options.encoding, notes)))
    if recording is not None:
        recording.notes += notes
    return _read_text(path, lines, options, recording)


def _read_workbook(path: Path, options: ReadOptions, recording: Recording | None) -> LabelSet:
    """Of several sheets with labels, each is a tier."""
    sheets, errors = {}, {}
    for name, text in read_sheets(path).items():
        try:
            sheets[name] = _read_text(path, text.splitlines(keepends=True), options, recording)
        except ValueError as error:
            errors[name] = error
    first = next(iter(sheets.values()), None)
    if first is None:
        raise next(iter(errors.values()), ValueError(f"{path} is empty. {HELP}"))
    first.notes += [f"sheet {name!r} is not read. {error}" for name, error in errors.items()]
    if len(sheets) > 1:
        first.intervals = [
            interval._replace(tier=f"{name} {interval.tier}".strip())
            for name, sheet in sheets.items()
            for interval in sheet.intervals
        ]
    return first


def _read_text(
    path: Path, lines: list[str], options: ReadOptions, recording: Recording | None
) -> LabelSet:
    label_set = (
        textgrid.read_textgrid(path, lines)
        or label_studio.read_json(path, lines, options, recording)
        or label_studio.read_csv(path, lines)
        or lists.read_rttm(path, lines)
        or lists.read_subtitles(path, lines)
        or lists.read_column(path, lines, options, recording)
        # An Audacity label may say "start" or "label", and is no heading for that.
        or (not headerless.is_audacity(lines) and read_table(path, lines, options, recording))
        or headerless.read_headerless(path, lines)
    )
    if label_set:
        return label_set
    first = next((line.strip() for line in lines if line.strip()), None)
    if first is None:
        if recording is not None and len(recording.parts) > 1:  # one of many may have no events
            return LabelSet(path)
        raise ValueError(f"{path} is empty. {HELP}")
    if any(map(is_time, fields := ANY_DELIMITER.split(first))):
        raise ValueError(f"{path} has no header. {HELP}")
    raise ValueError(f"{path} has the columns {listed(fields, 20)}. {HELP}")
