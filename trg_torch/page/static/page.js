// Holds the page's state: the selection, the view, and the changes on their way to trg-label.

import { Conflict, Unreachable, coalesced, get, post, tab } from "./api.js";
import { Epochs } from "./epochs.js";
import { filmSignal } from "./film.js";
import { Lanes } from "./lanes.js";
import { Overview } from "./overview.js";
import { setBackground, setGutter } from "./paint.js";
import { showProgress, showQuestion } from "./panels.js";
import { Player } from "./player.js";
import { soundSignal } from "./spectrogram.js";
import { Stage } from "./stage.js";
import { byId, showError } from "./text.js";
import { traceSignal } from "./traces.js";
import { Viewport } from "./viewport.js";

export const GLIDE = { glide: true };
const POLL_MS = 1000;
const WIDEST_GUTTER = 0.3; // of the stage

// Its `signal` draws the recording on a plot, which has left, top, width, height and x(frame). It has
// `load`, which makes a reply ready to draw, `draw`, `name` for the gutter, and maybe a `query`.
export class Page extends EventTarget {
  // { start, end, position } with the frame that stands for it, whether it was `suggested`, and the
  // `segment` { start, end, name } that it was before its borders were moved.
  selection = null;
  playhead = null;
  cursor = null; // the frame that is shown in place of the selection's, after a pause
  mode = null;
  subject = null; // the name of the class that is being marked or looked through
  #seen; // the revision at which the selection was made: later answers of other tabs are not overwritten
  #describe;
  #described = {}; // a selection, and what trg-label last said of its place
  #changes = Promise.resolve();
  #begun = 0;
  #waiting = 0;
  #failures = 0;
  #unsaved = false;
  #touched = false; // nothing plays before that

