// Draws the recording itself. A `plot` has left, top, width, height and x(frame).
// Each kind has `load`, which makes a reply ready to draw, `draw`, and `name` for the gutter.

import { getPictures } from "./api.js";
import { GROUND, GUTTER, LINE, fill, font, snapped, write } from "./paint.js";
import { clamp } from "./viewport.js";

const bytes = (data) => Uint8Array.from(atob(data), (letter) => letter.charCodeAt(0));

const rounded = (value, unit) => Number((Math.round(value / unit) * unit).toPrecision(14));

export function signalOf(recording) {
  return { traces, heat, pictures }[recording.signal.kind](recording.signal, recording.length);
}

function traces({ lanes }) {
  let ranges = lanes;

  // The frames and the extremes of each column of a lane that is in the plot.
  function* columns({ first, step, count, values }, lane, plot) {
    const reach = plot.x(step) - plot.x(0);
    for (let i = 0; i < count; i++) {
      const x = plot.x(first + (i + 0.5) * step);
      if (x < plot.left - reach || x > plot.left + plot.width + reach) continue;
      const at = 2 * i * lanes.length + lane;
      yield [x, -values[at], values[at + lanes.length]];
    }
  }

  function fitted(data, lane, plot) {
    let [low, high] = [Infinity, -Infinity];
    for (const [, least, most] of columns(data, lane, plot)) {
      if (least < low) low = least;
      if (most > high) high = most;
    }
    return low <= high ? { low, high } : lanes[lane];
  }

  // Bars on whole pixels that reach to their neighbour look like a line, and are far quicker to draw.
  function envelope(context, data, lane, plot, y) {
    const half = (plot.x(data.step) - plot.x(0)) / 2;
    let last = null;
    for (const [x, least, most] of columns(data, lane, plot)) {
      const [upper, lower] = [y(most), y(least)];
      const [from, to] = last ? [Math.min(upper, last[1]), Math.max(lower, last[0])] : [upper, lower];
      last = Number.isNaN(least) ? null : [upper, lower]; // a gap in the data stays one
      const [left, top] = [snapped(x - half), snapped(from - 0.5)];
      const width = Math.max(snapped(x + half) - left, 1 / devicePixelRatio);
      if (last) context.fillRect(left, top, width, snapped(to + 0.5) - top);
    }
  }

  function line(context, data, lane, plot, y) {
    const dots = plot.x(1) - plot.x(0) > 7;
    let joined = false;
    context.beginPath();
    for (const [x, value] of columns(data, lane, plot)) {
      context[joined ? "lineTo" : "moveTo"](x, y(value));
      if (dots) context.fillRect(x - 2, y(value) - 2, 4, 4);
      joined = !Number.isNaN(value);
    }
    context.lineWidth = 1;
    context.stroke();
  }

  function trace(context, data, lane, plot, top, height) {
    const { low, high } = ranges[lane];
    // A value beyond the lane runs along its edge, so that it is not taken for a gap.
    const share = (value) => (high > low ? 0.93 - (0.86 * (value - low)) / (high - low) : 0.5);
    const y = (value) => top + clamp(height * share(value), 1, height - 1);
    context.fillStyle = context.strokeStyle = "#22304a";
    (data.step > 1 ? envelope : line)(context, data, lane, plot, y);
  }

  return {
    load: ({ signal }) => ({ ...signal, values: new Float32Array(bytes(signal.data).buffer) }),

    draw(context, data, plot, { fit = false, only = lanes.length } = {}) {
      const height = plot.height / only;
      ranges = fit ? lanes.map((_, lane) => fitted(data, lane, plot)) : lanes;
      for (let lane = 0; lane < only; lane++) {
        const top = plot.top + lane * height;
        if (lane) fill(context, LINE, plot.left, Math.round(top), plot.width, 1);
        trace(context, data, lane, plot, top, height);
      }
    },

    name(context, plot) {
      const height = plot.height / lanes.length;
      const style = { align: "right", room: GUTTER - 10 };
      font(context, { bold: true });
      const widths = lanes.map(({ name }) => Math.min(context.measureText(name).width, plot.width / 3));
      lanes.forEach(({ name, offset }, lane) => {
        const [top, { low, high }] = [plot.top + lane * height, ranges[lane]];
        if (Math.max(...widths) <= style.room) {
          write(context, name, GUTTER - 8, top + height / 2, { ...style, bold: true });
        } else {
          // Long names often differ only near their ends, so they reach into the lane.
          const left = Math.max(0, style.room - widths[lane]);
          fill(context, "#ffffffd8", left, top + height / 2 - 8, widths[lane] + 4, 16);
          write(context, name, left, top + height / 2, { bold: true, room: plot.width / 3 });
        }
        if (height < 48) return;
        const unit = 10 ** Math.floor(Math.log10(high - low || Math.abs(high + offset) || 1) - 1.3);
        for (const [value, y] of [[high, top + 9], [low, top + height - 8]]) {
          write(context, `${rounded(value + offset, unit)}`, GUTTER - 8, y, { ...style, size: 10 });
        }
      });
    },
  };
}

