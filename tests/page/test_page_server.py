"""The command, and what its server refuses."""

import os
import re
import subprocess
from urllib.parse import urlsplit

import pytest
from page_tools import QUICK, Tab, rows_of, served, write_counter, write_table

from trg_torch.commands import label
from trg_torch.commands.startup import start_python
from trg_torch.page import replies
from trg_torch.page.server import listen


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    video = write_counter(folder / "a.mp4", "mpeg4", 10).rename(folder / "a.html")
    with served(write_table(folder / "walk.csv"), "--video", video, *QUICK) as opened:
        opened.video = video
        yield opened


def test_it_listens_on_loopback_only():
    with listen() as listener:
        assert listener.getsockname()[0] == "127.0.0.1"


@pytest.mark.parametrize("path", ["", "main.js", "api/state", "api/recording", "api/video?part=0"])
def test_every_request_needs_the_token(tab, path):
    assert tab.request("GET", path).status_code == 200
    for wrong in ("/", "/é/", urlsplit(tab.address).path[:-2] + "/"):
        reply = Tab(tab.origin + wrong).request("GET", path)
        assert reply.status_code == 403
        assert urlsplit(tab.address).path.strip("/") not in reply.text


def test_host_and_origin_are_checked(tab):
    port, answer = urlsplit(tab.address).port, {"tab": "", "start": 0, "end": 1, "name": "a"}
    for host, status in ((f"localhost:{port}", 200), (f"a.invalid:{port}", 403), ("", 403)):
        assert tab.request("GET", "", headers={"Host": host}).status_code == status
    for origin in ("null", "http://a.invalid", f"http://127.0.0.1:{port + 1}", None):
        headers = {"Origin": origin} if origin else {}
        assert tab.request("POST", "api/label", json=answer, headers=headers).status_code == 403
        assert tab.request("GET", "", headers=headers).status_code == (403 if origin else 200)
    assert tab.labels() == []


@pytest.mark.parametrize(
    "path", ["docs", "redoc", "openapi.json", "walk.csv", "app.py", "..%2Fapp.py", "static/main.js"]
)
def test_no_other_file_is_served(tab, path):
    assert tab.request("GET", path).status_code == 404


def test_the_video_is_served_in_ranges_and_never_as_a_page(tab, monkeypatch):
    reply = tab.request("GET", "api/video?part=0", headers={"Range": "bytes=100-199"})
    assert (reply.status_code, reply.content) == (206, tab.video.read_bytes()[100:200])
    assert reply.headers["content-type"] == "video/mp4"
    assert reply.headers["cross-origin-resource-policy"] == "same-origin"
    monkeypatch.setattr(replies, "_PIECE_BYTES", 500)
    size = tab.video.stat().st_size
    for first, sent in ((7, "7-506"), (size - 2, f"{size - 2}-{size - 1}"), (size, "*")):
        reply = tab.request("GET", "api/video?part=0", headers={"Range": f"bytes={first}-"})
        assert reply.headers["content-range"] == f"bytes {sent}/{size}"
        assert reply.content == tab.video.read_bytes()[first : first + 500]
    assert tab.request("GET", tab.video.name).status_code == 404
    for part in (1, -1, "walk.csv"):
        assert tab.get("video", part=part).status_code == 400


def test_the_page_may_load_nothing_from_elsewhere(tab):
    policy = tab.request("GET", "").headers["content-security-policy"]
    assert policy.startswith("default-src 'none'")
    assert {word for rule in policy.split(";") for word in rule.split()[1:]} == {"'none'", "'self'"}


def test_bad_requests_get_a_reason(tab):
    for reply in (
        tab.post("label", start=5, end=5, name="a"),
        tab.post("label", start=-1, end=5, name="a"),
        tab.post("label", start=0, end=10**30, name="a"),
        tab.post("label", start="soon", end=1, name="a"),
        tab.post("skip", position=1800),
        tab.post("class"),
        tab.get("view", start=0, end=10, columns=10**6),
        tab.post("label", start=0, end=5, name="a", judged=[5, 0]),
        tab.post("borders", start=0, end=5, name="a", was=[7, 9]),
        tab.post("nothing-else", start=0, end=1801),
        tab.post("offset", part=1, seconds=0),
        tab.post("channels", fit=False, lanes=[[0, 2, 1, 0]]),
        tab.get("view", start=0, end=10, columns=10, spectrum=2),
        tab.get("unchecked", position=1801, least=1),
        tab.get("video-sound", part=0, start="nan", seconds=1),
        tab.get("pose", start=0, end=10),
        tab.get("sound", start=0, end=10),
        tab.get("pictures", start=0, step=1, count=1, height=10),
    ):
        assert (reply.status_code, bool(reply.json()["error"])) == (400, True)
    assert tab.post("label", start=0, end=1, name="a" * 10**5).status_code == 413


def error_of(capsys, *words):
    with pytest.raises(SystemExit):
        label.main(list(map(str, words)))
    (line,) = capsys.readouterr().err.splitlines()
    return line


def test_mistakes_take_one_line(tab, tmp_path, capsys, monkeypatch):
    table = write_table(tmp_path / "walk.csv", 1)
    assert "give either a recording" in error_of(capsys)
    assert "does not exist" in error_of(capsys, tmp_path / "absent.csv")
    assert "Did you mean --port" in error_of(capsys, table, "--prot", 1)
    assert "another --port" in error_of(capsys, table, "--port", urlsplit(tab.address).port)
    assert "cannot be saved" in error_of(capsys, table, "--label-file", tmp_path / "no" / "a.csv")
    assert "is not a file" in error_of(capsys, table, "--video", tmp_path)
    assert "cannot be decoded" in error_of(capsys, table, "--video", table)
    assert "once for each" in error_of(capsys, table, *["--video", tab.video] * 2)
    (tmp_path / "walk.csv.labels.csv").write_text("my own notes\n")
    assert "cannot take answers" in error_of(capsys, table)
    monkeypatch.setattr(label, "find_spec", lambda name: None)
    assert "pip install fastapi uvicorn" in error_of(capsys, table)


def test_an_answer_outlasts_a_kill(tmp_path):
    table = write_table(tmp_path / "walk.csv", 2)
    code, words = (
        "from trg_torch.commands.label import main; main()",
        ["--browser=false", "walk.csv", "--window=none"],
    )
    with start_python(code, words, stdout=subprocess.PIPE, cwd=tmp_path, text=True) as process:
        try:
            matches = (re.match(r"Open (\S+)", line) for line in process.stdout)
            Tab(next(filter(None, matches))[1]).label(7, 9, "rest")
        finally:
            process.kill()
    assert rows_of(tmp_path / "walk.csv.labels.csv")[1:] == [["7", "8", "rest"]]
    with served(table, "--window=none") as tab:
        assert tab.label(400, 401, "shake")["answers"] == 2


def test_the_bundled_recording_starts_without_labels(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with served("--dataset", "watch", "--window", "none", "--max-nodes", 200) as tab:
        assert tab.classes() == []
        tab.label(0, 1, "a")
    assert "watch.labels.csv" in os.listdir(tmp_path)
