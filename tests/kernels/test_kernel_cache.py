"""Each case imports a small package afresh, as a new process would."""

import importlib
import os
import sys
from pathlib import Path

import pytest
from numba.core import caching, config

from trg_torch.kernels import are_cached, cache

FILES = {
    "constants": "OFFSET = 1\nSCALE = 1\nUNUSED = 0\n",
    "groups": "from typing import NamedTuple\nclass Pair(NamedTuple):\n    a: int\n    b: int\n",
    "inner": """
from trg_torch.kernels import kernel, subroutine
from toy.constants import OFFSET

@subroutine
def shifted(x):
    return x + OFFSET

@kernel
def doubled(x):
    return 2 * shifted(x)
""",
    "outer": """
from trg_torch.kernels import kernel
from toy import constants
from toy.inner import doubled

@kernel(allocates=False)
def total(pair):
    return doubled(pair.a) * constants.SCALE
""",
}


class Package:
    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        for name, text in {"__init__": "", **FILES}.items():
            (folder / f"{name}.py").write_text(text)

    def edit(self, name, old, new):
        path = self.folder / f"{name}.py"
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))

    def forget(self):
        for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
            del sys.modules[name]
        importlib.invalidate_caches()

    def run(self):
        """The result, and whether it came from the cache."""
        self.forget()
        total = importlib.import_module("toy.outer").total
        result = total(importlib.import_module("toy.groups").Pair(a=3, b=10))
        return result, bool(total.stats.cache_hits)


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "_in_use", [])
    package = Package(tmp_path / "toy")
    yield package
    package.forget()


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("inner", "2 * shifted", "3 * shifted", 12),
        ("inner", "x + OFFSET", "x - OFFSET", 4),
        ("constants", "OFFSET = 1", "OFFSET = 2", 10),
        ("constants", "SCALE = 1", "SCALE = 5", 40),
        ("groups", "a: int\n    b: int", "b: int\n    a: int", 8),
    ],
)
def test_an_edit_in_another_file_reaches_the_caller(toy, name, old, new, expected):
    assert toy.run() == (8, False)
    toy.edit(name, old, new)
    assert toy.run() == (expected, False)
    assert toy.run() == (expected, True)


def test_an_edit_that_no_kernel_sees_compiles_nothing(toy):
    toy.run()
    toy.edit("constants", "UNUSED = 0", "UNUSED = 7")
    toy.edit("inner", "@kernel", "# A remark.\n@kernel")
    assert toy.run() == (8, True)


def test_an_edit_under_a_running_process_does_not_poison_the_cache(toy):
    total = importlib.import_module("toy.outer").total
    toy.edit("constants", "OFFSET = 1", "OFFSET = 2")
    assert total(importlib.import_module("toy.groups").Pair(3, 10)) == 8
    assert toy.run() == (10, False)


@pytest.fixture
def change_numba(monkeypatch):
    """Call it to take a class or a module from numba, as a later release might."""

    def remove(what):
        if what == "class":
            monkeypatch.delattr(caching, "CompileResultCacheImpl")
        else:
            monkeypatch.setattr(cache, "_PRIVATE", (*cache._PRIVATE, "moved_module:name"))
        cache.has_private_interfaces.cache_clear()

    yield remove
    cache.has_private_interfaces.cache_clear()


def test_the_installed_numba_has_the_private_interfaces():
    assert cache.has_private_interfaces()


@pytest.mark.parametrize("gone", ["class", "module"])
def test_without_them_numbas_own_cache_serves(toy, tmp_path, change_numba, gone):
    change_numba(gone)
    assert [toy.run(), toy.run()] == [(8, False), (8, True)]
    cache.note_warm("toy")
    assert are_cached()
    assert {path.suffix for path in (tmp_path / "cache").glob("*/*")} == {".nbi", ".nbc"}


def test_a_file_that_another_process_holds_is_left_alone(toy, tmp_path, monkeypatch):
    def denied(*_):
        raise PermissionError("as on Windows")

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", denied)
        assert toy.run() == (8, False)
        cache.note_warm("toy")
    assert not list((tmp_path / "cache").glob("*/*"))


@pytest.mark.parametrize("own_cache", [False, True])
def test_without_a_writable_folder_kernels_run_uncached(
    toy, tmp_path, monkeypatch, change_numba, own_cache
):
    if own_cache:
        change_numba("class")
    # A file in a folder's place stops the superuser too.
    for blocked in (tmp_path / "cache", toy.folder / "__pycache__"):
        blocked.touch()
    monkeypatch.setattr(caching.AppDirs, "user_cache_dir", str(tmp_path / "cache" / "user"))
    assert toy.run() == toy.run() == (8, False)


def test_a_full_disk_or_a_damaged_file_only_costs_time(toy, tmp_path, monkeypatch):
    def disk_full(*_):
        raise OSError("no space left")

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", disk_full)
        assert toy.run() == (8, False)
    assert toy.run() == (8, False)
    for path in tmp_path.rglob("*.kernel"):
        path.write_bytes(path.read_bytes()[:-50])
    assert toy.run() == (8, False)
    assert toy.run() == (8, True)


def test_are_cached_follows_the_sources_and_the_files(toy, tmp_path):
    assert not are_cached()
    toy.run()
    cache.note_warm("toy")
    toy.forget()
    assert are_cached()
    toy.edit("constants", "OFFSET = 1", "OFFSET = 2")
    toy.forget()
    assert not are_cached()
    toy.edit("constants", "OFFSET = 2", "OFFSET = 1")
    toy.forget()
    assert are_cached()
    next(tmp_path.rglob("outer.*.kernel")).unlink()
    assert not are_cached()
