// Which channels are shown, in what order, how and at what gain; and the panel that sets that.

import { coalesced, post } from "./api.js";
import { byId, element } from "./text.js";
import { clamp } from "./viewport.js";

const [TRACE, SPECTRUM] = [1, 2];
const [LOWEST_LANE, SPECTRUM_PIXELS] = [17, 100]; // a spectrogram needs more height than a trace
const [GAIN_STEP, MOST_GAIN] = [Math.SQRT2, 1024];
const MOST_LISTED = 200;

export class Lanes extends EventTarget {
  first = 0; // the topmost lane in view
  #channels; // { channel, name, ways, gain }, in the order shown
  #inView = 1;
  #keep;

  // `kept.lanes` holds runs of neighbours that are shown alike, as [first, count, ways, gain].
  constructor({ signal, pose }, kept, onError) {
    super();
    const hidden = new Set(pose?.likelihoods);
    const plain = signal.channels.map((_, channel) => [channel, 1, hidden.has(channel) ? 0 : TRACE, 1]);
    const unpacked = (runs) =>
      runs.flatMap(([first, count, ways, gain]) =>
        signal.channels.slice(first, first + count).map(({ name }, i) => ({ channel: first + i, name, ways, gain })),
      );
    this.#channels = unpacked(kept?.lanes ?? plain);
    byId("fit").checked = Boolean(kept?.fit);
    byId("fit").onchange = () => this.#change(() => {});
    this.#keep = coalesced(() => post("channels", { lanes: this.#runs(), fit: byId("fit").checked }), onError);
    byId("channel-filter").addEventListener("input", () => this.#list());
    byId("show-listed").onclick = () => this.#change(() => this.#found.forEach((entry) => (entry.ways ||= TRACE)));
    byId("hide-listed").onclick = () => this.#change(() => this.#found.forEach((entry) => (entry.ways = 0)));
  }

  get all() {
    return this.#channels.flatMap((entry) =>
      [TRACE, SPECTRUM].filter((way) => entry.ways & way).map((way) => ({ ...entry, spectrum: way === SPECTRUM })),
    );
  }

  // Those that fit in a plot so high, each with its top and height within it.
  within(height) {
    const { all } = this;
    const weightOf = (lane) => (lane.spectrum ? clamp((SPECTRUM_PIXELS * all.length) / height, 1, SPECTRUM_PIXELS / LOWEST_LANE) : 1);
    const fitting = (lanes) => {
      let room = height / LOWEST_LANE;
      return lanes.filter((lane, i) => (room -= weightOf(lane)) >= 0 || !i);
    };
    const first = Math.min(this.first, all.length - fitting(all.toReversed()).length);
    const lanes = fitting(all.slice(first));
    const unit = height / lanes.reduce((sum, lane) => sum + weightOf(lane), 0);
    let bottom = 0;
    const placed = lanes.map((lane) => ({ ...lane, top: bottom, height: -bottom + (bottom += unit * weightOf(lane)) }));
    this.#inView = lanes.length;
    return Object.assign(placed, { first, of: all.length });
  }

  scroll(lanes) {
    const last = Math.max(0, this.all.length - this.#inView);
    this.first = clamp(Math.min(this.first, last) + lanes, 0, last);
    this.dispatchEvent(new Event("change"));
  }

  turnPage(by) {
    this.scroll(by * this.#inView);
  }

  amplify(steps, entries = this.#channels) {
    const louder = (gain) => Number(clamp(GAIN_STEP ** (Math.round(2 * Math.log2(gain)) + steps), 1 / MOST_GAIN, MOST_GAIN).toPrecision(2));
    this.#change(() => entries.forEach((entry) => (entry.gain = louder(entry.gain))));
  }

  togglePanel(open = byId("channels").hidden) {
    byId("channels").hidden = !open;
    this.#list();
  }

  get #found() {
    const typed = byId("channel-filter").value.trim().toLowerCase();
    return this.#channels.filter(({ name }) => name.toLowerCase().includes(typed));
  }

  #change(edit) {
    edit();
    this.#keep();
    this.#list();
    this.dispatchEvent(new Event("change"));
  }

  #runs() {
    const runs = [];
    for (const { channel, ways, gain } of this.#channels) {
      const last = runs.at(-1);
      if (last && last[0] + last[1] === channel && last[2] === ways && last[3] === gain) last[1]++;
      else runs.push([channel, 1, ways, gain]);
    }
    return runs;
  }

  #list() {
    if (byId("channels").hidden) return;
    const [found, focused] = [this.#found, document.activeElement.ariaLabel];
    const rows = found.slice(0, MOST_LISTED).map((entry) => this.#row(entry, found));
    if (found.length > MOST_LISTED) rows.push(element("li", "quiet", `${found.length - MOST_LISTED} more. Find them by name.`));
    byId("channel-list").replaceChildren(...rows);
    const which = found.length < this.#channels.length ? "these" : "all";
    [byId("show-listed").textContent, byId("hide-listed").textContent] = [`Show ${which}`, `Hide ${which}`];
    [...byId("channel-list").querySelectorAll("button")].find((button) => button.ariaLabel === focused)?.focus();
  }

  #row(entry, listed) {
    const button = (text, title, onclick) =>
      Object.assign(element("button", "", text), { title, ariaLabel: `${title}: ${entry.name}`, onclick });
    const tick = (text, way) => {
      const box = Object.assign(element("input", ""), { type: "checkbox", checked: entry.ways & way });
      box.ariaLabel = `${text}: ${entry.name}`;
      box.onchange = () => this.#change(() => (entry.ways ^= way));
      return element("label", "", box, text);
    };
    const moveTo = (other) => () => {
      const place = this.#channels.indexOf(other);
      if (other) this.#change(() => (this.#channels = this.#channels.filter((each) => each !== entry).toSpliced(place, 0, entry)));
    };
    const place = listed.indexOf(entry);
    const order = [
      button("Top", "To the top", moveTo(this.#channels[0])),
      button("↑", "Up", moveTo(listed[place - 1])),
      button("↓", "Down", moveTo(listed[place + 1])),
    ];
    const gain = [
      button("−", "Less gain", () => this.amplify(-1, [entry])),
      element("span", "gain", `×${entry.gain}`),
      button("+", "More gain", () => this.amplify(1, [entry])),
    ];
    return element(
      "li",
      "",
      element("div", "buttons", element("b", "", entry.name), ...order),
      element("div", "buttons", tick("Trace", TRACE), tick("Spectrogram", SPECTRUM), ...gain),
    );
  }
}
