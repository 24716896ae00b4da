"""What a person does and sees on the page, in a tab of either browser."""

import json
import time

import numpy as np

LANES = {"signal": 200, "labels": 100, "predicted": 60}  # pixels above the stage's bottom


def until(probe, seconds=20):
    """The first true value of `probe`."""
    deadline = time.monotonic() + seconds
    while not (value := probe()):
        assert time.monotonic() < deadline, "the page never got there"
        time.sleep(0.02)
    return value


class User:
    def __init__(self, tab, address):
        self.tab, self.address = tab, address
        self.reload()

    def reload(self):
        self.tab.goto(self.address)
        until(lambda: self.data("#stage", "revision") and self.data("#overview", "revision"))
        self.wait()

    def read(self, selector, expression):
        """Of the first `node` that matches, or None."""
        function = f"(name) => {{ const node = document.querySelector(name); return node && ({expression}) }}"  # noqa: E501
        return self.tab.evaluate(function, selector)

    def data(self, selector, name):
        return self.read(selector, f"node.dataset.{name}")

    def shown(self, name, selector="#stage"):
        return json.loads(self.data(selector, name) or "null")

    def text(self, selector):
        return self.read(selector, "node.textContent")

    def texts(self, selector):
        function = "(name) => [...document.querySelectorAll(name)].map((node) => node.textContent)"
        return self.tab.evaluate(function, selector)

    def visible(self, selector):
        return self.read(selector, "node.checkVisibility()")

    def box(self, selector):
        return self.read(selector, "node.getBoundingClientRect().toJSON()")

    def sees(self, selector, text):
        until(lambda: text in (self.text(selector) or ""))

    def wait(self):
        """Until all changes are saved, and the screen has been drawn again."""
        self.tab.evaluate("""async () => {
            for (let calm = 0; calm < 2; calm = document.body.matches(".busy") ? 0 : calm + 1) {
                await new Promise(requestAnimationFrame);
            }
        }""")

    def press(self, *keys):
        for key in keys:
            self.tab.press(key)
            self.wait()

    def type(self, text):
        for letter in text:
            self.tab.press({" ": "Space", "\n": "Enter"}.get(letter, letter))
        self.wait()

    def click(self, selector):
        self.read(selector, "node.scrollIntoView({ block: 'nearest' })")
        box = self.box(selector)
        self.stroke((box["x"] + box["width"] / 2, box["y"] + box["height"] / 2))

    def stroke(self, first, *later):
        self.tab.move(*first)
        self.tab.down()
        for point in later:
            self.tab.move(*point)
        self.tab.up()
        self.wait()

    def point_at(self, frame, lane="signal", canvas="#stage"):
        box, data = self.read(canvas, "[node.getBoundingClientRect().toJSON(), {...node.dataset}]")
        gutter, start, span = (float(data.get(name, 0)) for name in ("gutter", "start", "span"))
        share = (frame + 0.5 - start) / span
        above = LANES.get(lane, lane)
        return box["x"] + gutter + share * (box["width"] - gutter), box["bottom"] - above

    def click_frame(self, frame, lane="signal"):
        self.stroke(self.point_at(frame, lane))

    def drag(self, first, last, lane="signal", canvas="#stage"):
        (x, y), end = (self.point_at(frame, lane, canvas) for frame in (first, last))
        self.stroke((x, y), (x + np.copysign(8, last - first), y), end)

    def answer(self, name):
        """By its number, or else by its name."""
        known = self.texts("#classes .name")
        self.press(str(known.index(name) + 1)) if name in known else self.type(f"n{name}\n")

    def pixels(self, canvas, x, y, width=1, height=1):
        """(height, width, 4), from that point of the window."""
        box = self.box(canvas)
        area = [round(x - box["x"]), round(y - box["y"]), round(width), round(height)]
        values = self.read(canvas, f"node.getContext('2d').getImageData(...{area}).data.join()")
        return np.array(values.split(","), int).reshape(area[3], area[2], 4)
