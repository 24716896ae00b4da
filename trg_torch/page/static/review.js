// The segments of a class are checked one by one, from the least sure.

import { get } from "./api.js";
import { Mode } from "./mode.js";

export class Review extends Mode {
  #rank = 0;
  #left = 0;
  #segment = null;

  // Whether the selection is the segment in question, with its borders moved or not.
  get #asking() {
    return Boolean(this.#segment) && this.page.selection?.segment === this.#segment;
  }

  subjectChanged() {
    this.#rank = 0;
    this.next();
  }

  next() {
    const { page } = this;
    return page.meanwhile(async () => {
      const name = page.subject;
      const { segment, rank, left } = await get("review", { label: page.numberOf(name), rank: this.#rank });
      if (page.mode !== this || page.subject !== name) return;
      [this.#rank, this.#left, this.#segment] = [rank, left, segment && { start: segment.start, end: segment.end, name }];
      if (!segment) return page.setSelection(null);
      page.select(segment.start, segment.end, { segment: this.#segment });
      // A segment that came out too short is seen with room for one of the usual length.
      page.focus(Math.min(2.5 * page.state.classes[page.numberOf(name)].median, 10 * (segment.end - segment.start)));
      page.autoplay();
    });
  }

  question(labelled) {
    const { selection, subject } = this.page;
    if (this.#asking) {
      const heading = [this.subjectChip, ` ${this.#rank + 1} of ${this.#left} to check`];
      return { heading, actions: ["accept", ...(this.background ? ["reject"] : []), "skip", "nextClass"] };
    }
    if (selection) {
      const { heading, actions } = super.question(labelled);
      return { heading, actions: selection.segment ? ["accept", ...actions] : actions };
    }
    if (!subject) return { heading: ["There is nothing to review before the first labels"], actions: [] };
    return { heading: ["No ", this.subjectChip, " is left to check"], actions: ["nextClass"] };
  }

  tag(selection) {
    if (!this.#asking) return super.tag(selection);
    const moved = selection.start !== this.#segment.start || selection.end !== this.#segment.end;
    return { text: moved ? "A accepts these borders" : "Drag a border if it is wrong" };
  }

  label(name) {
    if (!this.#asking) return super.label(name);
    const { start, end } = this.page.selection;
    return name === this.#segment.name ? this.accept() : this.#answer(() => this.save("label", { start, end, name, judged: [start, end] }));
  }

  accept() {
    if (this.#asking) return this.#answer(() => this.saveBorders());
    return this.page.selection?.segment && this.saveBorders();
  }

  reject() {
    this.#answer(() => this.saveRejection(this.#segment));
  }

  skip() {
    this.#answer(() => this.page.change("pass", { start: this.#segment.start, end: this.#segment.end }));
  }

  stepSegments(by) {
    this.#rank += by;
    this.next();
  }

  undone() {
    this.next();
  }

  async #answer(save) {
    if (!this.#asking || this.page.busy) return null;
    const next = await save();
    if (next && this.#asking) await this.next();
    return next;
  }
}
