// Opens the page, and carries out what the person asks for.

import { get, tab } from "./api.js";
import { Candidates } from "./candidates.js";
import { ClassList, keysOf } from "./classes.js";
import { Events } from "./events.js";
import { listenToKeys } from "./keys.js";
import { GLIDE, Page } from "./page.js";
import { showRecording } from "./panels.js";
import { listenToOverview, listenToStage } from "./pointer.js";
import { Review } from "./review.js";
import { Suggestions } from "./suggestions.js";
import { byId, showError, toast } from "./text.js";

const [recording, state, preferences] = await Promise.all([get("recording"), get("state", { tab, measure: false }), get("preferences")]).catch((error) => {
  showError(error);
  throw error;
});
showRecording(recording);

const page = new Page(recording, state, preferences);
const { viewport, player, lanes } = page;
const modes = { suggestions: new Suggestions(page), events: new Events(page), candidates: new Candidates(page), review: new Review(page) };
const classList = new ClassList({
  label: (name) => page.mode.label(name),
  rename: (old, name) => page.change("class", { old, new: name }),
});

// The classes that can be looked for. At first it is the rarest.
const subjects = () => page.state.classes.filter((_, index) => index !== page.state.background);

page.addEventListener("state", () => {
  if (page.numberOf(page.subject) < 0) {
    const rarest = subjects().toSorted((one, two) => (one.frames || Infinity) - (two.frames || Infinity))[0];
    page.subject = page.mode.hasSubject ? (rarest?.name ?? null) : null;
  }
  classList.show(page.state.classes, page.mode.hasSubject && page.subject);
});

function enter(name) {
  if (page.mode === modes[name]) return;
  page.mode?.leave();
  page.mode = modes[name];
  for (const button of document.querySelectorAll("nav button")) button.ariaPressed = button.dataset.action === name;
  page.setState(page.state);
  page.mode.enter();
}

function zoom(factor) {
  const position = (page.selection?.position ?? -1) + 0.5;
  // One who goes through from left to right would otherwise lose a stretch by zooming in.
  const fixed = viewport.target.start + (page.mode === modes.events ? 0 : viewport.target.span / 2);
  viewport.zoom(factor, viewport.holds(position) && page.mode !== modes.events ? position : fixed, GLIDE);
}

listenToKeys({
  ...Object.fromEntries(Object.keys(modes).map((name) => [name, () => enter(name)])),
  number(digit) {
    const entry = page.state.classes[keysOf(page.state.classes).indexOf(digit)];
    if (!entry) toast(`There is no class ${digit} yet. Press N to name one.`);
    else if (page.selection || page.mode === modes.events) page.mode.label(entry.name);
    else toast("Click or drag to select something first");
  },
  nextClass() {
    const names = subjects().map(({ name }) => name);
    if (!page.mode.hasSubject || !names.length) return;
    page.subject = names[(names.indexOf(page.subject) + 1) % names.length];
    page.setState(page.state);
    page.mode.subjectChanged();
  },
  nothingElse: () => (page.mode === modes.events ? page.mode.nothingElse() : toast("Press M to mark events first")),
  async remove() {
    const { start, end } = page.selection ?? {};
    if (page.selection && (await page.change("remove", { start, end }))) toast("Removed");
  },
  async undo() {
    const { undone } = (await page.change("undo")) ?? {};
    if (!undone) return;
    toast(`Undone: ${undone.text}`);
    page.mode.undone(undone);
  },
  play() {
    const [start, end] = [Math.floor(viewport.start), Math.min(recording.length, Math.ceil(viewport.start + viewport.span))];
    const { selection, cursor } = page;
    if (page.playhead !== null) return page.pauseAt(Math.min(recording.length - 1, Math.floor(page.playhead)));
    if (cursor === null || !viewport.holds(cursor)) return player.play(selection ?? { start, end });
    player.play({ start: cursor, end: selection?.start <= cursor && cursor + 1 < selection.end ? selection.end : end });
  },
  dismiss() {
    showError(null);
    lanes?.togglePanel(false);
    if (page.mode === modes.events) page.setSelection(null);
  },
  accept: () => page.mode.accept(),
  reject: () => page.mode.reject(),
  skip: () => page.mode.skip(),
  question: () => page.mode.next(),
  name: () => classList.open(),
  run: () => page.change("run"),
  help: () => (byId("help").open ? byId("help").close() : byId("help").showModal()),
  earlier: () => player.video?.nudge(-1),
  later: () => player.video?.nudge(1),
  larger: () => document.body.classList.toggle("larger"),
  channels: () => lanes?.togglePanel(),
  lanesBefore: () => lanes?.turnPage(-1),
  lanesAfter: () => lanes?.turnPage(1),
  moreGain: () => lanes?.amplify(1),
  lessGain: () => lanes?.amplify(-1),
  focus: () => page.focus(),
  whole: () => viewport.show(0, recording.length, GLIDE),
  left: () => page.mode.arrow(-1),
  right: () => page.mode.arrow(1),
  zoomIn: () => zoom(0.5),
  zoomOut: () => zoom(2),
  frameBefore: () => page.mode.stepFrames(-1),
  frameAfter: () => page.mode.stepFrames(1),
  segmentBefore: () => page.mode.stepSegments(-1),
  segmentAfter: () => page.mode.stepSegments(1),
});

listenToStage(page, (...selection) => page.select(...selection), (how) => page.mode.selected(how), (position) => page.mode.pointed(position));
listenToOverview(page);
byId("close-help").onclick = () => byId("help").close();
lanes?.addEventListener("change", () => modes.candidates.redraw());

// Events are first marked, since a suggestion would hardly ever fall on one.
const unmarked = state.background !== null && !state.classes.some((entry) => entry.frames);
enter(unmarked ? "events" : "suggestions");
