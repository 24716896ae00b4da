// Draws the channels of a table or an array, a lane each.

import { bytes } from "./api.js";
import { INK, LINE, QUIET, fill, gutter, snapped, widthOf, write } from "./paint.js";
import { drawFrequencies, drawSpectrogram, loadSpectrogram } from "./spectrogram.js";
import { byId } from "./text.js";
import { clamp } from "./viewport.js";

const NAME = { align: "right", bold: true };
const LINE_HEIGHT = 13;
const LOW_LANE = 40; // pixels. Below it, peaks are let out of the lane so that the rest can be read
const INKS = ["#22304a", "#1d5a8a"]; // neighbours differ, since a trace may reach into the next lane

const rounded = (value, unit) => Number((Math.round(value / unit) * unit).toPrecision(14));

// The place and the extremes of each column of a channel that is in the plot.
function* columns({ first, step, count, values, traces }, channel, plot) {
  const [reach, place] = [plot.x(step) - plot.x(0), traces.indexOf(channel)];
  for (let i = 0; i < count && place >= 0; i++) {
    const x = plot.x(first + (i + 0.5) * step);
    if (x < plot.left - reach || x > plot.left + plot.width + reach) continue;
    const at = 2 * i * traces.length + place;
    yield [x, -values[at], values[at + traces.length]];
  }
}

// Bars on whole pixels that reach to their neighbour look like a line, and are far quicker to draw.
function envelope(context, data, channel, plot, y) {
  const half = (plot.x(data.step) - plot.x(0)) / 2;
  let last = null;
  for (const [x, least, most] of columns(data, channel, plot)) {
    const [upper, lower] = [y(most), y(least)];
    const [from, to] = last ? [Math.min(upper, last[1]), Math.max(lower, last[0])] : [upper, lower];
    last = Number.isNaN(least) ? null : [upper, lower]; // a gap in the data stays one
    const [left, top] = [snapped(x - half), snapped(from - 0.5)];
    const width = Math.max(snapped(x + half) - left, 1 / devicePixelRatio);
    if (last) context.fillRect(left, top, width, snapped(to + 0.5) - top);
  }
}

function line(context, data, channel, plot, y) {
  const dots = plot.x(1) - plot.x(0) > 7;
  let joined = false;
  context.beginPath();
  for (const [x, value] of columns(data, channel, plot)) {
    context[joined ? "lineTo" : "moveTo"](x, y(value));
    if (dots) context.fillRect(x - 2, y(value) - 2, 4, 4);
    joined = !Number.isNaN(value);
  }
  context.lineWidth = 1;
  context.stroke();
}

// A name in as many lines as it needs.
function wrapped(name, room) {
  const lines = [""];
  for (const piece of name.split(/(?<=[ _./-])/).flatMap((word) => (widthOf(word, NAME) > room ? [...word] : [word]))) {
    if (lines.at(-1) && widthOf(lines.at(-1) + piece, NAME) > room) lines.push("");
    lines[lines.length - 1] += piece;
  }
  return lines;
}

