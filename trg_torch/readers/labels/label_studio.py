"""Label Studio's exports (JSON, JSON-MIN and CSV), and plain JSON lists of labels."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import dropwhile
from pathlib import Path
from typing import Any

from trg_torch.readers.intervals import SECONDS, Interval, LabelClock, LabelSet
from trg_torch.readers.labels.headings import read_headings
from trg_torch.readers.labels.table import LabelTable
from trg_torch.readers.options import ReadOptions
from trg_torch.readers.recording import Recording
from trg_torch.readers.text.rows import split_rows

_REGIONS_IN_A_FIELD = re.compile(r'\[\s*\{\s*""\w+""\s*:')
_FILE = re.compile(r"\.[A-Za-z]\w{1,4}($|\?)")


def read_json(
    path: Path, lines: list[str], options: ReadOptions, recording: Recording | None
) -> LabelSet | None:
    if not re.match(r'\s*(\[\s*[{\]]|\{\s*")', "".join(line[:200] for line in lines[:50])):
        return None
    content = _loads(f"{path}", "".join(lines))
    tasks = _dicts(content if isinstance(content, list) else [content])
    if (label_set := _read_tasks(path, tasks)).intervals or label_set.left_out or not tasks:
        return label_set
    names = list(dict.fromkeys(name for task in tasks[:100] for name in task))[:200]
    roles = read_headings(names, options.label_column, recording.time_name if recording else None)
    if "label" not in roles or "annotations" in names or len(roles) < 2:
        raise ValueError(
            f"{path} is JSON without labelled spans. Give an export of Label Studio, or a list of "
            "objects with start, end and label."
        )
    rows = [(i, [_text(task.get(name)) for name in names]) for i, task in enumerate(tasks, 1)]
    label_set = LabelTable(path, names, roles, rows, None).labels(recording, {})
    label_set.counter = "object"
    return label_set


def read_csv(path: Path, lines: list[str]) -> LabelSet | None:
    if not (example := next(filter(_REGIONS_IN_A_FIELD.search, lines[1:1000]), None)):
        return None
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
    return _read_tasks(path, tasks)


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
    label_set = LabelSet(path, exported=True, counter="task")
    for number, task in enumerate(tasks, 1):
        file = _file(task) or f"task {_text(task.get('id')) or number}"
        for tier, region in _regions(task):
            key = next((key for key in region if key.endswith(("labels", "choices"))), "")
            labels = region[key] if isinstance(region.get(key), list) else []
            places = list(_places(region, key, file))
            label_set.intervals += [
                Interval(number, _text(label), start, end, None, file, tier or "", clock)
                for label in labels
                for start, end, clock in places
                if tier is not None
            ]
            if labels and (tier is None or not places):
                reason = "from a model or a cancelled annotation" if places else "without a time"
                label_set.left_out.setdefault(reason, []).append(number)
    return label_set


def _places(
    region: dict[str, Any], key: str, file: str
) -> Iterator[tuple[str, str | None, LabelClock]]:
    if "start" in region:
        # A time series goes from one row's time to another's, or by row number.
        clock = LabelClock("rows", includes_end=True) if key == "timeserieslabels" else SECONDS
        yield _text(region["start"]), _text(region.get("end")) or None, clock
    elif key == "choices":
        yield file, None, LabelClock("files")
    for span in _dicts(region.get("ranges")):  # of a video, whose frames count from 1
        if isinstance(first := span.get("start"), int) and isinstance(last := span.get("end"), int):
            yield str(first - 1), str(last - 1), LabelClock("frames", guessed=True)


def _file(task: dict[str, Any]) -> str:
    data = task["data"] if isinstance(task.get("data"), dict) else task
    texts = (value for value in (*data.values(), task.get("file_upload")) if isinstance(value, str))
    return next((text for text in texts if _FILE.search(text) and "@" not in text), "")


def _regions(task: dict[str, Any]) -> Iterator[tuple[str | None, dict[str, Any]]]:
    """Each region with the name of its control; None for a model's, or a cancelled one."""
    if "annotations" not in task and "completions" not in task:
        for name, value in task.items():
            yield from ((name, region) for region in _dicts(value) if name != "predictions")
    made = _dicts(task.get("annotations", task.get("completions")))
    for number, annotation in enumerate(made + _dicts(task.get("predictions"))):
        counts = number < len(made) and not annotation.get("was_cancelled")
        for result in _dicts(annotation.get("result")):
            if isinstance(result.get("value"), dict):
                yield _text(result.get("from_name")) if counts else None, result["value"]
