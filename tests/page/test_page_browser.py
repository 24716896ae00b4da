"""The page as a person uses it, in Chromium. Screenshots are left in each test's folder."""

import json
import re
import shutil

import numpy as np
import pytest
from page_tools import STRETCH, rows_of, served, write_sound, write_table, write_video

playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect

OFFLINE = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]
GUTTER, COLOURS = 92, ([43, 108, 196], [245, 162, 50])


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs chromium")
    expect.set_options(timeout=30_000)
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=OFFLINE)


@pytest.fixture
def visit(browser, tmp_path):
    """Opens a tab. No script may fail, and nothing may go against the page's security policy."""
    size, problems = {"width": 1366, "height": 700}, []
    context = browser.new_context(viewport=size, reduced_motion="reduce")
    context.on("weberror", lambda event: problems.append(event.error))
    context.on("console", lambda line: "Security Policy" in line.text and problems.append(line))

    def open_tab(address):
        page = context.new_page()
        page.goto(address)
        page.wait_for_selector("#stage[data-revision]")
        return page

    yield open_tab
    context.pages[0].screenshot(path=tmp_path / "page.png")
    context.close()
    assert problems == []


def shown(page, name):
    return json.loads(page.get_attribute("#stage", f"data-{name}"))


def press(page, key):
    """Waits until the timeline has been drawn anew."""
    before = page.get_attribute("#stage", "data-revision")
    page.keyboard.press(key)
    expect(page.locator("#stage")).not_to_have_attribute("data-revision", before)


def name_class(page, name):
    if not page.locator("#name:focus").count():
        page.keyboard.press("n")
    page.keyboard.type(name)
    press(page, "Enter")