export function traceSignal({ channels, marks }, lanes) {
  const ranges = new Map(); // as last drawn

  // Past a gain of 1, a lane follows its trace, which would otherwise leave it.
  function rangeOf(data, { channel, gain, height }, plot, fit) {
    let [low, high] = channels[channel][height < LOW_LANE && plot.height > LOW_LANE ? "usual" : "wide"];
    let [least, most, sum, count] = [Infinity, -Infinity, 0, 0];
    for (const [, lower, upper] of fit || gain > 1 ? columns(data, channel, plot) : []) {
      if (Number.isNaN(lower)) continue;
      [least, most, sum, count] = [Math.min(least, lower), Math.max(most, upper), sum + lower + upper, count + 2];
    }
    if (fit && count) [low, high] = [least, most];
    const [middle, reach] = [gain > 1 && count ? sum / count : (low + high) / 2, (high - low) / 2 / gain];
    return { low: middle - reach, high: middle + reach };
  }

  function trace(context, data, lane, plot, fit) {
    const [{ low, high }, top] = [rangeOf(data, lane, plot, fit), plot.top + lane.top];
    ranges.set(lane.channel, { low, high });
    const share = (value) => (high > low ? 0.93 - (0.86 * (value - low)) / (high - low) : 0.5);
    // A value that is far out runs along a line, so that it is not taken for a gap.
    const y = (value) => clamp(top + lane.height * clamp(share(value), -0.5, 1.5), plot.top + 1, plot.top + plot.height - 1);
    (data.step > 1 ? envelope : line)(context, data, lane.channel, plot, y);
  }

  function nameLane(context, { name, channel, spectrum, top, height }) {
    const lines = wrapped(name, gutter - 12);
    const shown = lines.slice(0, Math.max(1, Math.floor(height / LINE_HEIGHT) - 1));
    // What has no room beside the lane reaches into it.
    const rest = lines.slice(shown.length).join("");
    const first = top + (height - (shown.length - 1) * LINE_HEIGHT) / 2;
    shown.forEach((text, i) => write(context, text, gutter - 8, first + i * LINE_HEIGHT, NAME));
    if (rest) {
      const y = first + (shown.length - 1) * LINE_HEIGHT;
      fill(context, "#ffffffe0", gutter - 8, y - 7, widthOf(rest, NAME) + 4, 14);
      write(context, rest, gutter - 8, y, { bold: true });
    }
    if (spectrum) return drawFrequencies(context, marks, { top, height }, gutter + 6, { colour: "#fff", size: 10 });
    if (height < 35 + LINE_HEIGHT * shown.length || !ranges.has(channel)) return;
    const [{ low, high }, { offset }] = [ranges.get(channel), channels[channel]];
    const unit = 10 ** Math.floor(Math.log10(high - low || Math.abs(high + offset) || 1) - 1.3);
    for (const [value, y] of [[high, top + 0.07 * height + 3], [low, top + 0.93 * height - 3]]) {
      write(context, `${rounded(value + offset, unit)}`, gutter - 8, y, { align: "right", size: 10 });
    }
  }

  return {
    // What the overview shows until there are predictions.
    get outline() {
      return lanes.all.slice(0, 1).map((lane) => lane.channel);
    },

    widestName: () => Math.max(0, ...lanes.all.map(({ name }) => widthOf(name, NAME) + 14)),

    query(height) {
      const chosen = (spectrum) => lanes.within(height).filter((lane) => lane.spectrum === spectrum);
      return { trace: chosen(false).map((lane) => lane.channel), spectrum: chosen(true).map((lane) => lane.channel) };
    },

    async load({ signal }) {
      for (const [channel, packed] of Object.entries(signal.spectra)) {
        const lane = lanes.all.find((each) => each.channel === Number(channel));
        signal.spectra[channel] = await loadSpectrogram(packed, lane?.gain);
      }
      return { ...signal, values: new Float32Array(bytes(signal.data).buffer) };
    },

    draw(context, data, plot, { outline = false, named = false, fit = byId("fit").checked } = {}) {
      const whole = data.traces.map((channel) => ({ channel, gain: 1, top: 0, height: plot.height }));
      const shown = outline ? whole : lanes.within(plot.height);
      for (const lane of shown) {
        const [place, spectrum] = [{ ...plot, top: plot.top + lane.top, height: lane.height }, data.spectra[lane.channel]];
        if (lane.top) fill(context, LINE, plot.left, Math.round(place.top), plot.width, 1);
        if (lane.spectrum && spectrum) drawSpectrogram(context, spectrum, place);
      }
      shown.forEach((lane, i) => {
        context.fillStyle = context.strokeStyle = INKS[i % 2];
        if (!lane.spectrum) trace(context, data, lane, plot, fit);
        if (named) write(context, lane.name, plot.left + 3, plot.top + lane.top + 7, { size: 10, colour: lane.spectrum ? "#fff" : QUIET });
      });
    },

    name(context, plot) {
      const shown = lanes.within(plot.height);
      for (const lane of shown) nameLane(context, { ...lane, top: plot.top + lane.top });
      context.canvas.dataset.lanes = JSON.stringify(shown.map(({ name, spectrum }) => (spectrum ? `${name} (spectrogram)` : name)));
      if (!shown.length) write(context, "No channel is shown. Press T to choose some.", plot.left + 8, plot.top + 16);
      if (shown.length === shown.of) return;
      const unit = plot.height / shown.of;
      fill(context, LINE, 0, plot.top, 3, plot.height);
      fill(context, INK, 0, plot.top + shown.first * unit, 3, Math.max(4, shown.length * unit));
      write(context, `${shown.first + 1}–${shown.first + shown.length} of ${shown.of} ↕`, 0, plot.top - 10, { size: 11 });
    },

    nameAt: (y, plot) => lanes.within(plot.height).findLast((lane) => plot.top + lane.top <= y)?.name,
  };
}
