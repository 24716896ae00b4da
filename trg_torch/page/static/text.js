// Words and elements. Names from files only ever become text nodes.

export const byId = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

export const counted = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;

export const percent = (share) => (share > 0 && share < 0.005 ? "<1%" : `${Math.round(100 * share)}%`);

export function duration(seconds) {
  if (seconds < 59.5) return `${Number(seconds.toPrecision(2))} s`;
  const minutes = Math.round(seconds / 60);
  if (seconds < 3599.5) return pair(Math.round(seconds), 60, "min", "s");
  return minutes < 2880 ? pair(minutes, 60, "h", "min") : pair(Math.round(minutes / 60), 24, "days", "h");
}

// As short as a table needs it.
export function clockTime(seconds) {
  if (seconds < 59.5) return seconds < 1 ? `${Number((1000 * seconds).toPrecision(3))} ms` : duration(seconds);
  const whole = Math.round(seconds);
  const parts = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60, whole % 60].slice(whole < 3600 ? 1 : 0);
  return parts.map((part, i) => `${part}`.padStart(i ? 2 : 1, "0")).join(":");
}

function pair(count, base, large, small) {
  return `${Math.floor(count / base)} ${large}${count % base ? ` ${count % base} ${small}` : ""}`;
}

let toastTimer;

export function toast(...content) {
  byId("toast").replaceChildren(...content);
  byId("toast").hidden = false;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (byId("toast").hidden = true), 2500);
}

export function showError(error) {
  byId("error-text").textContent = error?.message ?? "";
  byId("error").hidden = !error;
  if (error) byId("toast").hidden = true;
}
