"""Label Studio's exports (JSON, JSON-MIN and CSV), and plain JSON lists of labels."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import dropwhile
from pathlib import Path
from typing import Any

from trg_torch.readers.labels.headings import read_headings
from trg_torch.readers.labels.marks import LabelSet, Mark
from trg_torch.readers.labels.rows import split_rows
from trg_torch.readers.labels.table import LabelTable
from trg_torch.readers.options import ReadOptions
from trg_torch.readers.recording import Recording

_REGIONS_IN_A_FIELD = re.compile(r'\[\s*\{\s*""\w+""\s*:')
_FILE = re.compile(r"\.[A-Za-z]\w{1,4}($|\?)")


def is_json(lines: list[str]) -> bool:
    return bool(re.match(r'\s*(\[\s*[{\]]|\{\s*")', "".join(line[:200] for line in lines[:50])))


def is_label_studio_csv(lines: list[str]) -> bool:
    return any(_REGIONS_IN_A_FIELD.search(line) for line in lines[1:1000])


def read_json(
    path: Path,
    lines: list[str],
    options: ReadOptions,
    recording: Recording | None,
    notes: list[str],
) -> LabelSet:
    content = _loads(f"{path}", "".join(lines))
    tasks = _dicts(content if isinstance(content, list) else [content])
    if (label_set := _read_tasks(path, tasks)).marks or not tasks:
        return label_set
    names = list(dict.fromkeys(name for task in tasks[:100] for name in task))[:200]
    roles = read_headings(names, options.label_column, recording.time_name if recording else None)
    if "label" not in roles or "annotations" in names or len(roles) < 2:
        raise ValueError(
            f"{path} is JSON without labelled spans. Give an export of Label Studio, or a list of "
            "objects with start, end and label."
        )
    rows = [(i, [_text(task.get(name)) for name in names]) for i, task in enumerate(tasks, 1)]
    label_set = LabelTable(path, names, roles, rows, None).labels(recording, notes)
    label_set.counter = "object"
    return label_set


def read_label_studio_csv(path: Path, lines: list[str]) -> LabelSet:
    example = next(line for line in lines if _REGIONS_IN_A_FIELD.search(line))
    rows = split_rows(path, lines, max(",;\t", key=re.sub(r'"[^"]*"', "", example).count))
    width = max(len(fields) for _, fields in rows)
    (_, names), *rows = dropwhile(lambda row: len(row[1]) < width or row[1][0] == "sep=", rows)
    tasks = []
    for line, fields in rows:
        task: dict[str, Any] = dict(zip(names, fields, strict=False))
        for name, field in task.items():
            if re.match(r"\[\s*\{", field):
                task[name] = _loads(f"{path}, line {line}: the field", field)
        tasks.append(task)
    if not (label_set := _read_tasks(path, tasks)).marks:
        raise ValueError(
            f"{path} looks like Label Studio's CSV, but has no labelled spans of time."
        )
    return label_set


def _loads(source: str, text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        with suppress(ValueError, RecursionError):  # one object a line
            return [json.loads(line) for line in text.split("\n") if line.strip()]
        raise ValueError(f"{source} is not valid JSON ({error}). Export it again.") from None


def _dicts(items: Any) -> list[dict[str, Any]]:
    return [item for item in items if isinstance(item, dict)] if isinstance(items, list) else []


def _text(value: Any) -> str:
    return str(value) if isinstance(value, str | int | float) else ""


def _read_tasks(path: Path, tasks: list[dict[str, Any]]) -> LabelSet:
    spans = LabelSet(path, "time", unit=1.0, exported=True, counter="task")
    frames = LabelSet(path, "position", exported=True, counter="task")
    choices = LabelSet(path, "file", exported=True, counter="task")
    for number, task in enumerate(tasks, 1):
        file = _file(task) or f"task {_text(task.get('id')) or number}"
        for tier, region in _regions(task):
            key = next((key for key in region if key.endswith(("labels", "choices"))), "")
            for label in map(_text, region[key] if isinstance(region.get(key), list) else []):
                mark = Mark(number, label, file=file, tier=tier)
                if "start" in region:
                    start, end = _text(region["start"]), _text(region.get("end")) or None
                    spans.marks.append(mark._replace(start=start, end=end))
                elif key == "choices":
                    choices.marks.append(mark._replace(start=file))
                for span in _dicts(region.get("ranges")):  # of a video, whose frames count from 1
                    first, last = (span.get(edge) for edge in ("start", "end"))
                    if isinstance(first, int) and isinstance(last, int):
                        frames.marks.append(mark._replace(start=str(first - 1), end=str(last - 1)))
            if key == "timeserieslabels":  # from one row's time to another's, or by row number
                spans.unit, spans.includes_end, spans.counts_rows = None, True, True
    return next((label_set for label_set in (spans, frames, choices) if label_set.marks), spans)


def _file(task: dict[str, Any]) -> str:
    data = task["data"] if isinstance(task.get("data"), dict) else task
    texts = (value for value in (*data.values(), task.get("file_upload")) if isinstance(value, str))
    return next((text for text in texts if _FILE.search(text) and "@" not in text), "")


def _regions(task: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each region with the name of its control. A model's predictions are not labels."""
    if "annotations" not in task and "completions" not in task:
        for name, value in task.items():
            if name != "predictions":
                yield from ((name, region) for region in _dicts(value))
    for annotation in _dicts(task.get("annotations", task.get("completions"))):
        for result in [] if annotation.get("was_cancelled") else _dicts(annotation.get("result")):
            if isinstance(result.get("value"), dict):
                yield _text(result.get("from_name")), result["value"]
