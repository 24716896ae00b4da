// Candidates side by side, each on a card with what lies around it.

import { coalesced, get } from "./api.js";
import { MARK, clipped, fill, surface } from "./paint.js";
import { onDrag } from "./pointer.js";
import { arenaOf, drawPose, loadPoses } from "./pose.js";
import { byId, counted, duration, element } from "./text.js";
import { extent } from "./tracks.js";
import { clamp } from "./viewport.js";

const POSES = 3;
const POSE_SHARE = 0.62; // of a card's height

export class Card {
  answered = false;
  #page;
  #view = null;
  #poses = [];
  #canvas = element("canvas", "");
  #verdict = element("span", "quiet");

  // `onChosen` hears of a click or a drag in it. A drag changes its `start` and `end`.
  constructor(page, candidate, span, onChosen, onError) {
    const { length, rate } = page.recording;
    const { start, end, from } = (this.candidate = candidate);
    Object.assign(this, { start, end });
    this.#page = page;
    this.span = Math.min(length, Math.ceil(Math.max(span, 1.4 * (end - start))));
    this.first = clamp(Math.round((start + end - this.span) / 2), 0, length - this.span);
    const size = rate ? duration((end - start) / rate) : counted(end - start, "frame");
    const caption = element("p", "", element("span", "", `${from} · ${size}`), this.#verdict);
    this.node = element("div", "card", caption, element("div", "plot", this.#canvas));
    this.reload = coalesced(() => this.#load(), onError);
    this.redraw = surface(this.#canvas, (context) => this.#draw(context), this.reload);
    this.setVerdict(null);

    const frameAt = (x) => this.first + clamp(Math.floor((x * this.span) / this.#canvas.clientWidth), 0, this.span - 1);
    const begin = (anchor) => ({
      move: ({ x }) => {
        const frames = [Math.min(frameAt(anchor.x), frameAt(x)), Math.max(frameAt(anchor.x), frameAt(x)) + 1];
        [this.start, this.end] = page.epochs?.around(...frames) ?? frames;
        this.redraw();
        onChosen(this, frameAt(x));
      },
      click: () => onChosen(this),
    });
    onDrag(this.#canvas, begin, () => 0);
  }

  // What was answered, or null.
  setVerdict(verdict) {
    this.node.classList.toggle("answered", (this.answered = verdict !== null));
    this.#verdict.replaceChildren(verdict ?? (this.candidate.predicted ? "" : "near miss"));
  }

  get #plot() {
    const { clientWidth: width, clientHeight: height } = this.#canvas;
    const top = this.#page.recording.pose ? Math.round(POSE_SHARE * height) : 0;
    return { left: 0, top, width, height: height - top, x: (frame) => ((frame - this.first) * width) / this.span };
  }

  async #load() {
    const [{ signal, recording }, { width, height }] = [this.#page, this.#plot];
    if (!width || !height) return;
    const frames = { start: this.first, end: this.first + this.span, columns: Math.min(4096, 2 * width) };
    const view = await get("view", { ...frames, ...signal.query?.(height) });
    this.#view = await signal.load(view, this.span / width, Math.min(height, 60));
    const places = Array.from({ length: recording.pose ? POSES : 0 }, (_, i) => this.start + ((i + 0.5) * (this.end - this.start)) / POSES);
    this.#poses = await Promise.all(places.map(Math.floor).map((at) => loadPoses(Math.max(0, at - 20), at + 1)));
    this.redraw();
  }

  #draw(context) {
    if (!this.#view) return;
    const [{ signal, recording }, plot] = [this.#page, this.#plot];
    const [left, width] = extent(plot, this.start, this.end, 2);
    fill(context, `${MARK}40`, left, plot.top, width, plot.height);
    clipped(context, 0, plot.top, plot.width, plot.height, () => signal.draw(context, this.#view, plot, { named: true }));
    for (const x of [left, left + width]) fill(context, MARK, x - 1, plot.top, 2, plot.height);
    this.#poses.forEach((poses, i) => {
      const room = plot.width / POSES;
      clipped(context, i * room, 0, room - 1, plot.top, () => {
        context.translate(i * room, 0);
        fill(context, "#14181f", 0, 0, room, plot.top);
        drawPose(context, recording.pose, poses, poses.first + poses.count - 1, arenaOf(recording.pose), room, plot.top);
      });
    });
    Object.assign(this.#canvas.dataset, { start: this.first, span: this.span, frames: JSON.stringify([this.start, this.end]) });
  }
}

export function showGallery(cards) {
  byId("gallery").replaceChildren(...(cards ?? []).map((card) => card.node));
  [byId("gallery").hidden, byId("stage-box").hidden] = [!cards?.length, Boolean(cards?.length)];
}
