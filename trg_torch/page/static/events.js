// A person goes through the recording a view at a time, and marks the events in it.

import { get } from "./api.js";
import { Mode } from "./mode.js";
import { GLIDE } from "./page.js";
import { counted, duration, toast } from "./text.js";

const FIRST_VIEW_FRAMES = { traces: 3000, sound: 1500, pictures: 200 };
const OVERLAP = 0.08; // of the view, so that an event on its edge is seen whole
const LEAST_GAP = 0.05; // of the view

export class Events extends Mode {
  #span = null; // of the view, as it was left
  #closing = false;

  get arrows() {
    return "Pan";
  }

  next() {
    return this.#goOn(0, this.page.viewport.target.span);
  }

  enter() {
    const { signal, length } = this.page.recording;
    return this.#goOn(0, this.#span ?? Math.min(FIRST_VIEW_FRAMES[signal.kind], length / 4));
  }

  leave() {
    this.#span = this.page.viewport.target.span;
  }

  subjectChanged() {
    this.page.ask();
  }

  question(labelled) {
    const { subject, state, recording, selection } = this.page;
    const { instant } = state;
    const length = instant && (recording.rate ? duration(instant / recording.rate) : counted(instant, "frame"));
    const open = selection?.segment && !labelled.includes(this.page.numberOf(selection.segment.name));
    return {
      heading: subject ? ["Mark every ", this.subjectChip] : ["Press N to name the events"],
      actions: ["nothingElse", ...(open ? ["accept"] : labelled.length ? ["remove"] : [])],
      hint: `Drag over an event, or click its instant${length ? `, which stands for ${length}` : ""}.`,
    };
  }

  tag({ start, end, segment }) {
    return { single: end - start === 1, text: segment?.name ?? "Selection" };
  }

  // A class is chosen for the marks to come. A stretch that waited for its name gets it.
  async label(name) {
    const { page } = this;
    if (page.selection && !page.selection.segment && !page.subject) return this.#mark(name);
    if (page.numberOf(name) < 0 && !(await page.change("class", { new: name }))) return false;
    page.subject = page.state.classes[page.numberOf(name)]?.name ?? page.state.classes.at(-1).name;
    page.setSelection(null); // or the next mark, if it begins at this one's end, would move that
    page.setState(page.state);
    return true;
  }

  selected(how) {
    if (how === "edge") this.accept();
    else if (how !== "run" && this.page.subject) this.#mark(this.page.subject);
  }

  // The video follows the pointer, and Space plays from there.
  pointed(position) {
    if (this.page.player.plays && this.page.playhead === null) this.page.pauseAt(position);
  }

  accept() {
    const { selection } = this.page;
    if (!selection?.segment) return;
    this.saveBorders();
    selection.segment = { ...selection.segment, start: selection.start, end: selection.end };
  }

  arrow(by) {
    this.page.viewport.pan(0.25 * by, GLIDE);
  }

  undone({ start, end }) {
    const { viewport } = this.page;
    this.page.setSelection(null);
    if (start < end && !viewport.holds((start + end) / 2)) viewport.centre((start + end) / 2, viewport.target.span);
  }

  // Marks that are still being saved come first. A second press would be for a view not yet shown.
  async nothingElse() {
    const [start, end] = this.#framesInView();
    if (start >= end) return toast("No whole epoch is in view");
    if (this.#closing) return;
    this.#closing = true;
    const saved = await this.page.change("nothing-else", { start, end });
    if (saved && this.page.mode === this) await this.#goOn(end, this.page.viewport.target.span);
    this.#closing = false;
  }

  // Only the frames, or the epochs, that lie wholly in it.
  #framesInView() {
    const { viewport, recording, epochs } = this.page;
    const { start, span } = viewport.target;
    const [first, last] = [Math.max(0, Math.ceil(start - 1e-6)), Math.min(recording.length, Math.floor(start + span + 1e-6))];
    if (!epochs) return [first, last];
    const [before, after] = [epochs.around(first, first + 1), epochs.around(last - 1, last)];
    return [before[before[0] < first ? 1 : 0], after[after[1] > last ? 0 : 1]];
  }

  #mark(name) {
    const { selection } = this.page;
    const { start, end } = selection;
    selection.segment = { start, end, name };
    return this.save("label", { start, end, name });
  }

  #goOn(position, span) {
    const { page } = this;
    page.setSelection(null);
    return page.meanwhile(async () => {
      const { start } = await get("unchecked", { position, least: Math.ceil(LEAST_GAP * span) });
      if (start === null) toast("The whole recording has been checked");
      else if (page.mode === this) page.viewport.show(start - OVERLAP * span, span);
    });
  }
}
