// Which key or button does what.

import { byId } from "./text.js";

const KEYS = {
  n: "name", s: "skip", u: "undo", delete: "remove", backspace: "remove", enter: "suggestion",
  " ": "play", "?": "help", escape: "dismiss", f: "focus", w: "whole",
  arrowleft: "left", arrowright: "right", "+": "zoomIn", "=": "zoomIn", arrowup: "zoomIn",
  "-": "zoomOut", arrowdown: "zoomOut", ",": "frameBefore", ".": "frameAfter",
  "[": "segmentBefore", "]": "segmentAfter",
};
// Held down, any other key would answer for stretches that nobody has seen.
const REPEATING = new Set(["left", "right", "zoomIn", "zoomOut", "frameBefore", "frameAfter"]);
// These serve the page even from the name box, while that is empty.
const FROM_EMPTY_BOX = new Set([" ", "arrowleft", "arrowright", "?"]);

export function listenToKeys(actions) {
  addEventListener("keydown", (event) => {
    const key = (event.key ?? "").toLowerCase();
    const { target } = event;
    if (byId("help").open) return key === "?" && actions.help();
    if (target === byId("name") && (target.value || !FROM_EMPTY_BOX.has(key))) return;
    if (target.matches?.("button, input[type=checkbox]") && [" ", "enter"].includes(key)) return;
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
  addEventListener("pointerup", (event) => {
    if (event.target.closest("footer label")) setTimeout(() => document.activeElement.blur());
  });
}
