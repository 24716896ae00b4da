"""Flags and YAML keys from dataclasses of options."""

import re
import sys
from argparse import ArgumentError
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args, get_origin, get_type_hints

import docstring_parser
from jsonargparse import ArgumentParser, DefaultHelpFormatter, Namespace

Options = TypeVar("Options")

_SWITCHES = (bool, bool | None)


class _Help(DefaultHelpFormatter):
    def _get_help_string(self, action: Any) -> str:
        return action.help  # without the types, which the placeholders show


def new_parser(description: str, usage: str) -> ArgumentParser:
    parser = ArgumentParser(
        description=description,
        usage=usage,
        formatter_class=_Help,
        allow_abbrev=False,
        exit_on_error=False,
        print_config=None,
    )
    # Before Python 3.13, argparse takes the value in `--lam -1e-3` for a flag.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    return parser


def flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def add_flags(
    parser: ArgumentParser,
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
        group.add_argument(
            flag(prefix + field.name),
            type=hints[field.name],
            metavar="|".join(dict.fromkeys(_placeholders(hints[field.name]))),
            help=text,
            **bare,
        )


def parse(parser: ArgumentParser, argv: Sequence[str] | None) -> dict[str, Any]:
    """Only what was given, by flag or in a file. Nested keys are joined with a dot."""
    with _as_value_error():
        words = _label_files_add_up(sys.argv[1:] if argv is None else argv)
        return _flat(parser.parse_args(words, defaults=False))


def parse_file(parser: ArgumentParser, path: Path) -> dict[str, Any]:
    return parse(parser, [f"--config={path}"])


def build(options: type[Options], values: dict[str, Any], prefix: str = "") -> Options:
    """The dataclass with those of `values` that are its fields."""
    kind: Any = options
    found, hints = {}, get_type_hints(kind)
    for field in fields(kind):
        if (value := values.get(prefix + field.name)) is None:
            continue
        if get_origin(hints[field.name]) is dict and is_dataclass(
            inner := get_args(hints[field.name])[1]
        ):
            value = {name: build(inner, dict(own)) for name, own in value.items()}  # type: ignore[arg-type]
        found[field.name] = value
    return options(**found)


def _label_files_add_up(argv: Sequence[str]) -> list[str]:
    """A second --label-file joins the first, whose labels would otherwise be dropped unseen."""
    words = list(argv)
    places = [i for i, word in enumerate(words) if word.partition("=")[0] == "--label-file"]
    for place in places[1:]:
        words[place] = words[place].replace("--label-file", "--label-file+", 1)
    return words


def _flat(parsed: Namespace) -> dict[str, Any]:
    return {
        key: _plain(value) for key, value in parsed.items() if value is not None and key != "config"
    }


def _plain(value: Any) -> Any:
    if isinstance(value, Namespace):
        value = value.as_dict()
    return {key: _plain(own) for key, own in value.items()} if isinstance(value, dict) else value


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


@contextmanager
def _as_value_error() -> Iterator[None]:
    try:
        yield
    except ArgumentError as error:
        raise ValueError(f"{_brief(str(error))} See --help.") from None


def _brief(message: str) -> str:
    """jsonargparse lists how each member of a union failed; the key and the value say enough."""
    key = re.search(r'[Pp]arser key "([^"]+)"', message)
    values = re.findall(r"(?:Given|Got) value: (.*)", message)
    if key and values and key[1] != "config" and not key[1].endswith(".runs"):
        return f"{flag(key[1])} cannot be {values[-1]}."
    message = message.replace('in "<unicode string>", ', "at ")
    return " ".join(message.split()).rstrip(".") + "."
