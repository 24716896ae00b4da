// The list of classes, and the box in which one is named, found or renamed.

import { tinted } from "./paint.js";
import { byId, counted, element } from "./text.js";

const KEYS = [..."1234567890"];
const folded = (name) => name.trim().toLowerCase();

// Each class's key, if one is left for it. A class that is called 3 has the key 3.
export function keysOf(classes) {
  const free = KEYS.filter((key) => !classes.some(({ name }) => name === key));
  return classes.map(({ name }) => (KEYS.includes(name) ? name : free.shift()));
}

export class ClassList {
  #box = byId("name");
  #classes = [];
  #chosen = null; // the name that the arrow keys have reached
  #renaming = null;
  #actions;

  // `label(name)` and `rename(old, name)` resolve to whether they succeeded.
  constructor(actions) {
    this.#actions = actions;
    this.#box.addEventListener("input", () => {
      this.#chosen = null;
      this.#draw();
    });
    this.#box.addEventListener("focus", () => this.#hint());
    this.#box.addEventListener("blur", () => (this.#renaming === null ? this.#hint() : this.close()));
    this.#box.addEventListener("keydown", (event) => this.#onKey(event));
  }

  // `subject` is the name of the class that is being marked or looked through.
  show(classes, subject) {
    const listed = classes.map(({ name, labels, given }) => ({ name, labels, given, subject: name === subject }));
    if (JSON.stringify(listed) === JSON.stringify(this.#classes) && classes.length) return;
    this.#classes = listed;
    this.#draw();
  }

  open() {
    this.#box.focus();
  }

  close() {
    this.#box.value = "";
    this.#chosen = this.#renaming = null;
    this.#box.blur();
    this.#draw();
  }

  get #matches() {
    const typed = this.#renaming === null ? folded(this.#box.value) : "";
    return this.#classes.map(({ name }) => name).filter((name) => folded(name).includes(typed));
  }

  async #onKey(event) {
    if (event.isComposing) return;
    const name = this.#chosen ?? this.#box.value.trim();
    if (event.key === "Escape") {
      this.close();
    } else if (["ArrowDown", "ArrowUp"].includes(event.key) && this.#renaming === null) {
      event.preventDefault();
      const names = [null, ...this.#matches];
      this.#chosen = names.at((names.indexOf(this.#chosen) + (event.key === "ArrowDown" ? 1 : -1)) % names.length);
      this.#draw();
      byId("classes").querySelector(".chosen")?.scrollIntoView({ block: "nearest" });
    } else if (event.key === "Enter" && name && !event.repeat) {
      const { label, rename } = this.#actions;
      const onlyAdds = event.shiftKey && this.#renaming === null;
      if (name === this.#renaming) return this.close();
      const [typed, old] = [this.#box.value, this.#renaming];
      // The keys are the page's again at once. A name that is refused comes back to be mended.
      this.close();
      if (onlyAdds) this.open();
      if (await (onlyAdds || old ? rename(old, name) : label(name))) return;
      [this.#box.value, this.#renaming] = [typed, old];
      this.open();
      this.#draw();
    }
  }

  #draw() {
    const matches = new Set(this.#matches);
    const keys = keysOf(this.#classes);
    const rows = this.#classes.flatMap((entry, i) =>
      matches.has(entry.name) ? [this.#row(entry, i, keys[i])] : [],
    );
    byId("classes").replaceChildren(...rows);
    byId("no-classes").hidden = this.#classes.length > 0;
    byId("classes-hint").hidden = !this.#classes.length;
    const placeholder = this.#classes.length > KEYS.length ? "Find or add a class…" : "New class…";
    this.#box.placeholder = this.#classes.length ? placeholder : "Name the first class…";
    this.#hint();
  }

  #row({ name, labels, given, subject }, index, key = "") {
    const pick = element(
      "button",
      "pick",
      tinted(element("kbd", "", key), index),
      element("span", "name", name),
      element("span", "quiet", counted(labels, "label")),
    );
    pick.title = name;
    pick.onclick = async () => (await this.#actions.label(name)) && this.close();
    const row = element("li", name === (this.#chosen ?? this.#renaming ?? (subject && name)) ? "chosen" : "", pick);
    if (given) return row;
    const edit = element("button", "edit", labels ? "✎" : "×");
    edit.title = edit.ariaLabel = `${labels ? "Rename" : "Drop"} ${name}`;
    edit.onclick = () => (labels ? this.#beginRenaming(name) : this.#actions.rename(name, null));
    row.append(edit);
    return row;
  }

  #beginRenaming(name) {
    this.#box.value = this.#renaming = name;
    this.#chosen = null;
    this.open();
    this.#box.select();
    this.#draw();
  }

  #hint() {
    const typed = this.#box.value.trim();
    const known = this.#chosen ?? this.#matches.find((name) => folded(name) === folded(typed));
    let hint = "";
    if (this.#renaming !== null) hint = `Enter renames “${this.#renaming}”. Esc cancels.`;
    else if (!typed && !known) hint = "Type a name. Esc gives the keys back to the page.";
    else if (known) hint = `Enter labels the selection “${known}”.`;
    else if (typed) hint = `Enter labels the selection with the new class “${typed}”. Shift+Enter only adds the class.`;
    if (typed && !known && this.#renaming === null && this.#matches.length) hint += " ↓ picks one above.";
    byId("name-hint").textContent = document.activeElement === this.#box ? hint : "";
  }
}
