// The strip that always shows the whole recording, with the present view marked.

import { coalesced, get } from "./api.js";
import { GROUND, INK, MARK, clipped, fill, gutter, surface, write } from "./paint.js";
import { byId } from "./text.js";
import { drawBorders, drawRuns, drawTicks, extent } from "./tracks.js";

const [TOP, HEIGHT, DOTS] = [3, 30, 9];

export class Overview {
  canvas = byId("overview");
  view = null;
  #page;
  #redraw;

  constructor(page, onError) {
    this.#page = page;
    this.reload = coalesced(() => this.#load(), onError);
    this.#redraw = surface(this.canvas, (context) => this.#draw(context), this.reload);
    // On a canvas of their own, the marks move without the strip being drawn again.
    this.mark = surface(byId("marker"), (context) => this.#drawMarks(context));
    page.viewport.addEventListener("move", this.mark);
  }

  get plot() {
    const width = Math.max(1, this.canvas.clientWidth - gutter);
    const x = (frame) => gutter + (frame * width) / this.#page.recording.length;
    return { left: gutter, top: TOP, width, height: HEIGHT, x };
  }

  async #load() {
    const [{ recording, signal }, { width }] = [this.#page, this.plot];
    const query = { columns: Math.min(4096, width), ticks: Math.min(100, Math.ceil(width / 100)) };
    const trace = signal.outline ?? [];
    const view = await get("view", { start: 0, end: recording.length, ...query, trace });
    view.signal &&= await signal.load(view);
    this.view = view;
    this.#redraw();
  }

  #draw(context) {
    const [{ recording, state }, { plot, view }] = [this.#page, this];
    if (!view) return;
    write(context, "Whole", gutter - 8, TOP + 8, { align: "right", bold: true });
    write(context, "recording", gutter - 8, TOP + 22, { align: "right", bold: true });
    fill(context, GROUND, plot.left, TOP, plot.width, HEIGHT);
    clipped(context, plot.left, TOP, plot.width, HEIGHT, () => {
      if (!view.predicted.length && view.signal) this.#page.signal.draw(context, view.signal, plot, { outline: true });
      drawRuns(context, { ...plot, top: TOP + DOTS, height: HEIGHT - DOTS }, view.predicted, state.classes, { background: state.background });
      const [marks, style] = [{ ...plot, top: TOP + 2, height: DOTS - 4 }, { least: 4, background: state.background }];
      drawRuns(context, marks, view.labels, null, { ...style, outlined: view.labels.length < 60 });
      drawBorders(context, plot, recording);
    });
    drawTicks(context, { ...plot, top: TOP + HEIGHT }, view.ticks);
    this.canvas.dataset.revision = view.revision;
  }

  #drawMarks(context) {
    const [{ viewport, selection }, { plot }] = [this.#page, this];
    if (selection) {
      const [left, width] = extent(plot, selection.start, selection.end, 3);
      fill(context, MARK, left, TOP + HEIGHT - 5, width, 5);
    }
    const [left, width] = extent(plot, viewport.start, viewport.start + viewport.span, 8);
    for (const [colour, thickness] of [["#fff", 4], [INK, 2]]) {
      context.strokeStyle = colour;
      context.lineWidth = thickness;
      context.strokeRect(left, TOP - 1, width - 1, HEIGHT + 2);
    }
  }
}
