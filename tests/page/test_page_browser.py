"""The page as a person uses it. Screenshots are left in each test's folder.

It runs in Chromium, or with TRG_BROWSER=firefox-esr (or firefox) in that.
"""

import os
import shutil

import browsers
import numpy as np
import pytest
from page_tools import (
    EVENTS,
    QUICK,
    STRETCH,
    rows_of,
    served,
    write_columns,
    write_counter,
    write_events,
    write_sound,
    write_table,
    write_video,
)
from user import User, until

COLOURS = [43, 108, 196], [245, 162, 50]


@pytest.fixture(scope="module")
def new_tab():
    name = os.environ.get("TRG_BROWSER", "chromium")
    pytest.importorskip("aiohttp" if "firefox" in name else "playwright")
    if not (program := shutil.which(name)):
        pytest.skip(f"needs {name}")
    with (browsers.firefox if "firefox" in name else browsers.chromium)(program) as opener:
        yield opener


@pytest.fixture
def visit(new_tab, tmp_path):
    """Opens a tab. No script may fail, and nothing may go against the page's security policy."""
    tabs = []

    def open_tab(server):
        tabs.append(new_tab())
        return User(tabs[-1], server.address)

    yield open_tab
    problems = [problem for tab in tabs for problem in tab.problems]
    for number, tab in enumerate(tabs):
        tab.screenshot(tmp_path / f"tab{number}.png")
        tab.close()
    assert problems == []


