"""Time the labelling page in Chromium, on synthetic sensor logs of 6 columns at 50 Hz.

python benchmarks/page.py [MINUTES ...]

Then the shortest log is shown beside an hour of video, which it meets at random offsets.
"""

import json
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import redirect_stdout
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import numpy as np
from playwright.sync_api import Browser, Page, sync_playwright
from timing import print_machine, print_table

from trg_torch.commands.label import open_page
from trg_torch.page.display.video import Decoders, Video

RATE, CLASSES, ANSWERS = 50, 6, 18
OFFLINE = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]

# From the key going down until both pictures have been drawn from the new labels.
WATCH_KEY = """() => {
    const canvases = [...document.querySelectorAll("#stage, #overview")];
    const before = canvases[0].dataset.revision;
    performance.clearResourceTimings();
    const request = () => performance.getEntriesByName(`${location.href}api/label`)[0];
    window.timing = new Promise((resolve) => addEventListener("keydown", ({ timeStamp }) => {
        const check = () => canvases.some((item) => item.dataset.revision === before)
            ? requestAnimationFrame(check)
            : resolve([performance.now() - timeStamp, request().duration]);
        check();
    }, { once: true }));
}"""

# One turn of the wheel for each frame of the display.
TURN_WHEEL = """async (turns) => {
    const [canvas, gaps] = [document.querySelector("#stage"), []];
    performance.setResourceTimingBufferSize(5000);
    performance.clearResourceTimings();
    let last = await new Promise(requestAnimationFrame);
    for (const [deltaX, deltaY] of turns) {
        canvas.dispatchEvent(new WheelEvent("wheel", { deltaX, deltaY, clientX: 600 }));
        const now = await new Promise(requestAnimationFrame);
        gaps.push(now - last);
        last = now;
    }
    const views = performance.getEntriesByType("resource").filter((item) => /view/.test(item.name));
    return [gaps, views.map((item) => item.duration), views.map((item) => item.encodedBodySize)];
}"""

# From a new offset until the video shows that time.
SET_OFFSET = """async (seconds) => {
    const screen = [video, decoded].find((item) => !item.hidden);
    const [before, began] = [screen.dataset.at, performance.now()];
    offset.value = seconds;
    offset.dispatchEvent(new Event("change"));
    while (screen.dataset.at === before) await new Promise(requestAnimationFrame);
    return performance.now() - began;
}"""


