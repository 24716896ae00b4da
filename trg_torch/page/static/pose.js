// Draws tracked points, in a colour for each animal, over the video or else on their own.

import { bytes, get } from "./api.js";
import { surface, write } from "./paint.js";
import { fitted } from "./reel.js";
import { byId } from "./text.js";

const COLOURS = ["#3be0e0", "#ff7ad9", "#ffd23f", "#7dff6b", "#ff8c42", "#b9a2ff"];
const TRAIL = 20; // frames
const AHEAD = 300; // frames that are left when the next are fetched
const UNSURE = 0.5; // a likelihood below which a point is hollow

const colourOf = (animal) => COLOURS[animal % COLOURS.length];

export async function loadPoses(start, end) {
  const { first, count, data } = await get("pose", { start, end });
  return { first, count, values: new Float32Array(bytes(data).buffer) };
}

// The part of the plane in which the points move, with some room around it.
export function arenaOf({ box: [left, top, right, bottom] }) {
  const margin = 0.06 * Math.max(right - left, bottom - top) || 1;
  return { x: left - margin, y: top - margin, width: right - left + 2 * margin, height: bottom - top + 2 * margin };
}

// The `arena` is fitted into a box of that `width` and `height`.
export function drawPose(context, { points, bones, animals }, poses, position, arena, width, height) {
  const { scale, left, top } = fitted(arena, width, height);
  const pointAt = (frame, point) => {
    const at = 3 * ((frame - poses.first) * points.length + point);
    const [x, y, likelihood] = frame < poses.first ? [] : poses.values.subarray(at, at + 3);
    return Number.isFinite(x + y) && [left + (x - arena.x) * scale, top + (y - arena.y) * scale, likelihood];
  };
  const join = (one, two, colour, thickness) => {
    if (!one || !two) return;
    Object.assign(context, { strokeStyle: colour, lineWidth: thickness });
    context.stroke(new Path2D(`M${one[0]} ${one[1]}L${two[0]} ${two[1]}`));
  };
  const size = width < 200 ? 0.6 : 1;
  animals.forEach((_, animal) => {
    const head = points.findIndex(([owner]) => owner === animal);
    for (let frame = position - TRAIL; frame < position; frame++) {
      join(pointAt(frame, head), pointAt(frame + 1, head), `${colourOf(animal)}55`, size);
    }
  });
  for (const [one, two] of bones) join(pointAt(position, one), pointAt(position, two), colourOf(points[one][0]), 2 * size);
  points.forEach(([animal], point) => {
    const place = pointAt(position, point);
    if (!place) return;
    // An animal's first point is mostly on its head, and is larger, to show where it faces.
    const radius = size * (points[point - 1]?.[0] === animal ? 3.5 : 6);
    const [inside, around] = place[2] < UNSURE ? ["#14181f", colourOf(animal)] : [colourOf(animal), "#14181f"];
    Object.assign(context, { fillStyle: inside, strokeStyle: around, lineWidth: 1 });
    context.beginPath();
    context.arc(place[0], place[1], radius, 0, 2 * Math.PI);
    context.fill();
    context.stroke();
  });
  return { left, top, pointAt };
}

export function poseMedium({ pose, videos, length }, onError) {
  const canvas = byId("points");
  let [poses, moment, loading, pointAt] = [null, null, false, () => null];
  const load = (position, count) => loadPoses(Math.max(0, position - TRAIL), Math.min(length, position + count));

  canvas.hidden = false;
  const redraw = surface(canvas, (context, width, height) => {
    if (!poses || !moment) return;
    const [position, video] = [Math.min(length - 1, Math.floor(moment.position)), videos[moment.part]];
    const drawn = drawPose(context, pose, poses, position, video ? { x: 0, y: 0, ...video } : arenaOf(pose), width, height);
    pointAt = (point) => drawn.pointAt(position, point);
    Object.assign(context, { strokeStyle: "#ffffff30", lineWidth: 1 });
    if (!video) context.strokeRect(drawn.left + 0.5, drawn.top + 0.5, width - 2 * drawn.left - 1, height - 2 * drawn.top - 1);
    pose.animals.forEach((name, animal) => {
      const seen = pose.points.some(([owner], point) => owner === animal && pointAt(point));
      write(context, seen ? name : `${name} (not tracked here)`, 8, 14 + 16 * animal, { colour: colourOf(animal), bold: true });
    });
    canvas.dataset.at = position;
  });
  canvas.addEventListener("pointermove", ({ offsetX, offsetY }) => {
    const near = (place) => place && Math.hypot(place[0] - offsetX, place[1] - offsetY) < 8;
    canvas.title = pose.points.find((_, point) => near(pointAt(point)))?.[1] ?? "";
  });

  return {
    async rest(next) {
      [poses, moment] = [await load(next.position, 1), next];
      redraw();
    },

    async cue({ from }) {
      poses = await load(from, 4 * AHEAD);
    },

    tick(next) {
      const [position, end] = [Math.floor((moment = next).position), poses.first + poses.count];
      if (!loading && (position < poses.first || (end < length && position > end - AHEAD))) {
        loading = load(position, 4 * AHEAD).then((more) => (poses = more), onError).finally(() => (loading = false));
      }
      redraw();
    },
  };
}
