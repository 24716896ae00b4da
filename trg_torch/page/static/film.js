// A film strip: each tile shows the middle one of the frames that it covers.

import { getPictures } from "./api.js";
import { GROUND, fill, gutter, write } from "./paint.js";

export function filmSignal(size, length) {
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
      write(context, "Frames", gutter - 8, plot.top + plot.height / 2, { align: "right", bold: true });
    },
  };
}
