// Shows pictures that trg-label sends a few at a time. If they come late, some are left out.

import { getPictures } from "./api.js";
import { surface } from "./paint.js";
import { byId } from "./text.js";
import { clamp } from "./viewport.js";

const BATCH = 12;
const [HIGHEST_STILL, HIGHEST_MOVING] = [1024, 540];
export const MOST_PICTURES_A_SECOND = 30;

// Where a picture of this size lies when it is fitted into a box.
export function fitted(size, width, height) {
  const scale = Math.min(width / size.width, height / size.height);
  return { scale, left: (width - size.width * scale) / 2, top: (height - size.height * scale) / 2 };
}

// `fetchStrip({ start, step, count, height })` counts in frames or in seconds, as its caller does.
export function reel(canvas, fetchStrip, onResize) {
  let [shown, playing] = [null, null];

  const redraw = surface(
    canvas,
    (context, width, height) => {
      if (!shown) return;
      const { image, count, index, start, step } = shown;
      const tile = { width: image.width / count, height: image.height };
      const { left, top } = fitted(tile, width, height);
      context.drawImage(image, index * tile.width, 0, tile.width, tile.height, left, top, width - 2 * left, height - 2 * top);
      canvas.dataset.at = start + index * step;
    },
    onResize,
  );

  async function batch(start, step, count, highest) {
    const height = clamp(Math.ceil(canvas.clientHeight * devicePixelRatio), 1, highest);
    return { start, step, count, image: await fetchStrip({ start, step, count, height }) };
  }

  function fetchFrom(start, run) {
    const count = Math.min(BATCH, Math.ceil((run.end - start) / run.step));
    run.next = null;
    if (count > 0) return batch(start, run.step, count, HIGHEST_MOVING).then((next) => (run.next = next));
  }

  return {
    async still(at) {
      const picture = await batch(at, 1, 1, HIGHEST_STILL);
      if (playing && !playing.signal.aborted) return;
      shown = { ...picture, index: 0 };
      redraw();
    },

    cue: (start, end, step, signal) => fetchFrom(start, (playing = { end, step, signal })),

    tick(at) {
      const run = playing;
      if (run.failure) throw run.failure;
      if (run.next && (at >= run.next.start || !run.batch)) {
        const { start, step, count } = (run.batch = run.next);
        const late = Math.max(0, Math.ceil((at - start) / step - count / 2));
        fetchFrom(start + (count + late) * step, run)?.catch((error) => (run.failure = error));
      }
      if (!run.batch) return;
      const index = clamp(Math.floor((at - run.batch.start) / run.step), 0, run.batch.count - 1);
      if (shown?.image === run.batch.image && shown.index === index) return;
      shown = { ...run.batch, index };
      redraw();
    },
  };
}

// The pictures of a recording that is itself a video or a folder of images.
export function pictureMedium(onResize) {
  byId("picture-pane").hidden = false;
  const pictures = reel(byId("picture"), getPictures, onResize);
  return {
    rest: ({ position }) => pictures.still(position),
    cue: ({ from, to, period, speed, signal }) =>
      pictures.cue(from, to, Math.max(1, Math.ceil(speed / period / MOST_PICTURES_A_SECOND - 0.01)), signal),
    tick: ({ position }) => pictures.tick(position),
  };
}
