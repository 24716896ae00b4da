// Which frames are in view. Frame i reaches from i to i + 1.

const FEWEST_FRAMES = 6;
const GLIDE_MS = 220;

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

// `target` is where the view is heading, and `start` and `span` are where it is now.
export class Viewport extends EventTarget {
  #glide;

  constructor(length) {
    super();
    Object.assign(this, { length, start: 0, span: length, target: { start: 0, span: length } });
  }

  show(start, span, { glide = false } = {}) {
    span = this.#allowed(span);
    const to = (this.target = { start: clamp(start, 0, this.length - span), span });
    const from = { start: this.start, span: this.span };
    const began = performance.now();
    // A far jump would only flicker past.
    const apart = Math.abs(to.start + span / 2 - from.start - from.span / 2);
    glide &&= apart < 2 * Math.max(span, from.span);
    glide &&= !matchMedia("(prefers-reduced-motion: reduce)").matches;
    const move = () => {
      const done = glide ? 1 - (1 - Math.min(1, (performance.now() - began) / GLIDE_MS)) ** 3 : 1;
      this.start = from.start + (to.start - from.start) * done;
      this.span = from.span + (to.span - from.span) * done;
      if (done < 1) this.#glide = requestAnimationFrame(move);
      this.dispatchEvent(new Event("move"));
    };
    cancelAnimationFrame(this.#glide);
    move();
    this.dispatchEvent(new Event("aim"));
  }

  centre(position, span, options) {
    this.show(position - this.#allowed(span) / 2, span, options);
  }

  // The frame `about` keeps its place on the screen.
  zoom(factor, about, options) {
    const { start, span } = this.target;
    const next = this.#allowed(span * factor);
    this.show(about - ((about - start) * next) / span, next, options);
  }

  pan(share, options) {
    this.show(this.target.start + share * this.target.span, this.target.span, options);
  }

  holds(position) {
    return position >= this.target.start && position <= this.target.start + this.target.span;
  }

  #allowed(span) {
    return Math.min(Math.max(span, FEWEST_FRAMES), this.length);
  }
}
