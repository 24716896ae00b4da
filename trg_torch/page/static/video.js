// The video beside the recording. The browser plays it if it can, and else trg-label decodes it.

import { coalesced, getPictures, post } from "./api.js";
import { MOST_PICTURES_A_SECOND, reel } from "./reel.js";
import { videoSound } from "./sound.js";
import { byId } from "./text.js";

const SOUNDS_OF_BROWSERS = /^(aac|mp3|(lib)?opus|(lib)?vorbis|flac)/;
const INTO_THE_FRAME = 0.25; // so that a rounded time does not show the frame before

async function once(target, ...names) {
  const listening = new AbortController();
  await new Promise((resolve) => names.forEach((name) => target.addEventListener(name, resolve, { signal: listening.signal })));
  listening.abort();
}

// `offsets` are the times in each video at which its recording begins. `onChange` shows it anew.
export function videoMedium(videos, offsets, onChange, onError) {
  const [element, field] = [byId("video"), byId("offset")];
  const timeOf = (at, seconds) => seconds + offsets[at] + INTO_THE_FRAME / videos[at].rate;
  const pictures = reel(byId("decoded"), (query) => getPictures({ ...query, part }, "video-pictures"), onChange);
  const sound = videoSound(timeOf, () => byId("sound").checked, onError);
  const unplayable = new Set();
  let [part, opening, run, led] = [null, null, null, 0];

  const isNative = () => !unplayable.has(part);
  const needsSound = () => videos[part].sound && !(isNative() && SOUNDS_OF_BROWSERS.test(videos[part].sound));

  function open(wanted) {
    if (wanted === part) return opening;
    [part, field.value] = [wanted, offsets[wanted]];
    byId("sound-box").hidden = !videos[part].sound;
    byId("video-pane").title = videos[part].name;
    if (isNative()) element.src = `api/video?part=${part}`;
    return (opening = (async () => {
      if (isNative()) await once(element, "loadedmetadata", "error");
      // A browser that knows only the sound's codec shows nothing, and reports no error.
      if (wanted === part && (element.error || !element.videoWidth)) unplayable.add(part);
      [element.hidden, byId("decoded").hidden] = [!isNative(), isNative()];
    })());
  }

  function reaches(time) {
    const length = isNative() && Number.isFinite(element.duration) ? element.duration : videos[part].seconds;
    return (byId("no-video").hidden = time >= 0 && time < (length ?? Infinity));
  }

  async function seek(time) {
    element.currentTime = time;
    await once(element, "seeked", "error", "emptied");
    element.dataset.at = time;
  }

  element.addEventListener("error", () => {
    if (element.hidden) return;
    unplayable.add(part); // it failed only on decoding
    [element.hidden, byId("decoded").hidden] = [true, false];
    if (run && !run.signal.aborted) run.native = null;
    onChange();
  });

  const keep = coalesced(() => post("offset", { part, seconds: offsets[part] }), onError);

  function setOffset(seconds) {
    if (part === null) return;
    const moved = Number.isFinite(seconds) ? Number(seconds.toFixed(4)) - offsets[part] : 0;
    field.value = offsets[part] = Number((offsets[part] + moved).toFixed(4));
    if (run?.native && !run.signal.aborted) element.currentTime += moved;
    keep();
    onChange();
  }

  byId("video-controls").hidden = false;
  field.addEventListener("change", () => setOffset(field.valueAsNumber));

  return {
    nudge: (frames) => setOffset(offsets[part] + frames / videos[part]?.rate),

    async rest(moment) {
      await open(moment.part);
      const time = timeOf(part, moment.seconds);
      if (reaches(time) && !(run && !run.signal.aborted)) await (isNative() ? seek(time) : pictures.still(time));
    },

    async cue(next) {
      await open(next.part);
      if (next.signal.aborted) return;
      run = { ...next, native: isNative(), sounded: needsSound() };
      const [first, last] = [timeOf(part, run.first), timeOf(part, run.last)];
      const step = Math.max(1, Math.ceil((run.speed * videos[part].rate) / MOST_PICTURES_A_SECOND - 0.01)) / videos[part].rate;
      run.signal.addEventListener("abort", () => element.pause());
      element.playbackRate = run.speed;
      const ready = run.native ? seek(Math.max(0, first)) : pictures.cue(first, last, step, run.signal);
      await Promise.all([ready, run.sounded && sound.cue(next)]);
    },

    begin: (next) => run.sounded && sound.begin(next),

    tick({ seconds }) {
      const time = timeOf(part, (led = seconds));
      const inside = reaches(time);
      if (run.sounded) sound.tick();
      if (run.native === false) pictures.tick(time);
      if (!run.native) return;
      element.muted = Boolean(run.sounded) || !byId("sound").checked;
      if (inside && element.paused && !element.ended && !run.refused) element.play().catch(() => (run.refused = true));
    },

    seconds() {
      if (!run.native || element.paused || element.ended) return undefined;
      return element.seeking ? led : element.currentTime - timeOf(part, 0);
    },
  };
}
