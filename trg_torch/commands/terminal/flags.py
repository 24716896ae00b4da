"""Flags and YAML keys from dataclasses of options."""

import os
import re
import sys
import warnings
from argparse import ArgumentError
from collections.abc import Collection, Iterator, Sequence
from dataclasses import fields, is_dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args, get_origin, get_type_hints

import docstring_parser
from jsonargparse import ArgumentParser, DefaultHelpFormatter, Namespace

from trg_torch.commands.terminal.config_file import read_config
from trg_torch.readers.options import as_list

Options = TypeVar("Options")

_SWITCHES = (bool, bool | None)
_SEVERAL_FILES = ("--data", "--label-file")
_REPEATABLE = (
    *_SEVERAL_FILES,
    *("--columns", "--ignore-columns", "--unlabelled", "--keep-classes", "--video"),
)
_IN_WORDS = {
    "N": "a whole number",
    "X": "a number such as 0.5",
    "LIST": "a list such as '[a,b]'",
    "MAPPING": "a mapping",
    "TEXT": "text",
}


class _Help(DefaultHelpFormatter):
    def _get_help_string(self, action: Any) -> str:
        return action.help  # without the types, which the placeholders show


class Parser(ArgumentParser):
    """Raises in place of exiting, and keeps its flags' `placeholders`, such as N or true|false."""

    def __init__(self, description: str | None = None, usage: str | None = None, **options: Any):
        # jsonargparse makes parsers of this class for nested options.
        defaults = {"formatter_class": _Help, "allow_abbrev": False, "exit_on_error": False}
        super().__init__(
            description=description, usage=usage, **{**defaults, "print_config": None, **options}
        )
        self.placeholders = {"--help": ""}

    def add_config_flag(self) -> None:
        self.placeholders["--config"] = "YAML"
        self.add_argument(
            "--config",
            action="config",
            metavar="YAML",
            help="Settings by the names of the flags, with _ for -. Flags after it override it.",
        )


def flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def add_flags(
    parser: Parser,
    title: str,
    options: Any,
    *,
    prefix: str = "",
    without: Collection[str] = (),
) -> None:
    """Add a hyphenated flag for each field, with its help from the docstring."""
    described = {
        entry.arg_name: " ".join((entry.description or "").split())
        for kind in options.__mro__[:-1]
        for entry in docstring_parser.parse(kind.__doc__).params
    }
    group, defaults, hints = parser.add_argument_group(title), options(), get_type_hints(options)
    for field in fields(options):
        if field.name in without:
            continue
        text, default = described[field.name], getattr(defaults, field.name)
        if default not in (None, {}) and default is not False:
            text += f" Default: {default}."
        bare: dict[str, Any] = (
            {"nargs": "?", "const": True} if hints[field.name] in _SWITCHES else {}
        )
        name, kind = flag(prefix + field.name), hints[field.name]
        parser.placeholders[name] = "|".join(dict.fromkeys(_placeholders(kind)))
        group.add_argument(name, type=kind, metavar=parser.placeholders[name], help=text, **bare)


def parse(parser: Parser, argv: Sequence[str] | None) -> dict[str, Any]:
    """Only what was given, by flag or in a file. Nested keys are joined with a dot."""
    words = _negatives_joined(sys.argv[1:] if argv is None else argv)
    words = _repeats_appended(_files_flagged(words))
    in_configs: list[str] = []
    if "--config" in parser.placeholders:
        words, in_configs = _with_configs_read(words)
    try:
        given = _flat(parser.parse_args(words, defaults=False))
    except ArgumentError as error:
        raise ValueError(f"{_explain(parser, str(error))} See --help.") from None
    kept = set(map(os.path.abspath, as_list(given.get("label_file"))))
    if dropped := [name for name in in_configs if os.path.abspath(name) not in kept]:
        warnings.warn(
            f"--label-file replaces the config's {', '.join(dropped)}; to add to those labels, "
            "write --label-file+",
            stacklevel=1,
        )
    return given


def parse_file(parser: Parser, path: Path) -> dict[str, Any]:
    return parse(parser, [f"--config={path}"])


