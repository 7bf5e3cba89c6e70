// Calipers for time and amplitude on any drawing. A drawing gives its own scales, so zoom cannot falsify them.

const HANDLE_PX = 9;
const TEXT_PX = 13;
const NUDGE_MS = 1;
const NUDGE_MV = 0.005;
const RR_RANGE_MS = [240, 3000]; // an interval that could be an RR is also given as a rate
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

const button = document.querySelector("#calipers");
const output = document.querySelector("#measured");

let caliper = null; // its drawing, its two ends in the drawing's units, the end last moved, and its marks
let dragging = false;

function setOn(on) {
  document.body.classList.toggle("with-calipers", on);
  button.setAttribute("aria-pressed", on);
  output.dataset.hint = on ? "Drag across any trace to measure" : "";
  clear();
}

function clear() {
  caliper?.marks.remove();
  caliper = null;
  output.textContent = output.dataset.hint;
  output.classList.remove("measuring");
}

function element(name, attributes, text = "") {
  const made = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, value);
  made.textContent = text;
  return made;
}

function pointAt(paper, event) {
  const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(paper.getScreenCTM().inverse());
  const { width, height } = paper.viewBox.baseVal;
  return { x: Math.min(Math.max(x, 0), width), y: Math.min(Math.max(y, 0), height) };
}

function draw() {
  if (!caliper?.paper.isConnected) return clear();
  const { paper, ends: [from, to], marks } = caliper;
  const { width, height } = paper.viewBox.baseVal;
  const px = 1 / paper.getScreenCTM().a;
  const ms = Math.abs(to.x - from.x) * paper.dataset.ms;
  const mv = Math.round((from.y - to.y) * paper.dataset.mv / NUDGE_MV) * NUDGE_MV;
  const parts = [`${ms.toFixed(0)} ms`, `${mv < 0 ? "−" : ""}${Math.abs(mv).toFixed(3)} mV`];
  const rate = ms >= RR_RANGE_MS[0] && ms <= RR_RANGE_MS[1] ? [`${(60_000 / ms).toFixed(0)} bpm`] : [];
  const margin = 4.7 * TEXT_PX * px; // half the label
  const above = Math.min(from.y, to.y) - 1.6 * HANDLE_PX * px;
  marks.replaceChildren(
    element("path", { d: `M${from.x} 0V${height}M${to.x} 0V${height}`, "stroke-width": 1 }),
    element("path", { d: `M${from.x} ${from.y}H${to.x}M${from.x} ${to.y}H${to.x}`, "stroke-dasharray": "4 3" }),
    ...caliper.ends.map(({ x, y }, end) => element("circle", { cx: x, cy: y, r: HANDLE_PX * px, "data-end": end })),
    element("text", {
      x: Math.min(Math.max((from.x + to.x) / 2, margin), width - margin),
      y: Math.max(above, TEXT_PX * px),
      "text-anchor": "middle",
      "font-size": TEXT_PX * px,
      "stroke-width": 4 * px,
    }, parts.join(", ")),
  );
  output.textContent = [...parts, ...rate].join(" · ");
  output.classList.add("measuring");
}

document.addEventListener("pointerdown", (event) => {
  const paper = event.target.closest(".paper");
  if (!paper || event.button || !document.body.matches(".with-calipers")) return;
  if (event.target.dataset.end) {
    caliper.moved = Number(event.target.dataset.end);
  } else {
    clear();
    const start = pointAt(paper, event);
    caliper = { paper, ends: [start, start], moved: 1, marks: paper.appendChild(element("g", { class: "caliper" })) };
  }
  paper.setPointerCapture(event.pointerId);
  dragging = true;
});

document.addEventListener("pointermove", (event) => {
  if (!dragging || !caliper) return;
  caliper.ends[caliper.moved] = pointAt(caliper.paper, event);
  draw();
});

for (const name of ["pointerup", "pointercancel"]) document.addEventListener(name, () => { dragging = false; });

document.addEventListener("keydown", (event) => {
  if (!caliper || event.target.matches("input, select, textarea, .scroll, .findings")) return;
  if (event.key === "Escape") clear();
  if (!(event.key in ARROWS)) return;
  event.preventDefault();
  const [right, down] = ARROWS[event.key];
  const { x, y } = caliper.ends[caliper.moved];
  const { ms, mv } = caliper.paper.dataset;
  caliper.ends[caliper.moved] = { x: x + right * NUDGE_MS / ms, y: y + down * NUDGE_MV / mv };
  draw();
});

document.addEventListener("rescaled", draw);
addEventListener("resize", draw);
button.addEventListener("click", () => setOn(button.getAttribute("aria-pressed") !== "true"));
setOn(!matchMedia("(pointer: coarse)").matches); // a finger scrolls until the calipers are asked for
