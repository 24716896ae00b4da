// Mouse, touch and wheel on the two pictures of the recording.

import { gutter } from "./paint.js";
import { clamp } from "./viewport.js";

const SLOP = 4; // pixels that a click may slip
const GRIP = 6; // pixels around a label or a selection's edge that count as hitting it

const pointIn = (canvas, event) => {
  const box = canvas.getBoundingClientRect();
  return { x: event.clientX - box.left, y: event.clientY - box.top };
};

// `begin(point, event)` returns what to do with the later points: { move, click, drop }.
export function onDrag(canvas, begin, leftmost = () => gutter - GRIP) {
  let gesture = null;
  canvas.addEventListener("pointerdown", (event) => {
    const from = pointIn(canvas, event);
    if (event.button > 1 || from.x < leftmost() || !event.isPrimary) return;
    canvas.setPointerCapture(event.pointerId);
    gesture = { from, moved: false, ...begin(from, event) };
  });
  canvas.addEventListener("pointermove", (event) => {
    if (!gesture || !event.isPrimary) return;
    const point = pointIn(canvas, event);
    gesture.moved ||= Math.abs(point.x - gesture.from.x) > SLOP;
    if (gesture.moved) gesture.move(point);
  });
  canvas.addEventListener("pointerup", () => {
    gesture?.[gesture.moved ? "drop" : "click"]?.();
    gesture = null;
  });
  canvas.addEventListener("pointercancel", () => (gesture = null));
}

function onWheel(canvas, viewport, frameAt, onNames) {
  const turn = (event) => {
    event.preventDefault();
    if (pointIn(canvas, event).x < gutter) return onNames?.(Math.sign(event.deltaY));
    const [across, down] = [event.deltaX, event.deltaY].map((delta) => delta * (event.deltaMode ? 30 : 1));
    if (event.shiftKey || Math.abs(across) > Math.abs(down)) {
      viewport.pan((across || down) / canvas.clientWidth);
    } else {
      const pinched = event.ctrlKey && Math.abs(down) < 50; // a touchpad's pinch comes in small steps
      viewport.zoom(Math.exp(down * (pinched ? 0.012 : 0.003)), frameAt(pointIn(canvas, event).x));
    }
  };
  canvas.addEventListener("wheel", turn, { passive: false });
}

// `onSelected` hears how a selection was made: by "drag", "click", "edge", or on a "run" of a class.
export function listenToStage(page, select, onSelected, onPointed) {
  const { stage, viewport, recording } = page;
  const perPixel = () => viewport.span / stage.plots.all.width;
  const frameAt = (x) => viewport.start + (x - gutter) * perPixel();
  const wholeAt = (x) => clamp(Math.floor(frameAt(x)), 0, recording.length - 1);

  function runAt({ x, y }) {
    const lane = ["labels", "predicted"].find((key) => {
      const { top, height } = stage.plots[key];
      return y >= top - 2 && y <= top + height + 2;
    });
    const distance = ([start, end]) => Math.max(start - frameAt(x), frameAt(x) - end, 0) / perPixel();
    const near = (stage.view?.[lane] ?? []).filter((run) => distance(run) < GRIP);
    return near.sort((one, two) => distance(one) - distance(two))[0];
  }

  // The frame that stays put if the selection's edge under the pointer is dragged.
  function anchorAt({ x }) {
    const selection = page.selection;
    if (!selection || selection.end - selection.start < 3 * GRIP * perPixel()) return undefined;
    const near = (frame) => Math.abs(stage.plots.all.x(frame) - x) < GRIP;
    return near(selection.start)
      ? selection.end - 1
      : near(selection.end) ? selection.start : undefined;
  }

  const onAxis = ({ y }) => y > stage.plots.axis.top;

  onDrag(stage.canvas, (from, event) => {
    if (onAxis(from) || event.button === 1 || event.shiftKey) {
      const start = viewport.start;
      return { move: ({ x }) => viewport.show(start + (from.x - x) * perPixel(), viewport.span) };
    }
    const [edge, run] = [anchorAt(from), runAt(from)];
    const [anchor, segment] = [edge ?? wholeAt(from.x), edge === undefined ? null : page.selection.segment];
    return {
      // The video follows the pointer, so that a border can be set by it.
      move({ x }) {
        const position = wholeAt(clamp(x, gutter, stage.canvas.clientWidth));
        select(Math.min(anchor, position), Math.max(anchor, position) + 1, { position, segment });
      },
      drop: () => onSelected(segment ? "edge" : "drag"),
      click() {
        const [start, end, index] = run ?? [wholeAt(from.x), wholeAt(from.x) + 1];
        select(start, end, { segment: run && { start, end, name: page.state.classes[index].name } });
        onSelected(run ? "run" : "click");
      },
    };
  });
  stage.canvas.addEventListener("pointermove", (event) => {
    if (event.buttons) return;
    const point = pointIn(stage.canvas, event);
    const run = runAt(point);
    if (point.x >= gutter) onPointed(wholeAt(point.x));
    const cursors = [[onAxis(point), "grab"], [anchorAt(point) !== undefined, "ew-resize"], [run, "pointer"]];
    stage.canvas.style.cursor = cursors.find(([applies]) => applies)?.[1] ?? "crosshair";
    const lane = point.x < gutter && page.signal.nameAt?.(point.y, stage.plots.signal);
    stage.canvas.title = lane || (page.state.classes[run?.[2]]?.name ?? "");
  });
  onWheel(stage.canvas, viewport, frameAt, (by) => page.lanes?.scroll(by));
}

export function listenToOverview({ overview, viewport, recording }) {
  const frameAt = (x) => ((x - gutter) * recording.length) / overview.plot.width;
  const middle = () => viewport.start + viewport.span / 2;
  onDrag(overview.canvas, (from) => {
    if (!viewport.holds(frameAt(from.x))) viewport.centre(frameAt(from.x), viewport.span);
    const offset = middle() - frameAt(from.x);
    return { move: ({ x }) => viewport.centre(frameAt(x) + offset, viewport.span) };
  });
  onWheel(overview.canvas, viewport, middle);
}
