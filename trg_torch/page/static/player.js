// Shows the selection in all that moves or sounds, and plays it by one clock.
//
// A medium may have these, where a `moment` is { part, position, seconds }:
//   rest(moment)   show it, standing still
//   cue(run)       get ready for a run of playing, and resolve when that can begin
//   begin(run)
//   tick(moment)   for each frame of the display
//   seconds()      its own time, if the others are to follow that

import { coalesced, get } from "./api.js";
import { poseMedium } from "./pose.js";
import { pictureMedium } from "./reel.js";
import { recordingSound } from "./sound.js";
import { byId } from "./text.js";
import { videoMedium } from "./video.js";

const SHORTEST_SECONDS = 0.6;
const SHORTEST_WATCHED_SECONDS = 2;
const TIME_LAPSE_RATE = 8;

const nextFrame = () => new Promise(requestAnimationFrame);

// By straight lines through the points, whose `xs` rise.
function between(xs, ys, x) {
  const after = xs.findIndex((value) => value > x);
  if (after <= 0) return ys.at(after);
  return ys[after - 1] + ((ys[after] - ys[after - 1]) * (x - xs[after - 1])) / (xs[after] - xs[after - 1]);
}

export class Player {
  #page;
  #media;
  #onMove;
  #onError;
  #playing = null;

  // `onMove` hears the position being played, and null at the end.
  constructor(page, offsets, onMove, onError) {
    const { sound, signal, videos, pose } = page.recording;
    [this.#page, this.#onMove, this.#onError] = [page, onMove, onError];
    this.rest = coalesced(() => this.#rest(), onError);
    this.video = videos.length ? videoMedium(videos, offsets, this.rest, onError) : null;
    this.pose = pose && poseMedium(page.recording, onError);
    const pictures = signal.kind === "pictures" && pictureMedium(this.rest);
    this.#media = [this.video, this.pose, pictures, sound && recordingSound(onError)].filter(Boolean);
    byId("player").hidden = !(this.video || pose || pictures);
    byId("video-pane").hidden = !(this.video || pose);
    byId("playing").hidden = !this.plays;
  }

  get plays() {
    return this.#media.length > 0;
  }

  stop() {
    this.#playing?.abort();
    this.#playing = null;
    this.#onMove(null);
    this.rest();
  }

  async play({ start, end, suggested }) {
    if (!this.plays) return;
    this.#playing?.abort();
    const playback = (this.#playing = new AbortController());
    const { rate, length, videos, pose } = this.#page.recording;
    // A single frame is too short to tell, so it is played with what lies around it.
    const least = videos.length || pose ? (rate ?? 30) * SHORTEST_WATCHED_SECONDS : (rate ?? 8) * SHORTEST_SECONDS;
    const around = end - start === 1 || suggested ? Math.max(0, least - (end - start)) / 2 : 0;
    let [from, to] = [Math.max(0, Math.floor(start - around)), Math.min(length, Math.ceil(end + around))];
    this.#onMove(from);
    try {
      while (from < to && !playback.signal.aborted) from = await this.#run(from, to, playback.signal);
    } catch (error) {
      this.#onError(error);
    }
    if (this.#playing === playback) this.stop();
  }

  // Up to `to` or the next break in the recording, which it returns.
  async #run(from, to, stopped) {
    const { part, end, period, positions, seconds } = await get("times", { start: from, end: to });
    if (seconds[0] > seconds.at(-1)) [positions, seconds].forEach((list) => list.reverse());
    positions.push(positions.at(-1) + 1);
    seconds.push(seconds.at(-1) + period);
    // A time lapse would otherwise seem to stand still.
    const speed = Number(byId("speed").value) * (period > 1 && !this.video ? TIME_LAPSE_RATE * period : 1);
    const ending = new AbortController();
    const signal = AbortSignal.any([stopped, ending.signal]);
    const run = { part, from, to: end, first: seconds[0], last: seconds.at(-1), period, speed, signal };
    if (!signal.aborted) await Promise.all(this.#media.map((medium) => medium.cue?.(run)));
    if (!signal.aborted) this.#media.forEach((medium) => medium.begin?.(run));
    let [now, then] = [run.first, performance.now()];
    while (now < run.last && !signal.aborted) {
      const moment = { part, position: between(seconds, positions, now), seconds: now };
      this.#media.forEach((medium) => medium.tick?.(moment));
      this.#onMove(moment.position);
      await nextFrame();
      const passed = -then + (then = performance.now());
      const led = this.#media.map((medium) => medium.seconds?.()).find(Number.isFinite);
      now = led ?? now + (speed * passed) / 1000;
    }
    ending.abort();
    return end;
  }

  async #rest() {
    if (this.#playing || byId("player").hidden) return;
    const { cursor, selection, viewport } = this.#page;
    const position = cursor ?? selection?.position ?? Math.floor(viewport.target.start);
    const { part, seconds } = await get("times", { start: position, end: position + 1 });
    if (!this.#playing) await Promise.all(this.#media.map((medium) => medium.rest?.({ part, position, seconds: seconds[0] })));
  }
}
