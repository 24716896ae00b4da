// What the ways of labelling have in common. Each of the four overrides what it does differently.

import { get } from "./api.js";
import { GLIDE } from "./page.js";
import { chip } from "./panels.js";
import { showError, toast } from "./text.js";
import { clamp } from "./viewport.js";

export class Mode {
  hasSubject = true; // it is about one class at a time
  summed = true; // the summary is shown beside it

  constructor(page) {
    this.page = page;
  }

  get arrows() {
    return this.page.epochs ? "Epoch" : "Pan";
  }

  get subjectChip() {
    return chip(this.page.state.classes, this.page.numberOf(this.page.subject));
  }

  get background() {
    const { classes, background } = this.page.state;
    return classes[background]?.name;
  }

  enter() {
    this.next();
  }

  // Goes to its question.
  next() {}
  leave() {}
  accept() {}
  reject() {}
  skip() {}
  selected() {}
  pointed() {}

  subjectChanged() {
    this.next();
  }

  // The heading, the buttons and maybe a hint, for a selection that has the classes `labelled`.
  question(labelled) {
    const { selection, state, epochs } = this.page;
    const what = epochs?.name(selection) ?? (selection.end - selection.start > 1 ? "the selected span" : "the selected frame");
    const several = what.startsWith("epochs");
    if (!labelled.length) return { heading: [`What ${several ? "are" : "is"} ${what}?`], actions: ["question"] };
    const chips = labelled.slice(0, 3).flatMap((index) => [" ", chip(state.classes, index)]);
    const heading = [`${what[0].toUpperCase()}${what.slice(1)} ${several ? "have" : "has"} the label`, ...chips];
    return { heading, actions: ["remove", "question"] };
  }

  // What is written over the selection, and whether only its middle frame is meant.
  tag({ start, end, suggested }) {
    const { epochs } = this.page;
    if (epochs) return { text: `Your answer labels ${epochs.name({ start, end }).split(" of ")[0]}` };
    const single = suggested || end - start === 1;
    return { single, text: `Your answer labels this ${single ? "frame" : "span"}` };
  }

  // Resolves to whether it was saved. After an epoch comes the next, without waiting for the learner.
  async label(name) {
    const { page } = this;
    if (!page.selection) return page.change("class", { new: name });
    const { start, end } = page.selection;
    const saving = this.save("label", { start, end, name });
    if (page.epochs && end < page.recording.length) page.reveal(end, end + 1);
    return saving;
  }

  async save(change, content) {
    const next = await this.page.change(change, content);
    if (next && content.name) toast("Saved as ", chip(next.classes, next.labelled ?? this.page.numberOf(content.name)));
    return next;
  }

  // Saves the selected segment with the borders that it has now.
  saveBorders() {
    const { start, end, segment } = this.page.selection;
    const kept = start < segment.end && end > segment.start;
    return this.save(kept ? "borders" : "label", { start, end, name: segment.name, was: [segment.start, segment.end] });
  }

  // Without a background, a label cannot say what a stretch is not.
  async saveRejection({ start, end }) {
    const name = this.background;
    if (name && name !== this.page.subject) return this.save("label", { start, end, name, judged: [start, end] });
    toast("Not asked again. To teach the model, press the number of the right class instead.");
    return this.page.change("pass", { start, end });
  }

  undone({ start, end }) {
    if (start < end) this.page.reveal(start, end);
  }

  arrow(by) {
    if (this.page.epochs) this.stepFrames(by);
    else this.page.viewport.pan(0.25 * by, GLIDE);
  }

  stepFrames(by) {
    const { selection, viewport, recording, epochs } = this.page;
    let position = (selection?.position ?? Math.floor(viewport.start + viewport.span / 2)) + by;
    if (epochs && selection) position = by < 0 ? selection.start - 1 : selection.end;
    position = clamp(position, 0, recording.length - 1);
    this.page.reveal(position, position + 1);
  }

  async stepSegments(by) {
    const { page } = this;
    const { start, end } = page.selection ?? { start: 0, end: 0 };
    const position = clamp(by < 0 ? start - 1 : end, 0, page.recording.length - 1);
    const view = await get("view", { start: position, end: position + 1, columns: 1 }).catch(showError);
    const [first, last, index] = view?.predicted[0] ?? [];
    if (last) page.reveal(first, last, { segment: { start: first, end: last, name: page.state.classes[index].name } });
  }
}
