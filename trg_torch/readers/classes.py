"""Turn the labels that people wrote into class indices."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np
import torch

from trg_torch.checks.limits import MAX_CLASSES
from trg_torch.readers.names import fold, listed, natural_key, quoted, tidy
from trg_torch.readers.options import ReadOptions, as_list
from trg_torch.readers.recording import LEARNS, Layout, Recording

LABEL_NAMES = (
    *("label", "labels", "class", "classes", "class name", "class label", "class id", "label id"),
    *("target", "ground truth", "annotation", "category"),
)
UNNAMED = "event"
_PLACEHOLDERS = {"na", "n/a", "#n/a", "nan", "null", "none", "?", "-", "-1", "unlabelled"}


_NO_CLASS = re.compile(
    r"(?i).*\w\.(wav|mp[34]|flac|avi|mov|png|jpe?g|tiff?|csv|edf|eaf)|([a-z]:\\|\.{0,2}/\S+/).*"
    r"|[-+]?\d*[.,]\d*[1-9]\d*( ?[a-z%]{1,3})?|[-+.\d]+([;,| ]+[-+.\de]+)+;?|.*\b\d+:\d\d[:.]\d.*"
)


def class_key(name: str) -> str:
    """Equal for spellings of one class. Case counts only in symbols such as S and tS."""
    name = tidy(name)
    symbol = len(name) <= 3 and re.fullmatch(r"\W*[^\W\d][^\w.]*|\D*[a-z][A-Z]\D*", name)
    # The apostrophe that keeps a name from being a formula, and a full stop after a word.
    key = re.sub(r"^'(?=[=+\-@])|(?<=[^\W\d])\.$", "", name if symbol else fold(name))
    # pandas writes 3 as 3.0 once a column has gaps.
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", key)


def may_be_classes(entries: list[str]) -> bool:
    """Not if most are paths, measurements or timecodes."""
    filled = [entry.strip()[:200] for entry in entries[:1000] if entry.strip()]
    return 2 * sum(bool(_NO_CLASS.fullmatch(entry)) for entry in filled) <= len(filled)


class Classes:
    """Collects class names. Codes are in order of appearance until `finish` sorts them."""

    def __init__(self, options: ReadOptions, layout: Layout | None) -> None:
        self._blank = {"", *(fold(class_key(name)) for name in as_list(options.unlabelled))}
        self._apart, self._keep_case = set[str](), options.keep_case
        self._trained, self._learns = layout is not None, (layout or {}).get(LEARNS)
        self._codes: dict[str, int] = {}
        self._seen: dict[str, tuple[int, str]] = {}
        self._spellings: list[Counter[str]] = []
        self._fixed: list[str] = []
        self._numbered: list[str] = []
        self._fix((layout or {}).get("class_names", []))
        # Marks without a class are of a model's only kind of event.
        events = [n for i, n in enumerate(self._fixed) if i != (layout or {}).get("background")]
        self.unnamed = events[0] if len(events) == 1 else UNNAMED

    def declare(self, names: Iterable[object], source: object) -> None:
        """Take the file's own list of classes, which its label numbers index."""
        if self._numbered:
            return
        self._numbered = [str(name) for name in names]
        if len(self._numbered) > MAX_CLASSES:
            raise ValueError(
                f"{source} names more than {MAX_CLASSES:,} classes, which is the limit."
            )
        if not (self._trained or self._spellings):
            self._fix(self._numbered)

    def next_file(self) -> None:
        """Forget the last file's list of classes: the next may number them otherwise."""
        self._numbered = []

    def name_of(self, number: int) -> str:
        """The class that a label stored as a number stands for."""
        # Against a model whose classes have names, bare numbers can only be their indices.
        names = self._numbered or ([] if self._fixed_are_numbers else self._fixed)
        return names[number] if 0 <= number < len(names) else str(number)

    def _fix(self, names: Iterable[object]) -> None:
        self._fixed = [str(name) for name in names]
        self._fixed_are_numbers = any(class_key(n).lstrip("-").isdigit() for n in self._fixed)
        for code, name in enumerate(self._fixed):
            self._codes.setdefault(class_key(name), code)
            self._seen[name] = code, name
            self._spellings.append(Counter())

    def code(self, text: str, source: object, count: int = 1) -> int:
        """The provisional index of a label that was met `count` times, or -1 for none."""
        if text not in self._seen:
            self._seen[text] = self._look_up(text, source), tidy(text)
        code, spelling = self._seen[text]
        if code >= 0:
            self._spellings[code][spelling] += count
        return code

    def is_blank(self, text: str) -> bool:
        return fold(class_key(text)) in self._blank

    def keep_apart(self, texts: Iterable[str]) -> None:
        """Symbols that one label file spells in two cases are two classes."""
        cases = Counter(map(fold, keys := set(map(class_key, set(texts)))))
        self._apart |= {key for key in keys if cases[fold(key)] > 1}
        self._seen = {
            text: seen for text, seen in self._seen.items() if class_key(text) not in self._apart
        }

    def spelling(self, code: int) -> str:
        return next(iter(self._spellings[code]))

    def keys(self, codes: np.ndarray) -> frozenset[str]:
        """Those of the classes with these provisional indices."""
        present = set(np.unique(codes).tolist())
        return frozenset(key for key, code in self._codes.items() if code in present)

    def _look_up(self, text: str, source: object) -> int:
        key = class_key(text)
        if self.is_blank(text):
            return -1
        if len(key) <= 3 and not (key in self._codes or key in self._apart or self._keep_case):
            key = next((known for known in self._codes if fold(known) == fold(key)), key)
        if key not in self._codes:
            if len(self._spellings) >= MAX_CLASSES:
                raise ValueError(
                    f"{source}: more than {MAX_CLASSES:,} classes, which is the limit (reached at "
                    f"{quoted(text)}). If these are not labels, name the right --label-column."
                )
            self._codes[key] = len(self._spellings)
            self._spellings.append(Counter())
        return self._codes[key]

    def finish(self, recording: Recording) -> None:
        """Give the recording its class names, and its labels their final indices."""
        codes, fixed = recording.labels.numpy(), len(self._fixed)
        spelling_of = {
            int(code): self._spellings[code].most_common(1)[0][0]
            for code in np.unique(codes[codes >= fixed])
        }
        order = sorted(spelling_of, key=lambda code: natural_key(spelling_of[code]))
        final = np.append(np.arange(len(self._spellings)), -1)
        final[order] = np.arange(fixed, fixed + len(order))
        new = [spelling_of[code] for code in order]
        recording.labels = torch.from_numpy(final[codes].astype(np.int64))
        recording.class_names = self._fixed + new
        recording.layout["class_names"] = list(recording.class_names)

        notes = recording.notes
        for spellings in self._spellings:
            if len(spellings) > 1:
                mend = " --keep-case true parts them." * (len(set(map(class_key, spellings))) > 1)
                notes.append(f"{listed(spellings)} are read as one class.{mend}")
        if self._trained and new and not self._learns:
            notes.append(f"The model was not trained on {listed(new)} and cannot predict them.")
        for name in new:
            if class_key(name).removeprefix("sleep stage ") in _PLACEHOLDERS:
                notes.append(
                    f"{quoted(name)} is read as a class; if it means no label, "
                    f"pass --unlabelled={quoted(name)}."
                )