// From quiet to loud, with lightness rising all the way.
const SHADES = [[12, 10, 36], [66, 28, 116], [168, 48, 116], [244, 122, 70], [253, 244, 180]];
const HEAT = Array.from({ length: 256 }, (_, level) => {
  const place = (level / 256) * (SHADES.length - 1);
  const [from, to] = SHADES.slice(Math.floor(place));
  return [...from.map((value, i) => value + (to[i] - value) * (place % 1)), 255];
});

function heat({ marks }) {
  return {
    async load({ signal }) {
      const [levels, { count }] = [bytes(signal.data), signal];
      const rows = levels.length / count;
      const image = new ImageData(count, rows);
      levels.forEach((level, i) => {
        image.data.set(HEAT[level], 4 * ((rows - 1 - (i % rows)) * count + Math.floor(i / rows)));
      });
      return { ...signal, image: await createImageBitmap(image) };
    },

    draw(context, { first, step, count, image }, plot) {
      const [left, right] = [plot.x(first), plot.x(first + step * count)];
      context.imageSmoothingEnabled = (right - left) / count < 12;
      context.drawImage(image, left, plot.top, right - left, plot.height);
    },

    name(context, plot) {
      for (const [height, text] of marks) {
        const y = plot.top + plot.height * (1 - height);
        write(context, text, GUTTER - 8, y, { align: "right", room: GUTTER - 10 });
        fill(context, LINE, GUTTER - 5, y, 5, 1);
      }
    },
  };
}

// A film strip: each tile shows the middle one of the frames that it covers.
function pictures(size, length) {
  const aspect = size.width / size.height;
  return {
    async load({ start, end }, framesPerPixel, height) {
      const least = Math.max(framesPerPixel * height * Math.min(aspect, 2.5), (end - start) / 100);
      const step = Math.min(length, Math.max(1, Math.round(least)));
      const first = Math.floor(start / step) * step;
      const middle = Math.min(first + Math.floor(step / 2), length - 1);
      const count = Math.min(Math.ceil((end - first) / step), Math.floor((length - 1 - middle) / step) + 1);
      const query = { start: middle, step, count, height: Math.ceil(height * devicePixelRatio) };
      // The last tile's middle may lie past the end.
      const last = first + count * step < end && getPictures({ ...query, start: length - 1, count: 1 });
      return { first, step, count, image: await getPictures(query), last: await last };
    },

    draw(context, { first, step, count, image, last }, plot) {
      const [tile, room] = [image.width / count, plot.x(step) - plot.x(0)];
      const width = Math.min(room - 2, plot.height * aspect);
      const height = width / aspect;
      fill(context, GROUND, plot.x(first), plot.top, room * count, plot.height);
      for (let i = 0; i < count + Boolean(last); i++) {
        const [left, top] = [plot.x(first + (i + 0.5) * step) - width / 2, plot.top + (plot.height - height) / 2];
        if (i === count) context.drawImage(last, left, top, width, height);
        else context.drawImage(image, i * tile, 0, tile, image.height, left, top, width, height);
      }
    },

    name(context, plot) {
      write(context, "Frames", GUTTER - 8, plot.top + plot.height / 2, { align: "right", bold: true });
    },
  };
}
