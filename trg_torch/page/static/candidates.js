// The best candidates of a class stand side by side, and each is accepted or rejected.

import { get } from "./api.js";
import { Card, showGallery } from "./gallery.js";
import { Mode } from "./mode.js";
import { chip } from "./panels.js";
import { showError } from "./text.js";

const CARDS = 6;

export class Candidates extends Mode {
  #cards = [];
  #chosen = null;

  get arrows() {
    return this.#chosen ? "Card" : super.arrows;
  }

  next() {
    const { page } = this;
    return page.meanwhile(async () => {
      const { subject } = page;
      const { candidates } = await get("candidates", { label: page.numberOf(subject), count: CARDS });
      if (page.mode !== this || page.subject !== subject) return;
      // All have one scale, unless one is too long for it.
      const lengths = candidates.map(({ start, end }) => end - start).sort((one, two) => one - two);
      const span = Math.max(page.recording.signal.kind === "pictures" ? 9 : 40, 3 * lengths[lengths.length >> 1]);
      const choose = (card, position) => this.#choose(card, position);
      this.#cards = candidates.map((candidate) => new Card(page, candidate, span, choose, showError));
      showGallery(this.#cards);
      this.#choose(this.#cards[0]);
    });
  }

  leave() {
    [this.#cards, this.#chosen] = [[], null];
    showGallery(null);
  }

  redraw() {
    this.#cards.forEach((card) => card.reload());
  }

  question(labelled) {
    const { subject, selection } = this.page;
    if (this.#chosen) return { heading: ["Is this ", this.subjectChip, "?"], actions: ["accept", "reject", "skip", "nextClass"] };
    if (selection) return super.question(labelled);
    if (!subject) return { heading: ["There are no candidates before the first labels"], actions: [] };
    return { heading: ["No candidate is left for ", this.subjectChip], actions: ["nextClass"], hint: "Each of its segments has a label, or has been asked about." };
  }

  // Its ends are the model's guess, and would teach it its own errors. So only the middle half is
  // labelled, unless the ends were dragged.
  label(name) {
    if (!this.#chosen) return super.label(name);
    const { start, end, candidate } = this.#chosen;
    const redrawn = start !== candidate.start || end !== candidate.end;
    const [cut, judged] = [redrawn ? 0 : (end - start) >> 2, [candidate.start, candidate.end]];
    return this.#answer(name, () => {
      this.page.selection.segment = { start: candidate.start, end: candidate.end, name };
      if (redrawn && name === this.page.subject) return this.saveBorders();
      return this.save("label", { start: start + cut, end: end - cut, name, judged });
    });
  }

  accept() {
    if (this.#chosen) this.label(this.page.subject);
  }

  reject() {
    this.#answer("rejected", (card) => this.saveRejection(card.candidate));
  }

  skip() {
    this.#answer("skipped", ({ candidate: { start, end } }) => this.page.change("pass", { start, end }));
  }

  arrow(by) {
    if (this.#chosen) this.#choose(this.#cards.at((this.#cards.indexOf(this.#chosen) + by) % this.#cards.length));
    else super.arrow(by);
  }

  stepFrames(by) {
    this.arrow(by);
  }

  stepSegments(by) {
    this.arrow(by);
  }

  undone({ start, end }) {
    const card = this.#cards.find((each) => each.answered && each.start < end && each.end > start);
    card?.setVerdict(null);
    if (card) this.#choose(card);
    else this.next();
  }

  // The other cards are in view already, so the next key need not wait for the learner.
  async #answer(verdict, save) {
    const [card, cards, { page }] = [this.#chosen, this.#cards, this];
    if (!card || (page.busy && cards.every((each) => each.answered))) return null;
    const [saving, number, place] = [save(card), page.numberOf(verdict), cards.indexOf(card)];
    card.setVerdict(number < 0 ? verdict : chip(page.state.classes, number));
    const open = [...cards.slice(place), ...cards].find((each) => !each.answered);
    if (open) this.#choose(open);
    const next = await saving;
    if (cards !== this.#cards) return next;
    if (!next) card.setVerdict(null);
    if (!next) this.#choose(cards.find((each) => !each.answered));
    else if (!open) await this.next();
    return next;
  }

  #choose(card, position) {
    this.#chosen = card ?? null;
    this.#cards.forEach((each) => each.node.classList.toggle("chosen", each === card));
    if (!card) return this.page.setSelection(null);
    this.page.select(card.start, card.end, { position });
    this.page.focus();
    if (position === undefined) this.page.autoplay();
  }
}
