import os
from pathlib import Path

import pytest

from trg_torch.commands.training.folder import RunFolder
from trg_torch.storage.atomic import replacing


@pytest.mark.parametrize("refusals", [2, 99])
def test_a_reader_on_windows_is_waited_out_or_named(tmp_path, monkeypatch, refusals):
    rename, left, path = Path.replace, iter(range(refusals)), tmp_path / "a.txt"

    def as_on_windows(source, target):
        if next(left, None) is not None:
            raise PermissionError(13, "Access is denied")
        return rename(source, target)

    def write():
        with replacing(path) as partial:
            partial.write_text("new")

    monkeypatch.setattr(Path, "replace", as_on_windows)
    monkeypatch.setattr("time.sleep", lambda seconds: None)
    path.write_text("old")
    if refusals == 2:
        write()
    else:
        with pytest.raises(PermissionError, match=r"a\.txt cannot be replaced.*Close"):
            write()
    assert [file.read_text() for file in tmp_path.iterdir()] == ["new" if refusals == 2 else "old"]


def test_results_are_staged_with_the_rights_of_any_new_folder(tmp_path):
    (tmp_path / "plain").mkdir()
    with RunFolder(tmp_path).staging() as stage:
        assert stage.stat().st_mode == (tmp_path / "plain").stat().st_mode
        (stage / "a").touch()
    assert sorted(os.listdir(tmp_path)) == ["a", "plain"]
