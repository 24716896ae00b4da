// Colours, and the canvas that the pictures of the recording are drawn on.

export const INK = "#1c2430";
export const QUIET = "#586374";
export const LINE = "#d8dde5";
export const GROUND = "#f4f6f9";
export const MARK = "#ffd23f";
export const NARROWEST_GUTTER = 92;
export let gutter = NARROWEST_GUTTER; // for the names of the lanes

export function setGutter(width) {
  gutter = Math.max(NARROWEST_GUTTER, Math.ceil(width));
}

// Neighbours differ in lightness too. Each fill comes with the text colour that reads best on it.
const PALETTE = [
  ["#2b6cc4", "#fff"], ["#f5a232", INK], ["#17805a", "#fff"], ["#f08fb8", INK], ["#6f45b5", "#fff"],
  ["#6fcbea", INK], ["#c23a2b", "#fff"], ["#c3d152", INK], ["#7d5536", "#fff"], ["#a9b2c0", INK],
  ["#12305e", "#fff"], ["#ffd9b0", INK], ["#b0177f", "#fff"], ["#6fe3b0", INK], ["#5c6410", "#fff"],
  ["#cdb8f5", INK], ["#0b6f80", "#fff"], ["#ff7a5c", INK], ["#3a3a3a", "#fff"], ["#c9a66b", INK],
];

let background = null;

// The class between events is pale, so that they stand out.
export function setBackground(index) {
  background = index;
}

export function colours(index) {
  if (index === background) return ["#ccd4e0", INK];
  const hue = Math.round(index * 137.5) % 360;
  return PALETTE[index] ?? (index % 2 ? [`hsl(${hue} 62% 74%)`, INK] : [`hsl(${hue} 55% 31%)`, "#fff"]);
}

export function tinted(node, index) {
  [node.style.background, node.style.color] = colours(index);
  return node;
}

// Calls `draw(context, width, height)` in CSS pixels, at most once for each frame of the display.
export function surface(canvas, draw, onResize = () => {}) {
  let waiting = false;
  const paint = () => {
    waiting = false;
    const { clientWidth: width, clientHeight: height } = canvas;
    const [across, down] = [width, height].map((side) => Math.round(side * devicePixelRatio));
    if (canvas.width !== across || canvas.height !== down) [canvas.width, canvas.height] = [across, down];
    const context = canvas.getContext("2d");
    context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    context.clearRect(0, 0, width, height);
    context.textBaseline = "middle";
    draw(context, width, height);
  };
  const redraw = () => {
    if (!waiting) requestAnimationFrame(paint);
    waiting = true;
  };
  new ResizeObserver(() => {
    redraw();
    onResize();
  }).observe(canvas);
  return redraw;
}

export const snapped = (place) => Math.round(place * devicePixelRatio) / devicePixelRatio;

export function clipped(context, left, top, width, height, draw) {
  context.save();
  context.beginPath();
  context.rect(left, top, width, height);
  context.clip();
  draw();
  context.restore();
}

export function font(context, { size = 12, bold = false } = {}) {
  context.font = `${bold ? 600 : 400} ${size}px system-ui, "Segoe UI", "Liberation Sans", sans-serif`;
}

const ruler = document.createElement("canvas").getContext("2d");

export function widthOf(text, style) {
  font(ruler, style);
  return ruler.measureText(text).width;
}

// One line of text, cut short with an ellipsis if it is wider than `room`.
export function write(context, text, x, y, style = {}) {
  const { colour = QUIET, align = "left", room = Infinity } = style;
  font(context, style);
  let letters = [...text];
  while (letters.length > 1 && context.measureText(text).width > room) {
    letters = letters.slice(0, Math.floor(letters.length * 0.9));
    text = `${letters.join("")}…`;
  }
  context.fillStyle = colour;
  context.textAlign = align;
  context.fillText(text, x, y);
}

export function fill(context, colour, left, top, width, height) {
  context.fillStyle = colour;
  context.fillRect(left, top, width, height);
}