def answer_truly(user, names, stretch, count):
    """Answers the suggestions, for classes that take turns. Returns the rows to be saved."""
    rows = []
    for _ in range(count):
        position = user.shown("selection")["position"]
        user.answer(name := names[position // stretch % 2])
        rows.append([str(position), str(position), name])
    return sorted(rows, key=lambda row: int(row[0]))


def selected(user):
    return tuple(user.shown("selection")[key] for key in ("start", "end"))


def colour_at(user, canvas, point=None):
    box = user.box(canvas)
    point = point or (box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    return user.pixels(canvas, *point)[0, 0, :3].tolist()


def play_through(user, *probes):
    """Plays the selection, and gives what each probe, an expression, was in each display frame."""
    user.tab.evaluate(f"""() => {{
        const seen = [];
        window.played = new Promise((resolve) => (function look() {{
            const playing = document.querySelector("#play-text").textContent === "Pause";
            if (playing) seen.push([{", ".join(probes)}].map(Number));
            playing || !seen.length ? requestAnimationFrame(look) : resolve(seen);
        }})());
    }}""")
    user.tab.press("Space")
    seen = np.array(user.tab.evaluate("() => played"), float).T
    assert not user.visible("#error")
    return seen


def fetched(user, name):
    names = user.tab.evaluate("() => performance.getEntriesByType('resource').map((e) => e.name)")
    return [address for address in names if f"api/{name}?" in address]


def test_a_table_from_no_labels_to_a_timeline(visit, tmp_path):
    table, answers = write_table(tmp_path / "walk.csv"), tmp_path / "walk.csv.labels.csv"
    with served(table, *QUICK) as server:
        user = visit(server)
        assert "Press N" in user.text("#no-classes")
        rows = answer_truly(user, ["rest", "shake"], STRETCH, 4)  # with N from the very first
        assert rows_of(answers)[1:] == rows
        assert "4 answers saved" in user.text("#saved")
        accuracy = server.get("state").json()["agreement"]["accuracy"]
        user.sees("#agreement", f"{int(100 * accuracy + 0.5)}%")

        user.press("w")
        marked = user.shown("selection")["position"]
        middles = [at + 40 * (abs(at - marked) < 20) for at in range(150, 1800, STRETCH)]
        found = [server.get("place", start=at, end=at + 1).json()["predicted"] for at in middles]
        points = [user.point_at(at, "predicted") for at in middles]
        until(lambda: [colour_at(user, "#stage", p) for p in points] == [COLOURS[n] for n in found])
        assert found[0] != found[1]

        skipped = user.shown("selection")
        user.press("s")
        assert user.shown("selection") != skipped
        user.press("u")
        assert user.shown("selection") == skipped

        # A dragged span is saved whole, over the labels in it, and undone after a reload.
        user.press("w")
        user.click_frame(1700)
        user.drag(20, 880)
        user.answer("other")
        assert rows_of(answers)[1][2] == "other"
        np.testing.assert_allclose(list(map(int, rows_of(answers)[1][:2])), [20, 880], atol=2)
        user.reload()
        user.press("Control+z")
        assert rows_of(answers)[1:] == rows
        assert len(user.texts(".name")) == 2

        user.press("w")
        until(
            lambda: (
                user.click_frame(int(rows[0][0]), "labels") or user.visible("[data-action=remove]")
            )
        )
        user.sees("#question", f"has the label {rows[0][2]}")
        user.press("Delete")
        assert rows_of(answers)[1:] == rows[1:]

        user.tab.wheel(*user.point_at(1000), -5000)
        until(lambda: user.shown("span") == 6)
        user.click_frame(1001)
        user.sees("#place", "0:20.02 · 1 frame")
        user.press("1")
        assert ["1001", "1001", server.classes()[0]] in rows_of(answers)
    user.sees("#error", "trg-label has stopped")


def test_many_classes_odd_names_and_a_second_tab(visit, tmp_path):
    markup = "<img src=x onerror=alert(1)>"
    table = write_table(tmp_path / "&lt;b&gt;.csv", 2)
    with served(table, "--window=none") as server:
        for name in [markup, "1", *(f"class {number}" for number in range(3, 13))]:
            server.post("class", new=name)
        other, user = visit(server), visit(server)
        assert user.text("h1") == table.name

        # Both show one suggestion, and neither overwrites the other unawares.
        user.press("1")
        (first,) = server.labels()
        assert first[2] == "1"  # a class that is called by a digit has that key
        other.sees("#saved", "1 answer saved")
        assert other.read("#undo", "node.disabled")
        other.press("2")
        other.sees("#error", "Another tab has labelled this '1'")
        assert server.labels() == [first]
        other.press("2")
        assert server.labels() == [(*first[:2], markup)]

        user.press("0")
        user.type("nss 11")
        user.press("ArrowDown", "Enter")
        user.click("#classes li:last-child .pick")
        assert {name for *_, name in server.labels()} == {markup, *(f"class 1{n}" for n in "012")}
        assert (user.text(".name"), user.texts("img")) == (markup, [])

        user.click("[aria-label='Rename class 12']")
        user.type("class 3\n")
        user.sees("#error", "There is a class 'class 3' already")
        user.type("4\n")
        other.sees("#classes li:last-child .name", "class 34")


def test_a_sound_is_shown_played_and_labelled(visit, tmp_path):
    with served(write_sound(tmp_path / "tones.flac"), *QUICK) as server:
        user = visit(server)
        rows = answer_truly(user, ["low", "high"], STRETCH, 2)
        assert rows_of(tmp_path / "tones.flac.labels.csv")[1:] == rows
        assert {row[2] for row in rows} == {"low", "high"}

        user.press("w")
        user.click_frame(100)  # too short to hear, so it is played with what lies around it
        position = user.shown("selection")["position"]
        play_through(user)
        assert fetched(user, "sound")[-1].endswith(f"start={position - 30}&end={position + 31}")
        low, high = (
            user.pixels("#stage", *user.point_at(at, 460), height=330)[..., :3].sum(2).argmax()
            for at in (200, 450)
        )
        assert high < low - 60


def test_a_video_is_shown_played_and_labelled(visit, tmp_path):
    with served(write_video(tmp_path / "lights.mp4"), "--window", 5) as server:
        user = visit(server)
        user.click("#autoplay")
        rows = answer_truly(user, ["red", "blue"], 30, 2)
        assert rows_of(tmp_path / "lights.mp4.labels.csv")[1:] == rows

        user.press("w")
        user.click_frame(29, 150)
        until(lambda: user.shown("at", "#picture") == 29)
        assert np.argmax(colour_at(user, "#picture")) == 0
        user.press(".")
        until(lambda: user.shown("at", "#picture") == 30)
        assert np.argmax(colour_at(user, "#picture")) == 2

        user.drag(60, 79, 150)
        (seen,) = play_through(user, "picture.dataset.at")
        assert len(set(seen) & set(range(60, 79))) > 4


@pytest.mark.parametrize(
    ("name", "codec", "shown"), [("a.webm", "libvpx", "#video"), ("a.avi", "mpeg4", "#decoded")]
)
def test_a_video_keeps_in_step_beside_a_table(visit, tmp_path, name, codec, shown):
    video = write_counter(tmp_path / name, codec, g="12")

    def shows(frame):
        grey = """(() => {
            const context = document.createElement("canvas").getContext("2d");
            context.drawImage(node, 0, 0, 9, 9);
            return context.getImageData(4, 4, 1, 1).data[1];
        })()"""
        until(lambda: user.shown("at", shown) == pytest.approx((frame + 0.5) / 20, abs=0.025))
        until(lambda: abs(user.read(shown, grey) - (20 + 2 * frame)) <= 2, 5)

    with served(write_table(tmp_path / "walk.csv", 1), "--video", video, *QUICK) as server:
        user = visit(server)
        user.press("w")
        user.click_frame(100)
        shows(40)
        assert user.visible(shown)
        user.press(">", ">", ">", "<")
        shows(42)
        until(lambda: server.get("preferences").json()["offsets"] == [0.1])
        user.reload()
        user.press("w")
        user.click_frame(280)
        until(lambda: user.visible("#no-video"))
        user.drag(95, 134)
        shows(55)  # where the pointer was

        now = "video.currentTime" if shown == "#video" else "decoded.dataset.at"
        times, playhead, muted = play_through(user, now, "stage.dataset.playhead", "video.muted")
        moving = playhead > 97
        assert np.median(np.abs(times - 0.1 - playhead / 50)[moving]) < 0.1
        assert np.ptp(times[moving]) > 0.3
        # The browser has the sound itself, or gets it for the same stretch.
        asked = [address.partition("start=")[2][:4] for address in fetched(user, "video-sound")]
        assert (muted.any(), asked) == (False, [] if shown == "#video" else ["2.01"])

        # While events are marked it follows the pointer, and it stays where it is paused.
        user.press("m", "w")
        user.tab.move(*user.point_at(50))
        shows(22)
        user.press("Space")
        until(lambda: (user.shown("playhead") or 0) > 60)
        user.press("Space")
        assert user.text("#play-text") == "Play"
        until(lambda: 1.3 < user.shown("at", shown) < 4)


def test_channels_are_chosen_ordered_amplified_and_kept(visit, tmp_path):
    seconds = np.arange(600) / 100
    names = [f"EEG over the left temporal lobe {number:02}" for number in range(40)]
    waves = {name: np.sin(2 * np.pi * 10 * seconds + i) for i, name in enumerate(names)}
    with served(write_columns(tmp_path / "eeg.csv", time_s=seconds, **waves), *QUICK) as server:
        user = visit(server)
        lanes = user.shown("lanes")
        assert lanes == names[: len(lanes)]
        assert (len(lanes) > 16, user.shown("gutter") > 180) == (True, True)
        user.press("PageDown", "PageDown")
        until(lambda: user.shown("lanes")[-1] == names[-1])

        user.press("t")
        user.click("#hide-listed")
        for control in ("Trace: {2}", "Spectrogram: {7}", "To the top: {7}"):
            user.click(f"[aria-label='{control.format(*names)}']")
        wanted = [f"{names[7]} (spectrogram)", names[2]]
        until(lambda: user.shown("lanes") == wanted)

        def height_of_trace():
            ink = user.pixels("#stage", *user.point_at(4, 288), 80, 170)
            return np.ptp(np.flatnonzero(((ink[..., 3] > 150) & (ink[..., 0] < 99)).any(1)))

        user.press("w")
        user.click_frame(500)
        whole = until(lambda: (height := height_of_trace()) > 120 and height)
        for _ in range(2):
            user.click(f"[aria-label='Less gain: {names[2]}']")
        until(lambda: abs(height_of_trace() - whole / 2) < 5)
        assert max(colour_at(user, "#stage", user.point_at(200, 372))) > 150  # at 10 Hz

        until(lambda: [2, 1, 1, 0.5] in server.get("preferences").json()["channels"]["lanes"])
        user.reload()
        assert user.shown("lanes") == wanted


@pytest.mark.parametrize("over_video", [False, True])
def test_each_animal_moves_in_its_own_colour(visit, tmp_path, over_video):
    frames, columns = np.arange(100), {}
    for animal, y in (("rat1", 24.0), ("rat2", 72.0)):
        for part, x in (("nose", 40.0), ("tail", 20.0)):
            wobble = np.sin(frames + x + y)
            x = np.where((animal == "rat2") & (frames > 80), np.nan, x + abs(frames - 9) + 9)
            columns |= {f"{animal} {part} x": x, f"{animal} {part} y": y + wobble / 9}
    table, flags = write_columns(tmp_path / "pose.csv", **columns), list(QUICK)
    if over_video:
        flags += ["--video", write_counter(tmp_path / "a.webm", "libvpx")]

    def animals_at(frame):
        """The middle of each one's points, in the video's pixels if there is one."""
        user.click_frame(frame)
        until(lambda: user.shown("at", "#points") == frame)
        box = user.box("#points")
        pixels = user.pixels("#points", box["x"], box["y"] + 50, box["width"], box["height"] - 100)
        for colour in ([59, 224, 224], [255, 122, 217]):
            ys, xs = np.nonzero((pixels == [*colour, 255]).all(2))
            if len(xs):
                middle = np.array([xs.min() + xs.max(), ys.min() + ys.max() + 100]) / 2
                yield (middle - [0, box["height"] / 2]) * 160 / box["width"] + [0, 48]

    with served(table, *flags) as server:
        user = visit(server)
        user.press("w")
        (one, two), (later,) = animals_at(20), animals_at(90)
        assert (one[1] < two[1], later[0] > one[0] + 50) == (True, True)
        if over_video:
            np.testing.assert_allclose([one, two, later], [[50, 24], [50, 72], [120, 24]], atol=1.5)
            return
        user.drag(30, 41)
        (seen,) = play_through(user, "points.dataset.at")
        assert len(set(seen) & set(range(30, 41))) > 2


def test_epochs_are_shown_labelled_whole_and_stepped_through(visit, tmp_path):
    with served(write_table(tmp_path / "night.csv"), "--epoch", "2s", *QUICK) as server:
        user = visit(server)
        start, end = selected(user)
        assert (start % 100, end - start, user.shown("span")) == (0, 100, 130)
        assert user.text("#question") == f"What is epoch {start // 100 + 1} of 18?"
        user.answer("one")
        assert server.labels() == [(start, end, "one")]
        user.press("u", "w")
        user.click_frame(250)
        user.press("f", "ArrowRight", "ArrowRight", "ArrowLeft")
        assert (selected(user), user.shown("start")) == ((300, 400), 285)

        user.answer("shake")
        user.type("11")  # without waiting, as scorers do
        assert (server.labels(), selected(user)) == ([(300, 600, "shake")], (600, 700))
        user.press("w")
        user.drag(1250, 1320)
        user.answer("rest")
        assert server.labels()[1] == (1200, 1400, "rest")


def test_events_are_marked_then_accepted_or_rejected_and_reviewed(visit, tmp_path):
    def bursts():
        return [span[:2] for span in server.labels() if span[2] == "burst"]

    flags = "--background", "calm", "--output", tmp_path / "run", *QUICK
    with served(write_events(tmp_path / "tag.csv"), *flags) as server:
        user = visit(server)
        user.type("nburst\n")
        assert user.text("#question") == "Mark every burst"
        user.drag(130, 169)
        user.drag(380, 410)
        user.drag(410.5, 419)  # its border
        user.click_frame(590)
        user.press("b")
        np.testing.assert_allclose(bursts(), EVENTS[:3], atol=1)
        assert (server.labels()[-1][1:], user.shown("start")) == ((750, "calm"), 690)
        assert "25% of the recording checked" in user.text("#checked")

        user.press("c")
        plots = [f".card:nth-child({number}) canvas" for number in range(1, 7)]
        cards = [until(lambda plot=plot: user.shown("frames", plot)) for plot in plots]
        assert all(any(a < sum(card) / 2 < b for a, b in EVENTS[3:]) for card in cards)
        user.type("axs")
        user.press("u")
        assert selected(user) == tuple(cards[2])
        user.drag(cards[2][0] + 5, cards[2][1] - 6, 50, plots[2])
        user.press("a")
        quarter = (cards[0][1] - cards[0][0]) // 4
        accepted = (cards[0][0] + quarter, cards[0][1] - quarter)
        assert {accepted, (cards[2][0] + 5, cards[2][1] - 5)} < set(bursts())
        assert (*cards[1], "calm") in server.labels()

        user.press("r")
        left = server.get("review", label=1).json()["left"]
        assert user.text("#question") == f"burst 1 of {left} to check"
        first = selected(user)
        user.press("]")
        assert selected(user) != first
        user.press("[", "a")
        start, end = selected(user)
        user.drag(end - 0.5, end + 6)
        user.press("a")
        assert {first, (start, end + 7)} < set(bursts())

        state = server.get("state").json()
        row, f1 = state["classes"][1], dict(state["agreement"]["f1"])[1]
        cells = f"burst {row['bouts']} {round(100 * row['checked'] / row['frames'])}% {f1:.2f}"
        until(lambda: np.take(user.texts("#summary td"), [6, 7, 10, 11]).tolist() == cells.split())
        user.click("#run")
        user.sees("#run-status", f"Written to {tmp_path / 'run'}")
