"""The command behind evaluate.py and trg-evaluate."""

from collections.abc import Sequence
from dataclasses import fields

from trg_torch.commands.evaluation.options import EvaluateOptions
from trg_torch.commands.ranks import Ranks
from trg_torch.commands.startup import announcing_compilation, importing
from trg_torch.commands.terminal.console import plain_messages
from trg_torch.commands.terminal.flags import Parser, add_flags, build, flag, parse
from trg_torch.progress import showing_progress
from trg_torch.readers.options import AS_IN_TRAINING, ReadOptions
from trg_torch.tasks.options import checked_lengths

_LOOKING_AHEAD = ("min_segment", "min_gap", "epoch")
_OF_NEW_DATA = ("predictions", "segments", "online", "output", "background", "checked_until")


def main(argv: Sequence[str] | None = None) -> None:
    with plain_messages(), Ranks() as ranks:
        with ranks.together():
            options, reading = _parse(argv)
        with importing():
            from trg_torch.commands.evaluation.run import evaluate

        with announcing_compilation(), showing_progress(None if ranks.rank == 0 else False):
            evaluate(options, reading, ranks)


def _parse(argv: Sequence[str] | None) -> tuple[EvaluateOptions, ReadOptions]:
    parser = Parser(
        "Score a saved model on its test data, or label new data with it.",
        "%(prog)s --checkpoint FILE [--data FILE ... --predictions CSV] [options]",
    )
    add_flags(parser, "What to evaluate", EvaluateOptions)
    add_flags(parser, "Reading --data", ReadOptions, without=AS_IN_TRAINING)
    given = parse(parser, argv)
    options = build(EvaluateOptions, given)
    if options.checkpoint is None:
        raise ValueError("give the model as --checkpoint DIR/model.ckpt. See --help.")
    for key in (*_OF_NEW_DATA, *_LOOKING_AHEAD, *(field.name for field in fields(ReadOptions))):
        if key in given and options.data is None:
            raise ValueError(f"{flag(key)} needs --data. Give that too, or leave it out.")
    if "segment_format" in given and options.segments is None:
        raise ValueError("--segment-format needs --segments. Give that too, or leave it out.")
    if "summary_bin" in given and options.output is None:
        raise ValueError("--summary-bin needs --output. Give that too, or leave it out.")
    for key in _LOOKING_AHEAD:
        if key in given and options.online:
            raise ValueError(f"{flag(key)} looks ahead, which --online cannot. Leave one out.")
    checked_lengths(options)
    if options.data is not None and options.data_dir is not None:
        raise ValueError("--data-dir is for a built-in dataset. Leave it out with --data.")
    return options, build(ReadOptions, given)