def write_log(path: Path, minutes: float) -> np.ndarray:
    """Bouts of 15 to 45 s, each class with its own rhythm and posture. Returns the classes."""
    rng, length = np.random.default_rng(0), round(minutes * 60 * RATE)
    bouts = rng.integers(15 * RATE, 45 * RATE, length // (15 * RATE) + 1)
    truth = np.repeat(rng.integers(CLASSES, size=len(bouts)), bouts)[:length]
    seconds = np.arange(length) / RATE
    hertz, sizes, postures = (rng.uniform(low, 3, (CLASSES, 6)) for low in (0.5, 0, 2))
    values = postures[truth] + sizes[truth] * np.sin(2 * np.pi * hertz[truth] * seconds[:, None])
    values += rng.normal(0, 0.3, values.shape)
    header = "seconds,ax,ay,az,gx,gy,gz"
    np.savetxt(path, np.c_[seconds, values], "%.3f", ",", header=header, comments="")
    return truth


def write_hour(path: Path) -> Path:
    """H.264 of 720p at 25 a second, with a key frame every 10 s: the same 10 s over and over."""
    blocks = np.random.default_rng(0).integers(256, size=(45, 160, 3), dtype=np.uint8)
    scene, piece = blocks.repeat(16, 0).repeat(16, 1), path.with_stem("piece").with_suffix(".mp4")
    with av.open(piece, "w") as container:
        options = {"preset": "veryfast", "sc_threshold": "0", "bf": "0"}
        stream = container.add_stream("libx264", 25, options, width=1280, height=720)
        for number in range(250):
            picture = np.ascontiguousarray(scene[:, 5 * number :][:, :1280])
            container.mux(stream.encode(av.VideoFrame.from_ndarray(picture)))
        container.mux(stream.encode())
    with av.open(piece) as source, av.open(path, "w") as container:
        stream = container.add_stream_from_template(source.streams.video[0])
        packets = [(bytes(packet), packet.is_keyframe) for packet in source.demux() if packet.size]
        for number in range(360 * 250):
            packet = av.Packet(packets[number % 250][0])
            packet.stream, packet.is_keyframe = stream, packets[number % 250][1]
            packet.pts, packet.dts, packet.time_base = number, number, Fraction(1, 25)
            container.mux(packet)
    return path


def watch(browser: Browser, log: Path, video: Path) -> tuple[str, ...]:
    began = time.perf_counter()
    Video(video, Decoders())
    opening = time.perf_counter() - began
    given = {"files": [str(log)], "video": str(video)}
    with redirect_stdout(sys.stderr), open_page(given) as address:
        page = browser.new_page(viewport={"width": 1366, "height": 700})
        began = time.perf_counter()
        page.goto(address)
        page.wait_for_selector("#video-pane [data-at]")
        first, player = time.perf_counter() - began, page.is_visible("#video")
        offsets = np.random.default_rng(0).uniform(0, 2900, ANSWERS).tolist()
        jumps = [page.evaluate(SET_OFFSET, seconds) for seconds in offsets]
        page.close()
    size, decoder = f"{video.stat().st_size / 1e6:.0f} MB", "browser" if player else "trg-label"
    return video.suffix, size, decoder, f"{opening:.2f}", f"{first:.2f}", spread(jumps, 1000, 2)


def answer(page: Page, truth: np.ndarray) -> np.ndarray:
    """(ANSWERS, 2) milliseconds: in all, and of the request that saves and learns."""
    times, known = [], []
    for _ in range(ANSWERS):
        selection = json.loads(page.get_attribute("#stage", "data-selection") or "")
        true_class, key = truth[selection["position"]], "Enter"
        if true_class in known:
            key = str(known.index(true_class) + 1)
        else:
            known.append(true_class)
            page.keyboard.type(f"nclass {true_class}")
        page.evaluate(WATCH_KEY)
        page.keyboard.press(key)
        times.append(page.evaluate("timing"))
        time.sleep(0.4)
    return np.array(times)


def move(page: Page, length: int) -> Iterator[tuple[str, Any]]:
    inwards = [(0, -np.log(length / 6) / 0.003 / 90)] * 90
    page.keyboard.press("w")
    time.sleep(0.5)
    yield "zoom, whole to 6 frames", page.evaluate(TURN_WHEEL, inwards)
    page.evaluate(TURN_WHEEL, [(0, np.log(120 * RATE / 6) / 0.003)])
    yield "pan, 2 minutes in view", page.evaluate(TURN_WHEEL, [(15, 0)] * 90)


def spread(values: Any, scale: float = 1, digits: int = 0) -> str:
    return " / ".join(
        f"{statistic / scale:.{digits}f}" for statistic in (np.median(values), np.max(values))
    )


def main() -> None:
    print_machine()
    keys, moves, lengths = [], [], list(map(float, sys.argv[1:] or (10, 480)))
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE)
        for minutes in lengths:
            truth = write_log(path := Path(folder) / f"{minutes:g}.csv", minutes)
            name, began = f"{minutes:g} min", time.perf_counter()
            with redirect_stdout(sys.stderr), open_page({"files": [str(path)]}) as address:
                page = browser.new_page(viewport={"width": 1366, "height": 700})
                page.goto(address)
                page.wait_for_selector("#overview[data-revision]")
                opening = f"{time.perf_counter() - began:.1f}"
                total, request = answer(page, truth).T
                parts = (
                    spread(durations, 1000, 2) for durations in (total, request, total - request)
                )
                keys.append((name, f"{len(truth):,}", opening, *parts))
                for gesture, (gaps, waits, sizes) in move(page, len(truth)):
                    rate = f"{1000 / np.mean(gaps):.0f}"
                    moves.append((name, gesture, rate, spread(waits), spread(sizes, 1000)))
                page.close()
        log = Path(folder) / f"{min(lengths):g}.csv"
        hours = (write_hour(Path(folder) / name) for name in ("hour.mp4", "hour.flv"))
        videos = [watch(browser, log, hour) for hour in hours]
    print_table(
        f"Seconds from a key press to the updated timeline, median / worst of {ANSWERS} answers",
        ("Recording", "Frames", "Opening", "Key press", "Saving and learning", "Drawing"),
        keys,
    )
    print_table(
        "Zooming and panning, median / worst request",
        ("Recording", "Gesture", "Redraws a second", "Milliseconds", "Kilobytes"),
        moves,
    )
    print_table(
        "An hour of video beside a log: seconds, and for a jump the median / worst",
        ("File", "Size", "Decoded by", "Opening", "Page with first picture", "Jump"),
        videos,
    )


if __name__ == "__main__":
    main()
