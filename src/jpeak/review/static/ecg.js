// The ECG page: views, zoom and overlays.

const ZOOMS = [1, 1.5, 2, 3, 4, 6];

const all = (selector) => [...document.querySelectorAll(selector)];
const traces = document.querySelector("#traces");
const viewport = () => traces.querySelector(".viewport");

let zoom = 1;

// Keeps the point under the pointer, or else the middle of the window, where it is.
function setZoom(step, pointer) {
  const view = viewport();
  const frame = view.getBoundingClientRect();
  const x = pointer ? pointer.clientX - frame.left : frame.width / 2;
  const y = pointer ? pointer.clientY - frame.top : frame.height / 2;
  const next = step ? ZOOMS[ZOOMS.indexOf(zoom) + step] ?? zoom : 1;
  const [left, top] = [(view.scrollLeft + x) * next / zoom - x, (view.scrollTop + y) * next / zoom - y];
  zoom = next;
  traces.style.setProperty("--zoom", zoom);
  traces.classList.toggle("zoomed", zoom > 1);
  view.scrollTo(left, top);
  document.querySelector("#zoom").textContent = `${zoom}×`;
  document.dispatchEvent(new Event("rescaled"));
}

for (const button of all("[data-zoom]")) button.addEventListener("click", () => setZoom(Number(button.dataset.zoom)));
traces.addEventListener("wheel", (event) => {
  if (!event.ctrlKey) return;
  event.preventDefault();
  setZoom(event.deltaY < 0 ? 1 : -1, event);
}, { passive: false });
traces.addEventListener("pointermove", (event) => {
  const pans = event.pointerType === "mouse" && event.buttons === 1 && !document.body.matches(".with-calipers");
  if (pans) viewport().scrollBy(-event.movementX, -event.movementY);
});

// The answer, or null once the reader has been told why there is none.
async function load(url) {
  const response = await fetch(url).catch(() => null);
  if (response?.redirected) document.dispatchEvent(new Event("session-ended"));
  const isGood = response?.ok && !response.redirected;
  document.querySelector("#not-loaded").hidden = isGood;
  return isGood ? response : null;
}

for (const button of all("[data-view]")) {
  button.addEventListener("click", async () => {
    const response = await load(button.dataset.view);
    if (!response) return;
    traces.innerHTML = await response.text();
    for (const other of all("[data-view]")) other.setAttribute("aria-pressed", other === button);
    document.dispatchEvent(new Event("rescaled"));
  });
}

const beats = document.querySelector("#beats");
const prior = beats.querySelector(".swatch.prior");
let asked = null; // the key of the ECG whose median was last asked for

// Draws the beats again with their layers, and names the overlaid ECG only once it is drawn.
async function overlay(key, name) {
  asked = key;
  const svgs = await (await load(`${beats.dataset.overlays}?with=${key}`))?.json();
  if (asked !== key) return false;
  if (!svgs) asked = null;
  if (!svgs) return false;
  for (const lead of all("[data-beat]")) lead.querySelector(".paper").outerHTML = svgs[lead.dataset.beat];
  if (name) prior.querySelector("span").textContent = name;
  prior.dataset.shows = key;
  document.dispatchEvent(new Event("rescaled"));
  return true;
}

function toggle(button, on) {
  beats.classList.toggle(button.dataset.toggle, on);
  if (on && asked === null && button.matches(".swatch")) overlay(prior.dataset.shows);
  button.setAttribute("aria-pressed", on);
  const shown = beats.matches(".with-prior-beat") && prior.dataset.shows;
  for (const one of all("[data-overlay]")) one.setAttribute("aria-pressed", one.dataset.overlay === shown);
  document.dispatchEvent(new Event("rescaled"));
}

// A reader's choice of overlays holds from one ECG to the next.
for (const button of all("[data-toggle]")) {
  button.addEventListener("click", (event) => {
    const on = button.getAttribute("aria-pressed") !== "true";
    sessionStorage.setItem(button.dataset.toggle, on);
    toggle(button, on);
    if (!event.pointerType) beats.scrollIntoView({ block: "nearest" }); // by its key
  });
  toggle(button, !button.disabled && sessionStorage.getItem(button.dataset.toggle) === "true");
}

for (const button of all("[data-overlay]")) {
  button.addEventListener("click", async () => {
    if (button.getAttribute("aria-pressed") === "true") return toggle(prior, false);
    if (!await overlay(button.dataset.overlay, `ECG of ${button.dataset.name}`)) return;
    prior.disabled = false;
    toggle(prior, true);
    beats.scrollIntoView({ block: "nearest" });
  });
}

// The timeline opens at this ECG.
const here = document.querySelector(".timeline [aria-current]");
here?.closest(".scroll").scrollTo(0, here.offsetTop - 3 * here.offsetHeight);