def build(options: type[Options], values: dict[str, Any], prefix: str = "") -> Options:
    """The dataclass with those of `values` that are its fields."""
    kind: Any = options
    arguments, hints = {}, get_type_hints(kind)
    for field in fields(kind):
        if (value := values.get(prefix + field.name)) is None:
            continue
        if get_origin(hints[field.name]) is dict and is_dataclass(
            inner := get_args(hints[field.name])[1]
        ):
            value = {name: build(inner, dict(entry)) for name, entry in value.items()}  # type: ignore[arg-type]
        arguments[field.name] = value
    return options(**arguments)


def _negatives_joined(argv: Sequence[str]) -> list[str]:
    """Before Python 3.13, argparse takes the value in `--lam -1e-3` for a flag."""
    words: list[str] = []
    for word in argv:
        if words and re.match(r"-\.?\d", word) and re.fullmatch(r"--[^=]+", words[-1]):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words


def _files_flagged(argv: Sequence[str]) -> list[str]:
    """`--data a b`, as a shell makes it of a pattern, becomes `--data a --data b`."""
    words: list[str] = []
    for word in argv:
        if len(words) > 1 and words[-2] in _SEVERAL_FILES and not word.startswith("-"):
            words.append(words[-2])
        words.append(word)
    return words


def _repeats_appended(argv: Sequence[str]) -> list[str]:
    """A second --label-file, say, joins the first, which would otherwise be dropped unseen."""
    words = list(argv)
    for name in _REPEATABLE:
        places = [i for i, word in enumerate(words) if word.partition("=")[0] == name]
        for place in places[1:]:
            words[place] = words[place].replace(name, name + "+", 1)
    return words


def _with_configs_read(words: list[str]) -> tuple[list[str], list[str]]:
    """The words with each config's text for its name, and the label files that those name."""
    read, label_files, rest = [], [], iter(words)
    for word in rest:
        name, equals, path = word.partition("=")
        if name == "--config" and (path := path if equals else next(rest, "")):
            text, settings = read_config(path)
            label_files += as_list(settings.get("label_file"))
            word = f"--config={text}"
        read.append(word)
    return read, label_files


def _flat(parsed: Namespace) -> dict[str, Any]:
    return {
        key: _plain(value) for key, value in parsed.items() if value is not None and key != "config"
    }


def _plain(value: Any) -> Any:
    if isinstance(value, Namespace):
        value = value.as_dict()
    return (
        {key: _plain(entry) for key, entry in value.items()} if isinstance(value, dict) else value
    )


def _placeholders(kind: Any) -> Iterator[str]:
    origin = get_origin(kind)
    if origin is Literal:
        yield from get_args(kind)
    elif origin in (list, dict):
        yield "LIST" if origin is list else "MAPPING"
    elif origin is not None:
        for member in get_args(kind):
            yield from _placeholders(member)
    elif kind is not type(None):
        yield {int: "N", float: "X", bool: "true|false"}.get(kind, "TEXT")


def _explain(parser: Parser, message: str) -> str:
    """jsonargparse lists how each member of a union failed; say what is taken instead."""
    forms = parser.placeholders
    key = re.search(r'[Pp]arser key "([^"]+)"', message)
    values = re.findall(r"(?:Given|Got) value: (.*)", message)
    if key and values and key[1] != "config" and not key[1].endswith(".runs"):
        name = flag(key[1])
        takes = [_IN_WORDS.get(form, form) for form in forms.get(name, "").split("|")]
        advice = f"; it takes {' or '.join(takes)}" if all(takes) else ""
        return f"{name} cannot be {values[-1]}{advice}."
    message = " ".join(message.split()).rstrip(".") + "."
    names = list(forms)
    if unknown := re.match(r"unrecognized arguments: (--[\w.-]*\w)", message):
        close = get_close_matches(flag(unknown[1][2:].lower()), names, 1, 0.7)
    elif unknown := re.search(r"(?:Option|[Kk]ey) '([^']+)' is not", message):
        close = get_close_matches(flag(unknown[1].lower()), names, 1, 0.7)
        close = [name[2:].replace("-", "_") for name in close]
    elif message.startswith("unrecognized arguments"):
        return f"{message} Each value needs a flag before it, or a list such as '[a,b]'."
    else:
        close = []
    return f"{message} Did you mean {close[0]}?" if close else message
