// Draws what lies beneath and over the signal: classes, labels, confidence, times and the selection.

import { INK, LINE, MARK, QUIET, colours, fill, font, snapped, write } from "./paint.js";
import { clamp } from "./viewport.js";

// The left and the width of some frames, within the plot and at least `least` pixels wide.
export function extent(plot, start, end, least = 0) {
  const [left, right] = [start, end].map((at) => clamp(plot.x(at), plot.left - 20, plot.left + plot.width + 20));
  const width = Math.max(right - left, least);
  const from = snapped((left + right - width) / 2);
  return [from, snapped((left + right + width) / 2) - from];
}

// The `background` lies beneath, so that the shortest event still shows.
export function drawRuns(context, plot, runs, classes, { least = 1, outlined = false, background = null } = {}) {
  const isEvent = ([, , index]) => index !== background;
  for (const run of runs.toSorted((one, two) => isEvent(one) - isEvent(two))) {
    const [start, end, index] = run;
    const [[left, width], [colour, ink]] = [extent(plot, start, end, isEvent(run) ? least : 1), colours(index)];
    if (outlined && isEvent(run)) fill(context, INK, left - 1, plot.top - 1, width + 2, plot.height + 2);
    fill(context, colour, left, plot.top, width, plot.height);
    const from = Math.max(left, plot.left);
    const room = Math.min(left + width, plot.left + plot.width) - from - 10;
    if (classes?.[index] && room > 22) {
      write(context, classes[index].name, from + 6, plot.top + plot.height / 2 + 0.5, { colour: ink, bold: true, room });
    }
  }
}

export function drawConfidence(context, plot, { first, step, values }) {
  const bottom = plot.top + plot.height;
  context.fillStyle = "#9aa7ba";
  values.forEach((value, i) => {
    const [left, right] = [i, i + 1].map((column) => snapped(plot.x(first + column * step)));
    const height = snapped((plot.height * value) / 100);
    if (right > left) context.fillRect(left, bottom - height, right - left, height);
  });
}

export function drawTicks(context, plot, ticks) {
  let taken = -Infinity;
  for (const [position, text] of ticks) {
    const x = plot.x(position);
    font(context);
    const half = context.measureText(text).width / 2;
    const middle = clamp(x, plot.left + half, plot.left + plot.width - half);
    if (x < plot.left || x > plot.left + plot.width || middle - half < taken) continue;
    fill(context, QUIET, Math.round(x), plot.top, 1, 4);
    write(context, text, middle, plot.top + 13, { align: "center" });
    taken = middle + half + 10;
  }
}

// Where another file begins, with its name, and where the clock jumps.
export function drawBorders(context, plot, { parts, breaks, length }, { named = false } = {}) {
  let last = -Infinity;
  for (const position of breaks) {
    const x = Math.round(plot.x(position));
    if (x < plot.left || x > plot.left + plot.width || x - last < 4) continue;
    fill(context, "#fff", x - 2, plot.top, 4, plot.height);
    fill(context, INK, x - 1, plot.top, 2, plot.height);
    last = x;
  }
  if (!named || parts.length < 2) return;
  parts.forEach(([first, name], i) => {
    const left = Math.max(plot.x(first), plot.left);
    const room = Math.min(plot.x(parts[i + 1]?.[0] ?? length), plot.left + plot.width) - left - 14;
    if (room < 30) return;
    font(context);
    fill(context, "#1c2430d0", left, plot.top, Math.min(context.measureText(name).width, room) + 12, 18);
    write(context, name, left + 6, plot.top + 9.5, { colour: "#fff", room });
  });
}

// `plot` reaches from the tag above the signal, `tagHeight` high, down to the time axis.
export function drawSelection(context, plot, selection, tagHeight, signalHeight, tag) {
  const [left, width] = extent(plot, selection.start, selection.end, 2);
  const [top, height] = [plot.top + tagHeight, plot.height - tagHeight];
  const right = plot.left + plot.width;
  if (selection.end - selection.start > 1 && width > plot.width / 20) {
    fill(context, "#ffffff55", plot.left, top, Math.max(0, left - plot.left), signalHeight);
    fill(context, "#ffffff55", left + width, top, Math.max(0, right - left - width), signalHeight);
  }
  context.lineWidth = 3;
  context.strokeStyle = MARK;
  context.strokeRect(left - 1.5, top + 1.5, width + 3, height - 3);
  fill(context, MARK, left - 3, plot.top + 2, width + 6, tagHeight);

  const single = tag.single;
  let middle = (Math.max(left, plot.left) + Math.min(left + width, right)) / 2;
  if (single) {
    middle = plot.x(selection.position + 0.5);
    const [from, size] = extent(plot, selection.position, selection.position + 1, 1);
    for (const x of size > 4 ? [from, from + size] : [middle]) {
      fill(context, "#fff", x - 1.5, top, 3, height);
      fill(context, INK, x - 0.75, top, 1.5, height);
    }
  }
  const away = left > right ? "Selection →" : left + width < plot.left ? "← Selection" : null;
  const text = away ?? tag.text;
  font(context, { bold: true });
  const half = context.measureText(text).width / 2 + 8;
  middle = clamp(middle, plot.left + half, right - half);
  context.beginPath();
  context.roundRect(middle - half, plot.top + 2, 2 * half, tagHeight - 2, 4);
  context.fillStyle = INK;
  context.fill();
  write(context, text, middle, plot.top + 1.5 + tagHeight / 2, { colour: "#fff", align: "center", bold: true });
}

// A line between each two epochs, with their numbers, once they are wide enough apart.
export function drawEpochs(context, plot, epochs, { start, span }) {
  const [first, last] = [epochs.numberAt(start), epochs.numberAt(start + span)];
  if (last - first > plot.width / 24) return;
  for (let number = first; number <= last; number++) {
    const [left, right] = epochs.frames(number).map(plot.x);
    fill(context, "#1f5fbf80", Math.round(left), plot.top, 1, plot.height);
    if (right - left > 44) write(context, `${number + 1}`, Math.max(left, plot.left) + 4, plot.top - 9, { size: 11 });
  }
}

export function drawFrame(context, { left, top, width, height }) {
  context.lineWidth = 1;
  context.strokeStyle = LINE;
  context.strokeRect(left + 0.5, top + 0.5, width - 1, height - 1);
}
