// The large picture: the frames in view, with the labels and the predictions beneath.
// It always draws what it has, stretched to fit, and asks for sharper data meanwhile.

import { coalesced, get } from "./api.js";
import { GROUND, INK, clipped, fill, gutter, surface, write } from "./paint.js";
import { byId } from "./text.js";
import { drawBorders, drawConfidence, drawEpochs, drawFrame, drawRuns, drawSelection, drawTicks } from "./tracks.js";

const TAG = 22;
const MARGIN = 0.15; // of the view, fetched on each side so that a pan meets no blank
const LANES = [["labels", "Your labels", 20], ["predicted", "Predicted", 28], ["confidence", "Confidence", 30]];
const [GAP, AXIS] = [5, 22];

export class Stage {
  canvas = byId("stage");
  view = null; // the last reply
  #page;

  constructor(page, onError) {
    this.#page = page;
    this.reload = coalesced(() => this.#load(), onError);
    this.redraw = surface(this.canvas, (context) => this.#draw(context), this.reload);
    page.viewport.addEventListener("move", this.redraw);
    page.viewport.addEventListener("aim", this.reload);
  }

  // Where each lane lies now.
  get plots() {
    const { start, span } = this.#page.viewport;
    const width = Math.max(1, this.canvas.clientWidth - gutter);
    const x = (frame) => gutter + ((frame - start) * width) / span;
    const plot = (top, height) => ({ left: gutter, top, width, height, x });
    let top = this.canvas.clientHeight - AXIS;
    const plots = { all: plot(0, top), axis: plot(top, AXIS) };
    for (const [key, , height] of LANES.toReversed()) {
      plots[key] = plot((top -= height), height);
      top -= GAP;
    }
    return { ...plots, signal: plot(TAG, top - TAG) };
  }

  async #load() {
    const { viewport, signal, recording } = this.#page;
    const [{ start, span }, { width, height }] = [viewport.target, this.plots.signal];
    if (height <= 0) return; // hidden
    const query = {
      ...signal.query?.(height),
      start: Math.max(0, Math.floor(start - MARGIN * span)),
      end: Math.min(recording.length, Math.ceil(start + (1 + MARGIN) * span)),
    };
    const pixels = (width * (query.end - query.start)) / span;
    query.columns = Math.min(4096, Math.ceil(1.5 * pixels));
    query.ticks = Math.min(100, Math.ceil(pixels / 100));
    const view = await get("view", query);
    view.signal = await signal.load(view, span / width, height);
    this.view = view;
    this.redraw();
  }

  #draw(context) {
    const { recording, state, selection, signal, viewport, playhead, cursor, overview, epochs, mode } = this.#page;
    const [plots, view] = [this.plots, this.view];
    if (!view || plots.signal.height <= 0) return;
    const inside = ({ left, top, width, height }, draw) => clipped(context, left, top, width, height, draw);
    // Until the reply for a jump comes, the overview's coarse data stands in.
    const missing = view.start > viewport.start + 1 || view.end < viewport.start + viewport.span - 1;
    const coarse = missing && overview.view;

    inside(plots.signal, () => {
      if (coarse && recording.signal.kind === "sound") signal.draw(context, coarse.signal, plots.signal);
      signal.draw(context, view.signal, plots.signal);
    });
    drawFrame(context, plots.signal);

    const { labels, predicted, confidence } = coarse || view;
    const { background } = state;
    const taught = state.classes.filter((entry) => entry.labels).length;
    const lanes = {
      labels: (plot) => {
        const bars = { ...plot, top: plot.top + 1, height: plot.height - 2 };
        drawRuns(context, bars, labels, state.classes, { least: 7, outlined: labels.length < 150, background });
      },
      predicted: (plot) => drawRuns(context, plot, predicted, state.classes, { background }),
      confidence: (plot) => taught > 1 && drawConfidence(context, plot, confidence),
    };
    const empty = {
      labels: !taught && "None yet",
      predicted: !taught && "Predictions appear with your first answer",
      confidence: taught < 2 && "Needs two classes",
    };
    for (const [key, title] of LANES) {
      const plot = plots[key];
      const middle = plot.top + plot.height / 2;
      write(context, title, gutter - 8, middle, { align: "right", bold: true });
      fill(context, GROUND, plot.left, plot.top, plot.width, plot.height);
      inside(plot, () => lanes[key](plot));
      if (empty[key]) write(context, empty[key], plot.left + 8, middle);
    }
    write(context, recording.clock, gutter - 8, plots.axis.top + 13, { align: "right", room: gutter - 10 });
    drawTicks(context, plots.axis, view.ticks);

    inside(plots.all, () => {
      const below = { ...plots.all, top: TAG, height: plots.all.height - TAG };
      if (epochs) drawEpochs(context, below, epochs, viewport);
      if (selection) drawSelection(context, plots.all, selection, TAG, plots.signal.height, mode.tag(selection));
      drawBorders(context, below, recording, { named: true });
      if (playhead === null && cursor === null) return;
      const x = below.x(playhead ?? cursor + 0.5);
      fill(context, INK, x - 2, TAG, 4, below.height);
      fill(context, "#3be08b", x - 1, TAG, 2, below.height);
    });
    signal.name(context, plots.signal);
    Object.assign(this.canvas.dataset, { revision: view.revision, start: viewport.start, span: viewport.span, gutter, playhead });
  }
}
