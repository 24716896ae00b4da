// Holds the page's state, and carries out what the person asks for.

import { Conflict, Unreachable, coalesced, get, post, tab } from "./api.js";
import { ClassList, keysOf } from "./classes.js";
import { listenToKeys } from "./keys.js";
import { Overview } from "./overview.js";
import { chip, showProgress, showQuestion, showRecording } from "./panels.js";
import { playerOf } from "./players.js";
import { listenToOverview, listenToStage } from "./pointer.js";
import { signalOf } from "./signal.js";
import { Stage } from "./stage.js";
import { byId, showError, toast } from "./text.js";
import { Viewport, clamp } from "./viewport.js";

const POLL_MS = 1000;
const GLIDE = { glide: true };

const [recording, state] = await Promise.all([get("recording"), get("state", { tab })]).catch((error) => {
  showError(error);
  throw error;
});
showRecording(recording);

// A selection has a start, an end, the position that stands for it, and whether it was suggested.
const viewport = new Viewport(recording.length);
const page = { recording, state, viewport, signal: signalOf(recording), selection: null, playhead: null };
const stage = (page.stage = new Stage(page, showError));
const overview = (page.overview = new Overview(page, showError));
const player = playerOf(page, movePlayhead, showError);
const classList = new ClassList({ label, rename });
let [busy, unsaved, changesBegun] = [false, false, 0];
let seen = state.revision; // when the selection was made: later answers of other tabs are not overwritten

const describeSelection = coalesced(async () => {
  const { selection } = page;
  const place = selection && (await get("place", { start: selection.start, end: selection.end }));
  if (selection === page.selection) showQuestion(page, place);
}, showError);

function movePlayhead(position) {
  page.playhead = position;
  byId("play-text").textContent = position === null ? "Play" : "Stop";
  stage.redraw();
}

function setSelection(selection) {
  page.selection = selection;
  seen = page.state.revision;
  player?.stop();
  describeSelection();
  stage.redraw();
  overview.mark();
  stage.canvas.dataset.selection = JSON.stringify(selection);
}

function select(start, end) {
  setSelection({ start, end, position: Math.floor((start + end - 1) / 2), suggested: false });
}

// With enough on each side to see what sets the selection apart.
function focus() {
  if (!page.selection) return;
  const { start, end } = page.selection;
  const least = recording.signal.kind === "pictures" ? 9 : Math.max(60, 8 * page.state.window);
  viewport.centre((start + end) / 2, Math.max(2.5 * (end - start), least), GLIDE);
}

function suggest(stretch, { play = true } = {}) {
  const [position, start, end] = stretch ?? [];
  setSelection(stretch && { position, start, end, suggested: true });
  focus();
  if (stretch && play && byId("autoplay").checked) player?.play(page.selection);
}

function setState(next) {
  const changed = next.revision !== page.state.revision;
  page.state = next;
  classList.show(next.classes);
  showProgress(page, unsaved);
  if (!changed) return;
  stage.reload();
  overview.reload();
  describeSelection();
}

// One change at a time: a key pressed meanwhile would be meant for a stretch not yet shown.
async function change(name, content, then = () => {}) {
  if (busy) return false;
  const { selection } = page;
  const shown = selection?.suggested ? [selection.position, selection.start, selection.end] : null;
  changesBegun++;
  document.body.classList.toggle("busy", (busy = true));
  try {
    const next = await post(name, { shown, seen, ...content });
    unsaved = false;
    showError(null);
    setState(next);
    then(next, selection === page.selection);
    seen = next.revision;
    return true;
  } catch (error) {
    if (error instanceof Conflict) {
      setState(await get("state", { tab }).catch(() => page.state));
      select(content.start, content.end);
    }
    unsaved = error instanceof Unreachable || error.message.startsWith("Not saved");
    showError(error);
    showProgress(page, unsaved);
    return false;
  } finally {
    document.body.classList.toggle("busy", (busy = false));
  }
}

async function label(name) {
  if (!page.selection) return rename(null, name);
  const { position, suggested } = page.selection;
  // The ends of a suggestion are a guess, and only its middle is sure.
  const { start, end } = suggested ? { start: position, end: position + 1 } : page.selection;
  return change("label", { start, end, name }, (next, unmoved) => {
    toast("Saved as ", chip(next.classes, next.labelled));
    if (suggested && unmoved) suggest(next.suggestion);
  });
}

