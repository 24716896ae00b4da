"""The command behind evaluate.py and trg-evaluate."""

import os
from collections.abc import Sequence
from dataclasses import fields

from trg_torch.commands.evaluation.options import EvaluateOptions
from trg_torch.commands.startup import announcing_compilation, importing
from trg_torch.commands.terminal.console import plain_messages
from trg_torch.commands.terminal.flags import Parser, add_flags, build, flag, parse
from trg_torch.readers.options import ReadOptions, as_list

# The checkpoint fixes these.
_AS_IN_TRAINING = ("scaling", "rasta", "sample_rate", "channels")


def main(argv: Sequence[str] | None = None) -> None:
    with plain_messages():
        parser = Parser(
            "Score a saved model on its test data, or label new data with it.",
            "%(prog)s --checkpoint FILE [--data FILE --predictions CSV] [options]",
        )
        add_flags(parser, "What to evaluate", EvaluateOptions)
        add_flags(parser, "Reading --data", ReadOptions, without=_AS_IN_TRAINING)
        given = parse(parser, argv)
        options = build(EvaluateOptions, given)
        if options.checkpoint is None:
            raise ValueError("give the model as --checkpoint DIR/model.ckpt. See --help.")
        for key in ("predictions", "online", *(field.name for field in fields(ReadOptions))):
            if key in given and options.data is None:
                raise ValueError(f"{flag(key)} needs --data. Give that too, or leave it out.")
        if options.data is not None and options.data_dir is not None:
            raise ValueError("--data-dir is for a built-in dataset. Leave it out with --data.")
        reading = build(ReadOptions, given)
        if options.predictions is not None:
            options.predictions = os.path.expanduser(options.predictions)
            _check_destination(options.predictions, options, reading)

        with importing():
            from trg_torch.commands.evaluation.run import evaluate

        with announcing_compilation():
            evaluate(options, reading)


def _check_destination(path: str, options: EvaluateOptions, reading: ReadOptions) -> None:
    if not os.path.lexists(path):
        return
    inputs = map(
        os.path.expanduser,
        [str(options.checkpoint), str(options.data), *as_list(reading.label_file)],
    )
    if os.path.realpath(path) in map(os.path.realpath, inputs):
        raise ValueError(f"{path} is one of the inputs. Give another name as --predictions.")
    if not options.overwrite:
        raise FileExistsError(f"{path} exists. Give another name, or add --overwrite.")
