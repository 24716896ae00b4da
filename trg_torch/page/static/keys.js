// Which key or button does what. The hints on the buttons come from the same table.

import { byId, element } from "./text.js";

const KEYS = {
  l: "suggestions", m: "events", c: "candidates", r: "review",
  a: "accept", x: "reject", b: "nothingElse", k: "nextClass", n: "name", s: "skip", u: "undo",
  delete: "remove", backspace: "remove", enter: "question", "?": "help", escape: "dismiss",
  " ": "play", "<": "earlier", ">": "later", v: "larger",
  t: "channels", g: "lessGain", h: "moreGain", pageup: "lanesBefore", pagedown: "lanesAfter",
  f: "focus", w: "whole", arrowleft: "left", arrowright: "right",
  "+": "zoomIn", "=": "zoomIn", arrowup: "zoomIn", "-": "zoomOut", arrowdown: "zoomOut",
  ",": "frameBefore", ".": "frameAfter", "[": "segmentBefore", "]": "segmentAfter",
};
const SPELT = { delete: "Del", enter: "Enter", escape: "Esc", " ": "Space", arrowleft: "←", arrowright: "→", "-": "−" };
// Held down, any other key would answer for stretches that nobody has seen.
const REPEATING = new Set(["left", "right", "zoomIn", "zoomOut", "frameBefore", "frameAfter", "earlier", "later"]);

export function listenToKeys(actions) {
  for (const button of document.querySelectorAll("[data-action]")) {
    const key = Object.keys(KEYS).find((each) => KEYS[each] === button.dataset.action);
    if (key) button.append(element("kbd", button.firstChild ? "hint" : "", SPELT[key] ?? key.toUpperCase()));
  }

  addEventListener("keydown", (event) => {
    const key = (event.key ?? "").toLowerCase();
    const { target } = event;
    if (byId("help").open) return key === "?" && actions.help();
    if (target.matches?.("input:not([type=checkbox])")) {
      return target !== byId("name") && ["escape", "enter"].includes(key) && target.blur();
    }
    if (target.matches?.("button, input, select") && [" ", "enter"].includes(key)) return;
    if (target.matches?.("select") && key.startsWith("arrow")) return;
    const held = (event.ctrlKey || event.metaKey || event.altKey) && !event.getModifierState("AltGraph");
    const name = held ? key === "z" && !event.shiftKey && !event.altKey && "undo" : KEYS[key];
    // On a French keyboard the digits need Shift, so their places count too.
    const digit = !held && !name && (key.match(/^\d$/) ?? (!event.shiftKey && event.code.match(/(?<=^Digit)\d/)));
    if (!name && !digit) return;
    event.preventDefault();
    if (event.repeat && !REPEATING.has(name)) return;
    if (name) actions[name]();
    else actions.number(digit[0]);
  });

  addEventListener("click", (event) => actions[event.target.closest("[data-action]")?.dataset.action]?.());
  // A control that kept the focus after a click would swallow Space and Enter.
  addEventListener("mousedown", (event) => event.target.closest("button") && event.preventDefault());
  let pointed = false;
  addEventListener("pointerdown", () => (pointed = true));
  addEventListener("keydown", () => (pointed = false));
  addEventListener("change", ({ target }) => pointed && target.matches("select, [type=checkbox]") && target.blur());
}
