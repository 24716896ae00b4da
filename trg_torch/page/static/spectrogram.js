// Draws spectrograms: that of a sound, and those of single channels.

import { bytes } from "./api.js";
import { LINE, fill, gutter, write } from "./paint.js";

// From quiet to loud, with lightness rising all the way.
const SHADES = [[12, 10, 36], [66, 28, 116], [168, 48, 116], [244, 122, 70], [253, 244, 180]];
const HEAT = Uint8ClampedArray.from(
  Array.from({ length: 256 }, (_, level) => {
    const place = (level / 256) * (SHADES.length - 1);
    const [from, to] = SHADES.slice(Math.floor(place));
    return [...from.map((value, i) => value + (to[i] - value) * (place % 1)), 255];
  }).flat(),
);
const PIXELS = new Uint32Array(HEAT.buffer);
const LEVELS_A_DOUBLING = 24;

export async function loadSpectrogram(columns, gain = 1) {
  const [levels, { count }] = [bytes(columns.data), columns];
  const [rows, lift] = [levels.length / count, Math.round(LEVELS_A_DOUBLING * Math.log2(gain))];
  const image = new ImageData(count, rows);
  const pixels = new Uint32Array(image.data.buffer);
  levels.forEach((level, i) => {
    pixels[(rows - 1 - (i % rows)) * count + Math.floor(i / rows)] = PIXELS[Math.max(0, Math.min(255, level + lift))];
  });
  return { ...columns, image: await createImageBitmap(image) };
}

export function drawSpectrogram(context, { first, step, count, image }, plot) {
  const [left, right] = [plot.x(first), plot.x(first + step * count)];
  context.imageSmoothingEnabled = (right - left) / count < 12;
  context.drawImage(image, left, plot.top, right - left, plot.height);
}

// Those of the `marks` that have room. `style` has the colour and the alignment at `x`.
export function drawFrequencies(context, marks, { top, height }, x, style) {
  let last = top + height + 6;
  for (const [share, text] of marks) {
    const y = top + height * (1 - share);
    if (last - y < 13 || y < top + 5) continue;
    write(context, text, x, (last = y), style);
    fill(context, LINE, gutter - 3, y, 6, 1);
  }
}

export function soundSignal({ marks }) {
  return {
    load: ({ signal }) => loadSpectrogram(signal),
    draw: drawSpectrogram,
    name: (context, plot) => drawFrequencies(context, marks, plot, gutter - 8, { align: "right" }),
  };
}