  constructor(recording, state, preferences) {
    super();
    const { signal, length, epochs } = recording;
    Object.assign(this, { recording, state, viewport: new Viewport(length), epochs: epochs && new Epochs(epochs) });
    this.lanes = signal.kind === "traces" ? new Lanes(recording, preferences.channels, showError) : null;
    this.signal = this.lanes ? traceSignal(signal, this.lanes) : signal.kind === "sound" ? soundSignal(signal) : filmSignal(signal, length);
    this.stage = new Stage(this, showError);
    this.overview = new Overview(this, showError);
    this.player = new Player(this, preferences.offsets, (position) => this.#movePlayhead(position), showError);
    this.#describe = coalesced(() => this.#describeSelection(), showError);
    this.#seen = state.revision;
    this.lanes?.addEventListener("change", () => this.#layOut());
    this.viewport.addEventListener("aim", () => this.selection || this.player.rest());
    new ResizeObserver(() => this.#layOut()).observe(byId("stage-box"));
    for (const name of ["keydown", "pointerdown"]) addEventListener(name, () => (this.#touched = true), true);
    setTimeout(() => this.#poll(null, 0), POLL_MS);
  }

  get busy() {
    return this.#waiting > 0;
  }

  numberOf(name) {
    return this.state.classes.findIndex((entry) => entry.name === name);
  }

  select(start, end, more = {}) {
    [start, end] = this.epochs?.around(start, end) ?? [start, end];
    this.setSelection({ start, end, suggested: false, ...more, position: more.position ?? Math.floor((start + end - 1) / 2) });
  }

  setSelection(selection) {
    [this.selection, this.cursor] = [selection, null];
    this.#seen = this.state.revision;
    this.player.stop();
    this.ask();
    this.stage.redraw();
    this.overview.mark();
    this.stage.canvas.dataset.selection = JSON.stringify(selection);
  }

  // The question is put at once, and the facts beneath it follow.
  ask() {
    showQuestion(this, this.#described.selection === this.selection ? this.#described.place : null);
    this.#describe();
  }

  // With enough on each side to see what sets the selection apart. An epoch nearly fills the view.
  focus(usual = 0) {
    if (!this.selection) return;
    const { start, end } = this.selection;
    const least = this.recording.signal.kind === "pictures" ? 9 : Math.max(60, this.epochs ? 0 : 8 * this.state.window);
    this.viewport.centre((start + end) / 2, Math.max((this.epochs ? 1.3 : 2.5) * (end - start), least, usual), GLIDE);
  }

  reveal(start, end, more) {
    this.select(start, end, more);
    const [{ viewport }, { start: first, end: last }] = [this, this.selection];
    if (this.epochs || !viewport.holds(first) || !viewport.holds(last)) {
      viewport.centre((first + last) / 2, Math.max(viewport.target.span, 1.3 * (last - first)), this.epochs ? {} : GLIDE);
    }
  }

  pauseAt(position) {
    this.cursor = position;
    this.player.stop();
  }

  autoplay() {
    if (this.selection && this.#touched && byId("autoplay").checked) this.player.play(this.selection);
  }

  setState(next) {
    const changed = next.revision !== this.state.revision;
    this.state = next;
    setBackground(next.background);
    this.dispatchEvent(new Event("state"));
    showProgress(this, this.#unsaved);
    this.ask();
    if (!changed) return;
    this.stage.reload();
    this.overview.reload();
  }

  // Resolves to the new state, or to null. Changes take turns, and a failure drops those behind it.
  change(name, content = {}) {
    const failures = this.#failures;
    this.#begun++;
    this.#count(1);
    const sent = this.#changes.then(() => (failures === this.#failures ? this.#send(name, content) : null));
    return (this.#changes = sent.finally(() => this.#count(-1)));
  }

  // Holds back the keys that answer, while what they would answer is not yet shown.
  async meanwhile(work) {
    this.#count(1);
    return work().catch(showError).finally(() => this.#count(-1));
  }

  #count(by) {
    document.body.classList.toggle("busy", (this.#waiting += by) > 0);
  }

  async #send(name, content) {
    try {
      const next = await post(name, { seen: this.#seen, ...content });
      this.#unsaved = false;
      showError(null);
      this.setState(next);
      this.#seen = next.revision;
      return next;
    } catch (error) {
      this.#failures++;
      if (error instanceof Conflict) this.setState(await get("state", { tab }).catch(() => this.state));
      const movedOn = content.end && !(this.selection?.start <= content.start && content.start < this.selection.end);
      if (error instanceof Conflict || movedOn) this.reveal(content.start, content.end);
      this.#unsaved = error instanceof Unreachable || error.message.startsWith("Not saved");
      showError(error);
      showProgress(this, this.#unsaved);
      return null;
    }
  }

  async #describeSelection() {
    const { selection } = this;
    const place = selection && (await get("place", { start: selection.start, end: selection.end }));
    if (selection !== this.selection) return;
    this.#described = { selection, place };
    showQuestion(this, place);
  }

  #movePlayhead(position) {
    this.playhead = position;
    if (position !== null) this.cursor = null;
    byId("play-text").textContent = position === null ? "Play" : "Pause";
    this.stage.redraw();
  }

  #layOut() {
    const width = byId("stage-box").clientWidth;
    if (width) setGutter(Math.min(this.signal.widestName?.() ?? 0, WIDEST_GUTTER * width));
    for (const part of [this.stage, this.overview]) part.reload();
    this.overview.mark();
  }

  // Other tabs and processes answer too. The selection stays, so that a key labels what is shown.
  async #poll(failure, polled) {
    const begun = this.#begun;
    try {
      // The server measures the agreement for a poll, which would slow a run of quick answers.
      const next = this.busy || polled !== begun || document.hidden ? null : await get("state", { tab });
      if (next && failure) showError((failure = null));
      if (next && begun === this.#begun && JSON.stringify(next) !== JSON.stringify(this.state)) this.setState(next);
    } catch (error) {
      if (error.message !== failure?.message) showError(error);
      failure = error;
    }
    setTimeout(() => this.#poll(failure, begun), POLL_MS);
  }
}
