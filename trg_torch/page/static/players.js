// Plays the selection of a sound or a video, fetching it a piece at a time.

import { coalesced, getFile, getPictures } from "./api.js";
import { surface } from "./paint.js";
import { byId } from "./text.js";
import { clamp } from "./viewport.js";

const BATCH = 12; // pictures in one request
const [MOST_PICTURES_A_SECOND, PICTURES_A_SECOND_WITHOUT_CLOCK] = [30, 8];

const nextFrame = () => new Promise(requestAnimationFrame);

// `onMove` hears the position being played, and null at the end.
export function playerOf(page, onMove, onError) {
  const { sound, signal, rate, length } = page.recording;
  if (!sound && signal.kind !== "pictures") return null;
  const medium = sound ? soundMedium() : pictureMedium(page, onError);
  let playing = null;

  function stop() {
    playing?.abort();
    playing = null;
    medium.rest?.();
    onMove(null);
  }

  async function play({ start, end, suggested }) {
    stop();
    const playback = (playing = new AbortController());
    // A single frame is too short to tell, so it is played with what lies around it.
    const around = end - start === 1 || suggested ? Math.max(0, (rate ?? 8) * 0.6 - (end - start)) / 2 : 0;
    const [from, to] = [Math.max(0, Math.floor(start - around)), Math.min(length, Math.ceil(end + around))];
    onMove(from);
    await medium.play(from, to, playback.signal, onMove).catch(onError);
    if (playing === playback) stop();
  }

  return { play, stop, toggle: (selection) => (playing ? stop() : selection && play(selection)) };
}

function soundMedium() {
  let audio;

  async function piece(start, end) {
    const response = await getFile("sound", { start, end });
    const buffer = await audio.decodeAudioData(await response.arrayBuffer());
    return { start, end: Number(response.headers.get("X-End")), buffer };
  }

  return {
    async play(from, to, signal, onMove) {
      audio ??= new AudioContext();
      audio.resume();
      let coming = piece(from, to);
      while (coming) {
        const { start, end, buffer } = await coming;
        if (signal.aborted) return;
        coming = end < to && piece(end, to);
        const [source, began] = [new AudioBufferSourceNode(audio, { buffer }), audio.currentTime];
        let ended = false;
        const ending = new Promise((resolve) => (source.onended = resolve)).then(() => (ended = true));
        signal.addEventListener("abort", () => source.stop());
        source.connect(audio.destination);
        source.start();
        while (!ended && !signal.aborted) {
          onMove(start + (end - start) * Math.min(1, (audio.currentTime - began) / buffer.duration));
          await Promise.race([nextFrame(), ending]);
        }
      }
    },
  };
}

function pictureMedium(page, onError) {
  const canvas = byId("picture");
  const { rate, signal: size } = page.recording;
  const height = () => clamp(Math.ceil(canvas.clientHeight * devicePixelRatio), 1, 1024);
  let shown = null;
  let moving = null;

  const still = coalesced(async () => {
    const start = page.selection?.position ?? 0;
    const image = await getPictures({ start, step: 1, count: 1, height: height() });
    if (!moving || moving.aborted) show({ image, count: 1, start, step: 1 }, 0);
  }, onError);

  const redraw = surface(
    canvas,
    (context, width, room) => {
      if (!shown) return;
      const { image, count, index, start, step } = shown;
      const scale = Math.min(width / size.width, room / size.height);
      const [across, down, tile] = [size.width * scale, size.height * scale, image.width / count];
      context.drawImage(image, index * tile, 0, tile, image.height, (width - across) / 2, (room - down) / 2, across, down);
      canvas.dataset.position = start + index * step;
    },
    still,
  );

  function show(batch, index) {
    shown = { ...batch, index };
    redraw();
  }

  return {
    rest: still,

    async play(from, to, signal, onMove) {
      moving = signal;
      // A time lapse would otherwise seem to stand still.
      const speed = rate >= 1 ? rate : PICTURES_A_SECOND_WITHOUT_CLOCK;
      const step = Math.ceil(speed / MOST_PICTURES_A_SECOND - 0.01);
      const batchAt = async (start) => {
        const query = { start, step, count: Math.min(BATCH, Math.ceil((to - start) / step)), height: height() };
        return { ...query, image: await getPictures(query) };
      };
      let [coming, due] = [batchAt(from), 0];
      while (coming && !signal.aborted) {
        const batch = await coming;
        const after = batch.start + batch.count * step;
        coming = after < to && batchAt(after);
        due = Math.max(due, performance.now() - 30);
        for (let index = 0; index < batch.count && !signal.aborted; index++) {
          show(batch, index);
          onMove(batch.start + index * step + 0.5);
          due += (1000 * step) / speed;
          while (performance.now() < due) await nextFrame();
        }
      }
    },
  };
}
