"""Read a YAML config as editors save it."""

import re
import warnings
from pathlib import Path

import yaml

from trg_torch.commands.terminal.run_format import implied_in_format_1, is_format_1
from trg_torch.readers.text.encoding import detect_encoding, read_lines

_MAX_BYTES = 2**20
_FORM = "A config has lines such as `dataset: mnist_video`; a recording is given as --data."


def read_config(name: str) -> tuple[str, dict[str, object]]:
    """The text of the file, made fit for a YAML parser, and its top-level settings."""
    path = Path(name).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"--config {name} is not a file. Check the path.")
    if path.stat().st_size > _MAX_BYTES:
        raise ValueError(f"{name} is too large for a config. {_FORM}")
    notes: list[str] = []
    try:
        lines = list(read_lines(path, detect_encoding(path, None, notes)))
    except ValueError:
        raise ValueError(f"{name} is not text in UTF-8. Save it so. {_FORM}") from None
    if notes:
        warnings.warn(f"{name} is not UTF-8 and is read as Windows-1252", stacklevel=1)
    text = "".join(map(_with_plain_spaces, lines))
    text = re.sub(r"(?m)(?<=: )\d+(:\d\d)+[.\d]*(?= *$| +#)", r"'\g<0>'", text)  # not in base 60
    try:
        settings = yaml.safe_load(text)
        _refuse_repeats(name, yaml.compose(text, yaml.SafeLoader))
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise ValueError(f"{name}{line} is not valid YAML: {error.problem}.") from None
    except yaml.YAMLError:
        settings = None
    if not isinstance(settings, dict):
        raise ValueError(f"{name} holds no settings. {_FORM}")
    if is_format_1(text) and (implied := implied_in_format_1(settings)):
        return f"{text}\n{yaml.safe_dump(implied)}", settings | implied
    return text, settings


def _with_plain_spaces(line: str) -> str:
    """YAML refuses tabs, and takes a no-break space for a letter. Quoted text is left alone."""
    return re.sub(
        r"""("[^"]*"|'[^']*')|[\t\xa0]""",
        lambda match: match[1] or match[0].replace("\t", "    ").replace("\xa0", " "),
        line,
    )


def _refuse_repeats(name: str, node: yaml.Node | None) -> None:
    """A parser would keep the last value without a word."""
    if not isinstance(node, yaml.MappingNode):
        return
    lines: dict[str, int] = {}
    for key, value in node.value:
        setting, line = str(key.value).replace("-", "_"), key.start_mark.line + 1
        if setting in lines:
            raise ValueError(
                f"{name} sets {key.value} on lines {lines[setting]} and {line}. Keep one."
            )
        lines[setting] = line
        if value.start_mark.index > key.start_mark.index:  # not an alias, which may loop
            _refuse_repeats(name, value)
