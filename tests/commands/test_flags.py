import re

import pytest

from trg_torch.commands.terminal.flags import parse
from trg_torch.commands.training.settings import train_parser

CONFIG = 'data: "día\t1.csv"\nlam: 1e-3\nsweep:\n  rho: [1, 5]\n'


@pytest.fixture(scope="module")
def parser():
    return train_parser()


@pytest.fixture
def given(parser, tmp_path):
    def given(*words, config=None):
        if config is not None:
            path = tmp_path / "run.yaml"
            path.write_bytes(config if isinstance(config, bytes) else config.encode())
            words = ("--config", str(path), *words)
        return parse(parser, words)

    return given


@pytest.mark.parametrize(
    "config",
    [
        CONFIG.encode("utf-8-sig"),
        CONFIG.replace("\n", "\r\n").encode("utf-16"),
        CONFIG.replace("  ", "\t").replace(": ", ":\t"),
        CONFIG.replace(" ", "\xa0"),
    ],
    ids=["bom", "utf-16", "tabs", "no-break spaces"],
)
def test_a_config_as_editors_save_it(given, config):
    assert given(config=config) == {"data": "día\t1.csv", "lam": 0.001, "sweep.rho": [1, 5]}


@pytest.mark.parametrize(
    ("words", "config", "message"),
    [
        (["--lable_column", "y"], None, "Did you mean --label-column?"),
        (["--rule", "difusion"], None, "it takes diffusion or paper or reference"),
        (["day.csv"], None, "needs a flag before it"),
        ([], "max_node: 5", "Did you mean max_nodes?"),
        ([], "a,b\n1,2\n", "holds no settings"),
        ([], "sweep:\n  rho: [1]\n  rho: [2]", "sets rho on lines 2 and 3"),
    ],
)
def test_a_slip_is_told_its_mend(given, words, config, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        given(*words, config=config)


def test_repeated_lists_add_up(given):
    assert given("--ignore-columns", "a", "--ignore-columns=b") == {"ignore_columns": ["a", "b"]}


def test_the_label_files_of_a_config_are_not_dropped_unseen(given):
    config = "label_file: a.csv"
    assert given("--label-file+", "b.csv", config=config) == {"label_file": ["a.csv", "b.csv"]}
    with pytest.warns(UserWarning, match=r"replaces the config's a\.csv"):
        assert given("--label-file", "b.csv", config=config) == {"label_file": "b.csv"}