def answer_truly(page, names, stretch, count):
    """Answers the suggestions, for classes that take turns. Returns the rows to be saved."""
    rows = []
    for _ in range(count):
        position = shown(page, "selection")["position"]
        name, known = names[position // stretch % 2], page.locator(".name").all_text_contents()
        press(page, str(known.index(name) + 1)) if name in known else name_class(page, name)
        rows.append([str(position), str(position), name])
    return sorted(rows, key=lambda row: int(row[0]))


def show_whole(page, length):
    page.keyboard.press("w")
    expect(page.locator("#stage")).to_have_attribute("data-span", str(length))


def point_at(page, frame, above_bottom=200):
    box = page.locator("#stage").bounding_box()
    share = (frame + 0.5 - shown(page, "start")) / shown(page, "span")
    x = box["x"] + GUTTER + share * (box["width"] - GUTTER)
    return x, box["y"] + box["height"] - above_bottom


def drag(page, first, last):
    page.mouse.move(*point_at(page, first))
    page.mouse.down()
    page.mouse.move(*point_at(page, last), steps=3)
    page.mouse.up()


def pixels_at(page, canvas, x, y, count):
    """(count, 3), from the point downwards."""
    box = page.locator(canvas).bounding_box()
    read = "(canvas, box) => [...canvas.getContext('2d').getImageData(...box).data]"
    values = page.locator(canvas).evaluate(read, [x - box["x"], y - box["y"], 1, count])
    return np.reshape(values, (count, 4))[:, :3]


def colour_at(page, canvas, x, y):
    return pixels_at(page, canvas, x, y, 1)[0].tolist()


def test_a_table_from_no_labels_to_a_timeline(visit, tmp_path):
    table, answers = write_table(tmp_path / "walk.csv"), tmp_path / "walk.csv.labels.csv"
    with served(table) as tab:
        page = visit(tab.address)
        expect(page.locator("#no-classes")).to_be_visible()
        rows = answer_truly(page, ["rest", "shake"], STRETCH, 6)
        assert rows_of(answers)[1:] == rows
        expect(page.locator("#saved")).to_contain_text("6 answers saved")
        accuracy = tab.get("state").json()["agreement"]["accuracy"]
        expect(page.locator("#agreement")).to_have_text(f"{int(100 * accuracy + 0.5)}%")

        show_whole(page, 1800)
        marked = shown(page, "selection")["position"]
        middles = [at + 40 * (abs(at - marked) < 20) for at in range(150, 1800, STRETCH)]
        lane = [colour_at(page, "#stage", *point_at(page, at, 60)) for at in middles]
        predicted = [tab.get("place", start=at, end=at + 1).json()["predicted"] for at in middles]
        assert lane == [COLOURS[number] for number in predicted]
        assert lane[0] != lane[1]

        skipped = shown(page, "selection")
        press(page, "s")
        assert shown(page, "selection") != skipped
        press(page, "u")
        assert shown(page, "selection") == skipped

        # A dragged span is saved whole, over the labels in it, and undone after a reload.
        show_whole(page, 1800)
        drag(page, 20, 880)
        name_class(page, "other")
        assert rows_of(answers)[1][2] == "other"
        np.testing.assert_allclose(list(map(int, rows_of(answers)[1][:2])), [20, 880], atol=2)
        page.reload()
        page.wait_for_selector("#stage[data-revision]")
        press(page, "Control+z")
        assert rows_of(answers)[1:] == rows
        expect(page.locator(".name")).to_have_count(2)

        show_whole(page, 1800)
        page.mouse.click(*point_at(page, int(rows[0][0]), 100))
        expect(page.locator("#question")).to_contain_text(f"has the label {rows[0][2]}")
        press(page, "Delete")
        assert rows_of(answers)[1:] == rows[1:]

        page.mouse.move(*point_at(page, 1000))
        page.mouse.wheel(0, -5000)
        expect(page.locator("#stage")).to_have_attribute("data-span", "6")
        page.mouse.click(*point_at(page, 1001))
        expect(page.locator("#place")).to_contain_text("0:20.02 · 1 frame")
        press(page, "1")
        assert ["1001", "1001", tab.classes()[0]] in rows_of(answers)
    expect(page.locator("#error")).to_contain_text("trg-label has stopped")


def test_many_classes_odd_names_and_a_second_tab(visit, tmp_path):
    markup = "<img src=x onerror=alert(1)>"
    table = write_table(tmp_path / "&lt;b&gt;.csv")
    with served(table) as tab:
        for name in [markup, *(f"class {number}" for number in range(2, 13))]:
            tab.post("class", new=name)
        other, page = visit(tab.address), visit(tab.address)
        expect(page.locator("h1")).to_have_text(table.name)
        press(page, "1")
        press(page, "0")
        page.keyboard.type("nss 11")
        page.keyboard.press("ArrowDown")
        press(page, "Enter")
        page.get_by_text("class 12").click()
        expect(other.locator("#saved")).to_contain_text("4 answers saved")
        assert {name for *_, name in tab.labels()} == {markup, "class 10", "class 11", "class 12"}
        assert page.locator(".name").first.text_content() == markup
        assert page.locator("img").count() == 0
        expect(other.locator("#undo")).to_be_disabled()

        page.get_by_label("Rename class 12").click()
        page.keyboard.type("class 2\n")
        expect(page.locator("#error")).to_contain_text("There is a class 'class 2' already")
        page.keyboard.type("4\n")
        expect(other.locator(".name").last).to_have_text("class 24")


def test_two_tabs_that_show_one_suggestion_do_not_overwrite_each_other(visit, tmp_path):
    with served(write_table(tmp_path / "walk.csv", 2)) as tab:
        tab.post("class", new="2"), tab.post("class", new="1")
        one, two = visit(tab.address), visit(tab.address)
        press(one, "1")
        (first,) = tab.labels()
        assert first[2] == "1"  # a class that is called by a digit has that key
        expect(two.locator("#saved")).to_contain_text("1 answer saved")
        two.keyboard.press("2")
        expect(two.locator("#error")).to_contain_text("Another tab has labelled this '1'")
        assert tab.labels() == [first]
        press(two, "2")
        assert tab.labels() == [(*first[:2], "2")]


def test_a_sound_is_shown_played_and_labelled(visit, tmp_path):
    with served(write_sound(tmp_path / "tones.flac")) as tab:
        page = visit(tab.address)
        selection = shown(page, "selection")
        with page.expect_response("**/api/sound?*") as reply:
            page.keyboard.press("Space")
        start, end = map(int, re.findall(r"(?:start|end)=(\d+)", reply.value.url))
        # A stretch that is too short to hear is played with what lies around it.
        assert (
            start
            <= selection["start"]
            < selection["end"]
            <= end
            <= start + max(62, selection["end"] - selection["start"])
        )
        expect(page.locator("#play-text")).to_have_text("Stop")
        rows = answer_truly(page, ["low", "high"], STRETCH, 2)
        assert rows_of(tmp_path / "tones.flac.labels.csv")[1:] == rows
        assert {row[2] for row in rows} == {"low", "high"}

        show_whole(page, tab.get("recording").json()["length"])
        drag(page, 100, 130)
        page.keyboard.press("Space")
        expect(page.locator("#play-text")).to_have_text("Stop")
        expect(page.locator("#play-text")).to_have_text("Play")  # it has played to its end
        expect(page.locator("#error")).to_be_hidden()
        low, high = (
            pixels_at(page, "#stage", *point_at(page, at, 460), 330).sum(1).argmax()
            for at in (200, 450)
        )
        assert high < low - 60


def test_a_video_is_shown_played_and_labelled(visit, tmp_path):
    with served(write_video(tmp_path / "lights.mp4")) as tab:
        page = visit(tab.address)
        page.uncheck("#autoplay")
        picture = page.locator("#picture")
        rows = answer_truly(page, ["red", "blue"], 30, 2)
        assert rows_of(tmp_path / "lights.mp4.labels.csv")[1:] == rows

        show_whole(page, 120)
        box = picture.bounding_box()
        middle = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
        page.mouse.click(*point_at(page, 29, 150))
        expect(picture).to_have_attribute("data-position", "29")
        assert np.argmax(colour_at(page, "#picture", *middle)) == 0
        page.keyboard.press(".")
        expect(picture).to_have_attribute("data-position", "30")
        assert np.argmax(colour_at(page, "#picture", *middle)) == 2

        drag(page, 60, 85)
        picture.evaluate("""canvas => {
            window.seen = new Set();
            new MutationObserver(() => seen.add(+canvas.dataset.position))
                .observe(canvas, {attributes: true});
        }""")
        page.keyboard.press("Space")
        expect(page.locator("#play-text")).to_have_text("Stop")
        expect(page.locator("#play-text")).to_have_text("Play")
        assert len(set(page.evaluate("[...seen]")) & set(range(60, 86))) > 5
        expect(page.locator("#error")).to_be_hidden()
