// The words around the picture: the question, the agreement, and what became of the run folder.

import { tinted } from "./paint.js";
import { byId, clockTime, counted, duration, element, percent } from "./text.js";

const ENOUGH_LABELS = 3;

export const chip = (classes, index) => tinted(element("span", "chip", classes[index]?.name ?? ""), index);

export function showRecording({ parts, length, rate, notes, labelFile, signal }) {
  const name = parts.length > 1 ? `${parts[0][1]} and ${parts.length - 1} more` : (parts[0]?.[1] ?? "Recording");
  document.title = `${name} – trg-label`;
  byId("title").textContent = name;
  const frames = counted(length, "frame");
  const pace = rate && (rate > 0.99 ? `${Number(rate.toPrecision(3))} a second` : `one every ${duration(1 / rate)}`);
  byId("facts").textContent = rate ? `${duration(length / rate)} · ${frames}, ${pace}` : frames;
  byId("label-file").textContent = byId("saved").title = labelFile;
  byId("notes").replaceChildren(...notes.map((note) => element("li", "", note)));
  byId("notes-box").hidden = !notes.length;
  byId("facts").title = byId("facts").textContent;
  document.body.classList.toggle("pictures", signal.kind === "pictures");
  byId("tracing").hidden = signal.kind !== "traces";
}

// `place` is the server's description of the selection, once it has come.
export function showQuestion({ recording, state, selection, mode }, place) {
  const frames = selection ? selection.end - selection.start : 0;
  const labelled = selection && place ? place.labelled : [];
  const { heading, actions, hint } = mode.question(labelled);
  byId("question").replaceChildren(...heading);
  byId("question").title = byId("question").textContent;
  for (const button of byId("answering").children) button.hidden = ![...actions, "undo"].includes(button.dataset.action);
  byId("step-text").textContent = mode.arrows;
  if (hint) return byId("place").replaceChildren(hint);
  if (!selection) return byId("place").replaceChildren();
  if (!place) return;

  const part = recording.parts.length > 1 && recording.parts.findLast(([first]) => first <= selection.start)[1];
  // The date is not said twice.
  const day = place.from.match(/^\d{4}-\d\d-\d\d /)?.[0] ?? "";
  const to = day && place.to.startsWith(day) ? place.to.slice(day.length) : place.to;
  const size = recording.rate && frames > 1 ? duration(frames / recording.rate) : counted(frames, "frame");
  const facts = [part, frames > 1 ? `${place.from} to ${to}` : place.from, size].filter(Boolean).join(" · ");
  const guessed = place.predicted !== null && !labelled.length && state.classes.filter((entry) => entry.labels).length > 1;
  const guess = guessed ? [" · predicted ", chip(state.classes, place.predicted), ` ${percent(place.confidence)}`] : [];
  byId("place").replaceChildren(facts, ...guess);
  byId("place").title = byId("place").textContent;
}

export function showProgress({ recording, state, mode }, failed) {
  const { classes, agreement, changed, answers, undo } = state;
  const saved = answers ? `✓ ${counted(answers, "answer")} saved` : "No answers yet";
  byId("saved").textContent = failed ? "The last step was not saved" : saved;
  byId("saved").classList.toggle("bad", failed);
  byId("undo").disabled = !undo;
  byId("undo").title = undo ? `Undo ${undo}` : "Nothing to undo";

  const taught = classes.filter((entry) => entry.labels);
  const measured = taught.length > 1 && agreement.accuracy !== null;
  byId("score").hidden = !measured;
  byId("agreement").textContent = measured ? percent(agreement.accuracy) : "";
  byId("basis").textContent = `on ${measured ? counted(agreement.heldOut, "held-out label") : "held-out labels"}`;
  byId("meter").value = agreement.accuracy ?? 0;
  byId("advice").textContent = advice(taught, measured, agreement);
  const [truth, predicted] = agreement.mistake ?? [];
  const [weakest, f1] = agreement.f1.toSorted((one, other) => one[1] - other[1])[0] ?? [];
  const details = [
    measured && f1 < 0.995 && `Lowest F1: ${classes[weakest].name}, ${percent(f1)}`,
    measured && truth !== undefined && `Mixed up: ${classes[truth].name} → ${classes[predicted].name}`,
    taught.length > 1 && changed !== null && `Last answer changed ${percent(changed)} of the frames`,
  ];
  byId("details").textContent = details.filter(Boolean).join("\n");
  showRun(state.run, classes.some((entry) => entry.frames));
  byId("summary-box").hidden = !mode.summed || !classes.length;
  showSummary(recording, state);
}

function showSummary({ length, rate }, { classes, agreement }) {
  const time = (frames) => (rate ? clockTime(frames / rate) : frames.toLocaleString("en"));
  const scores = new Map(agreement.f1);
  const rows = classes.map(({ name, bouts, frames, median, checked }, index) => {
    const facts = frames ? [time(frames), time(median), percent(checked / frames)] : ["–", "–", "–"];
    const cells = [chip(classes, index), `${bouts}`, ...facts, scores.get(index)?.toFixed(2) ?? "–"];
    const row = element("tr", "", ...cells.map((cell) => element("td", "", cell)));
    row.title = `${name}: ${percent(frames / length)} of the recording`;
    return row;
  });
  byId("summary").tBodies[0].replaceChildren(...rows);
  const checked = classes.reduce((sum, entry) => sum + entry.checked, 0);
  byId("checked").textContent = `${percent(checked / length)} of the recording checked`;
}

function advice(taught, measured, { accuracy, f1 }) {
  if (!measured) return "Tells you when to stop. It appears once there are two classes, and one has two labels.";
  const thin = taught.filter((entry) => entry.labels < ENOUGH_LABELS);
  if (thin.length) {
    const who = thin.length > 1 ? `${thin.length} classes have` : `“${thin[0].name}” has`;
    return `Too early to trust: ${who} fewer than ${ENOUGH_LABELS} labels.`;
  }
  return accuracy >= 0.9 && f1.every(([, score]) => score >= 0.8) ? "You can stop, if no class is missing." : "Keep going: some classes are still mixed up.";
}

function showRun({ phase, folder, reason, outdated }, possible) {
  const button = byId("run");
  button.disabled = !possible || phase === "running";
  button.textContent = phase === "running" ? "Writing the run folder…" : "Write the run folder";
  const content = {
    idle: ["With segments, predictions and model"],
    running: ["You can go on labelling."],
    failed: [`No run folder was written: ${reason}`],
    done: ["Written to ", element("code", "", folder), outdated ? ". The labels have changed since." : ""],
  };
  byId("run-status").replaceChildren(...content[phase]);
  byId("run-status").classList.toggle("bad", phase === "failed");
}
