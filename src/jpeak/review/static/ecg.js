// The ECG page: views, zoom, overlays and the decision form.

const ZOOMS = [1, 1.5, 2, 3, 4, 6];
const SETTLE_MS = 400; // a second press or click that was meant for the last ECG must not sign this one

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

for (const button of all("[data-view]")) {
  button.addEventListener("click", async () => {
    const response = await fetch(button.dataset.view);
    if (!response.ok || response.redirected) return location.reload();
    traces.innerHTML = await response.text();
    for (const other of all("[data-view]")) other.setAttribute("aria-pressed", other === button);
    document.dispatchEvent(new Event("rescaled"));
  });
}

const beats = document.querySelector("#beats");
let overlays;

async function loadOverlays() {
  const response = await fetch(beats.dataset.overlays);
  if (!response.ok || response.redirected) {
    sessionStorage.clear(); // or the page would ask again, and reload without end
    return location.reload();
  }
  const svgs = await response.json();
  for (const lead of all("[data-beat]")) lead.querySelector(".paper").outerHTML = svgs[lead.dataset.beat];
  document.dispatchEvent(new Event("rescaled"));
}

// A reader's choice of overlays holds from one ECG to the next.
for (const button of all("[data-toggle]")) {
  const name = button.dataset.toggle;
  const show = (on) => {
    beats.classList.toggle(name, on);
    if (on && button.matches(".swatch")) overlays ??= loadOverlays();
    button.setAttribute("aria-pressed", on);
    sessionStorage.setItem(name, on);
    document.dispatchEvent(new Event("rescaled"));
  };
  button.addEventListener("click", (event) => {
    show(button.getAttribute("aria-pressed") !== "true");
    if (!event.pointerType) beats.scrollIntoView({ block: "nearest" }); // by its key
  });
  show(sessionStorage.getItem(name) === "true");
}

const form = document.querySelector("#decision");
if (form) {
  const sign = form.querySelector("#sign");
  const [label, changedLeads] = [sign.querySelector("span"), form.querySelector("#changed-leads")];
  const unchangedLabel = label.textContent;
  const isChanged = (select) => !select.selectedOptions[0].defaultSelected;

  // The button always says what pressing it will do.
  const update = () => {
    const { verdict, st_type: stType, comment } = form.elements;
    stType.disabled = verdict.value !== "positive";
    const leads = all("[data-lead]").filter(isChanged);
    for (const select of all("[data-lead], [name=st_type]")) select.classList.toggle("changed", isChanged(select));
    changedLeads.hidden = !leads.length;
    changedLeads.textContent = `Your leads: ${leads.map((select) => `${select.dataset.lead} ${select.value}`).join(", ")}`;
    const changed = leads.length > 0 || [...verdict].some((one) => one.checked !== one.defaultChecked) ||
      (!stType.disabled && isChanged(stType));
    const overruling = changed && "changed" in sign.dataset;
    label.textContent = overruling ? sign.dataset.changed : unchangedLabel;
    sign.classList.toggle("overruling", overruling);
    sign.disabled = "needsChange" in sign.dataset && !changed && comment.value === comment.defaultValue;
  };
  document.addEventListener("input", update);
  update();

  // A choice made with the pointer gives the keys back to the page.
  for (const select of all("select")) {
    let pointed = false;
    select.addEventListener("pointerdown", () => { pointed = true; });
    select.addEventListener("change", () => pointed && select.blur());
    select.addEventListener("blur", () => { pointed = false; });
  }
  form.elements.comment.addEventListener("keydown", (event) => {
    if (event.key === "Escape") event.target.blur();
    if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) sign.click();
  });

  let ready = false;
  setTimeout(() => { ready = true; form.dataset.ready = ""; }, SETTLE_MS);
  form.addEventListener("submit", (event) => {
    if (!ready) event.preventDefault();
    ready = false;
  });
}