function rename(old, name) {
  return change("class", { old, new: name });
}

function undo() {
  change("undo", {}, ({ undone: { text, shown, start, end } }) => {
    toast(`Undone: ${text}`);
    if (shown) suggest(shown, { play: false });
    else if (start < end) reveal(start, end);
    askForFirstClass();
  });
}

function askForFirstClass() {
  if (!page.state.classes.length) setTimeout(() => classList.open());
}

function reveal(start, end) {
  select(start, end);
  if (!viewport.holds(start) || !viewport.holds(end)) {
    viewport.centre((start + end) / 2, Math.max(viewport.target.span, 1.3 * (end - start)), GLIDE);
  }
}

function stepFrames(by) {
  const from = page.selection?.position ?? Math.floor(viewport.start + viewport.span / 2);
  const position = clamp(from + by, 0, recording.length - 1);
  reveal(position, position + 1);
}

async function stepSegments(by) {
  const { start, end } = page.selection ?? { start: 0, end: 0 };
  const position = clamp(by < 0 ? start - 1 : end, 0, recording.length - 1);
  const view = await get("view", { start: position, end: position + 1, columns: 1 }).catch(showError);
  if (view?.predicted.length) reveal(...view.predicted[0]);
}

function zoom(factor) {
  const middle = viewport.target.start + viewport.target.span / 2;
  const position = (page.selection?.position ?? -1) + 0.5;
  viewport.zoom(factor, viewport.holds(position) ? position : middle, GLIDE);
}

listenToKeys({
  number(digit) {
    const entry = page.state.classes[keysOf(page.state.classes).indexOf(digit)];
    if (entry && page.selection) label(entry.name);
    else if (entry) toast("Click or drag to select something first");
    else toast(`There is no class ${digit} yet. Press N to name one.`);
  },
  skip() {
    if (!page.selection?.suggested) return suggest(page.state.suggestion);
    change("skip", { position: page.selection.position }, (next, unmoved) => {
      toast("Skipped");
      if (unmoved) suggest(next.suggestion);
    });
  },
  remove() {
    const { start, end } = page.selection ?? {};
    if (page.selection) change("remove", { start, end }, () => toast("Removed"));
  },
  undo,
  focus,
  name: () => classList.open(),
  suggestion: () => (page.selection?.suggested ? focus() : suggest(page.state.suggestion)),
  run: () => change("run"),
  play: () => player?.toggle(page.selection),
  help: () => (byId("help").open ? byId("help").close() : byId("help").showModal()),
  dismiss: () => showError(null),
  whole: () => viewport.show(0, recording.length, GLIDE),
  left: () => viewport.pan(-0.25, GLIDE),
  right: () => viewport.pan(0.25, GLIDE),
  zoomIn: () => zoom(0.5),
  zoomOut: () => zoom(2),
  frameBefore: () => stepFrames(-1),
  frameAfter: () => stepFrames(1),
  segmentBefore: () => stepSegments(-1),
  segmentAfter: () => stepSegments(1),
});

listenToStage(page, select, askForFirstClass);
listenToOverview(page);
byId("fit").addEventListener("change", stage.redraw);

// Other tabs and processes answer too. The selection stays, so that a key labels what is shown.
let [pollFailure, changesPolled] = [null, 0];

async function poll() {
  const begun = changesBegun;
  try {
    // The server measures the agreement for a poll, which would slow a run of quick answers.
    const answering = busy || changesPolled !== begun;
    changesPolled = begun;
    const next = answering || document.hidden ? null : await get("state", { tab });
    if (next && pollFailure) showError((pollFailure = null));
    if (next && begun === changesBegun && JSON.stringify(next) !== JSON.stringify(page.state)) setState(next);
  } catch (error) {
    if (error.message !== pollFailure?.message) showError(error);
    pollFailure = error;
  }
  setTimeout(poll, POLL_MS);
}

setState(state);
suggest(state.suggestion, { play: false });
askForFirstClass();
setTimeout(poll, POLL_MS);
