"""Small recordings, and the page served for them on this machine."""

import csv
import time
from contextlib import contextmanager

import httpx
import numpy as np
import soundfile
from display_matrix import mark_as_turned

from trg_torch.commands.label import label_parser, open_page
from trg_torch.commands.terminal.flags import parse

STRETCH = 300  # frames of one class, in the table and the sound
EVENTS = [(start, start + 40) for start in (130, 380, 570, *range(900, 2900, 230))]
QUICK = "--window", 25, "--max-nodes", 100  # to fit


def write_table(path, stretches=6, seed=0, **more_columns):
    """At 50 Hz, rest and shaking in turn."""
    frames = np.arange(stretches * STRETCH)
    shaking = frames // STRETCH % 2
    noise = np.random.default_rng(seed).normal(size=(len(frames), 2)) * 0.05
    values = noise + (shaking * np.sin(frames / 2))[:, None] + [0, 9.8]
    columns = {"time_s": frames / 50, "ax": values[:, 0], "ay": values[:, 1], **more_columns}
    return write_columns(path, **columns)


def write_columns(path, **columns):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([columns, *zip(*columns.values(), strict=True)])
    return path


def write_sound(path, rate=16000, stretches=4, **options):
    """Three seconds at 400 Hz and three at 2 kHz, in turn."""
    times = np.arange(stretches * 3 * rate) / rate
    noise = np.random.default_rng(0).normal(size=len(times)) * 0.002
    tone = 0.3 * np.sin(2 * np.pi * np.where(times // 3 % 2, 2000, 400) * times)
    soundfile.write(path, tone + noise, rate, **options)
    return path


def write_video(path, frames=120, rotation=0, mirrored=False):
    """At 20 a second, red and blue in turn for 30 frames, with a white square at the top left."""
    import av

    with av.open(str(path), "w") as container:
        stream = container.add_stream("mpeg4", rate=20, width=192, height=112, bit_rate=2_000_000)
        for number in range(frames):
            picture = np.full((112, 192, 3), 20 + number % 30, np.uint8)
            picture[..., 2 * (number // 30 % 2)] = 220
            picture[:32, :32] = 255
            container.mux(stream.encode(av.VideoFrame.from_ndarray(picture)))
        container.mux(stream.encode())
    if rotation or mirrored:
        mark_as_turned(path, rotation, mirrored=mirrored)
    return path


def write_counter(path, codec, frames=100, **options):
    """At 20 a second. A frame's grey is twice its number, and a tone sounds from 2 to 2.5 s."""
    import av

    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, rate=20, width=160, height=96, options=options)
        stream.bit_rate = 4_000_000
        sounds = {".mp4": "aac", ".webm": "libopus", ".avi": "pcm_s16le", ".mts": "mp2"}
        track = container.add_stream(sounds[path.suffix], rate=48_000, layout="mono")
        for number in range(frames):
            picture = np.full((96, 160, 3), 20 + 2 * number, np.uint8)
            container.mux(stream.encode(av.VideoFrame.from_ndarray(picture)))
            tone = 9000 * np.sin(np.arange(2400) * np.pi / 24) * (40 <= number < 50)
            sound = av.AudioFrame.from_ndarray(tone[None].astype("i2"), "s16", "mono")
            sound.sample_rate, sound.pts = 48_000, 2400 * number
            container.mux(track.encode(sound))
        container.mux(stream.encode())
        container.mux(track.encode())
    return path


def write_events(path):
    """At 50 Hz, `EVENTS`: bursts of 40 frames in noise."""
    values = np.random.default_rng(0).normal(size=(3000, 2)) * 0.1
    for start, end in EVENTS:
        values[start:end] += np.c_[np.ones(end - start), np.sin(np.arange(end - start))]
    return write_columns(path, time_s=np.arange(3000) / 50, a=values[:, 0], b=values[:, 1])


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


class Tab:
    """What the page's own scripts ask of the server."""

    def __init__(self, address, name="one"):
        self.address, self.name = address, name
        self.origin = "/".join(address.split("/")[:3])

    def request(self, method, path, **options):
        # No certificates are needed on loopback, and loading them takes longer than the request.
        return httpx.request(
            method, self.address + path, trust_env=False, verify=False, timeout=60, **options
        )

    def get(self, name, **query):
        return self.request("GET", f"api/{name}", params={"tab": self.name, **query})

    def post(self, action, /, **content):
        headers = {"Origin": self.origin}
        return self.request(
            "POST", f"api/{action}", json={"tab": self.name, **content}, headers=headers
        )

    def label(self, start, end, name):
        return self.post("label", start=start, end=end, name=name).raise_for_status().json()

    def classes(self):
        return [entry["name"] for entry in self.get("state").json()["classes"]]

    def labels(self, lane="labels"):
        """As (start, end, name), from the timeline that the page draws."""
        names, length = self.classes(), self.get("recording").json()["length"]
        runs = self.get("view", start=0, end=length, columns=4096).json()[lane]
        return [(start, end, names[number]) for start, end, number in runs]

    def finished_run(self):
        self.post("run").raise_for_status()
        while (run := self.get("state").json()["run"])["phase"] == "running":
            time.sleep(0.1)
        return run


@contextmanager
def served(*words):
    with open_page(parse(label_parser(), list(map(str, words)))) as address:
        yield Tab(address)
