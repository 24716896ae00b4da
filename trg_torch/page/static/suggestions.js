// The page asks about the stretch that is most worth labelling.

import { Mode } from "./mode.js";
import { toast } from "./text.js";

export class Suggestions extends Mode {
  hasSubject = false;
  summed = false;

  next() {
    this.#show(this.page.state.suggestion);
    this.page.autoplay();
  }

  question(labelled) {
    const { selection, epochs } = this.page;
    if (!selection) return { heading: ["Nothing is left to suggest. Click or drag to label more."], actions: [] };
    if (!selection.suggested) return super.question(labelled);
    const what = epochs?.name(selection) ?? `the marked ${selection.end - selection.start > 1 ? "stretch" : "frame"}`;
    return { heading: [`What is ${what}?`], actions: ["skip"] };
  }

  // The ends of a suggestion are a guess, and only its middle is sure.
  async label(name) {
    const { position, suggested } = this.page.selection ?? {};
    if (!suggested) return super.label(name);
    return this.#answer("label", { start: position, end: position + 1, name });
  }

  async skip() {
    const { position, suggested } = this.page.selection ?? {};
    if (!suggested) this.next();
    else if (await this.#answer("skip", { position })) toast("Skipped");
  }

  undone(step) {
    if (step.shown) this.#show(step.shown);
    else super.undone(step);
  }

  // A key that is pressed meanwhile would be meant for a stretch not yet shown.
  async #answer(change, content) {
    const { page } = this;
    const { selection } = page;
    if (page.busy) return null;
    const next = await this.save(change, { ...content, shown: [selection.position, selection.start, selection.end] });
    if (next && page.mode === this && selection === page.selection) this.next();
    return next;
  }

  #show(stretch) {
    const [position, start, end] = stretch ?? [];
    this.page.setSelection(stretch && { position, start, end, suggested: true });
    this.page.focus();
  }
}
