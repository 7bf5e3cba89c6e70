// The decision form, on the ECG page and on the preview. The server keeps the draft and says what signing it would do.

const SETTLE_MS = 600; // on the screen; a second press or click that was meant for the last page must not sign this one
const TYPING_MS = 300; // a comment is saved at each pause
const RETRY_MS = 3000;
const PATIENCE_MS = 10_000;

const form = document.querySelector("#decision");
const sign = form.querySelector("#sign");

let settling;
function settle() {
  clearTimeout(settling);
  delete form.dataset.ready;
  if (!document.hidden) settling = setTimeout(() => { form.dataset.ready = ""; }, SETTLE_MS);
}
document.addEventListener("visibilitychange", settle);
settle();

// Until the server has it, a copy stays in this tab, so that it outlasts a network fault and a new login.
const copyName = `draft ${document.body.dataset.login} ${form.getAttribute("action")}`;
const values = () => new URLSearchParams(new FormData(form)).toString();
const isUnsaved = () => sessionStorage.getItem(copyName) !== null;
const status = form.querySelector("#draft-status");

let saving = Promise.resolve(true);
let timer;

function say(text, isFault = false) {
  status.textContent = text;
  status.classList.toggle("problem", isFault);
}

function show(outlook) {
  say(outlook.is_kept ? "Draft saved" : "");
  if (!outlook.button) return;
  sign.querySelector("span").textContent = outlook.button;
  sign.classList.toggle("overruling", outlook.is_change);
  form.querySelector("#outlook").textContent = outlook.problem || outlook.summary;
  form.querySelector("#outlook").classList.toggle("contradiction", Boolean(outlook.problem));
  for (const field of form.elements) field.classList.toggle("set-aside", outlook.set_aside.includes(field.name));
}

async function post() {
  const body = values();
  const request = { method: "POST", body, redirect: "manual", signal: AbortSignal.timeout(PATIENCE_MS) };
  const response = await fetch(form.dataset.draft, request).catch(() => null);
  const outlook = response?.ok && await response.json().catch(() => null);
  if (outlook) {
    if (body === values()) sessionStorage.removeItem(copyName);
    show(outlook);
    return true;
  }
  if (response?.type === "opaqueredirect") document.dispatchEvent(new Event("session-ended"));
  if (response?.status === 403) location.replace(form.getAttribute("action")); // there was a new login in another tab
  const cause = !response ? "jpeak cannot be reached" : response.status === 401 ?
    "jpeak review was restarted, so open its new link" : `jpeak answered with error ${response.status}`;
  say(`Not saved: ${cause}. Nothing is signed. Keep this tab open: it holds your draft and tries again.`, true);
  timer = setTimeout(save, RETRY_MS);
  return false;
}

// One at a time, so that an older draft never lands on a newer one.
function save() {
  clearTimeout(timer);
  saving = saving.then(post);
  return saving;
}

function restore(copy) {
  for (const field of form.elements) {
    const value = copy.get(field.name);
    if (field.type === "hidden" || value === null) continue;
    const own = field.dataset.lead && `own-${field.dataset.lead}`;
    if (field.type === "radio") field.checked = field.value === value;
    else field.value = own && value === copy.get(own) ? form.elements[own].value : value;
  }
}

function markChanges() {
  for (const select of document.querySelectorAll("select[data-own]")) {
    select.classList.toggle("changed", select.value !== select.dataset.own);
  }
}

function stay() {
  step = "open";
  document.dispatchEvent(new Event("stayed"));
}

let step = "open"; // then "saving", "saved" and "sent"
form.addEventListener("submit", async (event) => {
  if (step === "saved" || (step === "open" && !form.dataset.draft && "ready" in form.dataset)) {
    step = "sent";
    return;
  }
  event.preventDefault();
  if (step !== "open") return;
  if (!("ready" in form.dataset)) return stay();
  // Saving first shows that the server is there, so a fault cannot replace this page with the browser's own.
  step = "saving";
  const shown = values();
  step = await save() && step === "saving" && shown === values() ? "saved" : "open";
  if (step === "saved") form.requestSubmit(sign);
  if (step !== "sent") stay();
});
form.addEventListener("invalid", stay, true);
document.addEventListener("typing", () => { if (step === "saving") step = "cancelled"; });

if (form.dataset.draft) {
  document.addEventListener("input", (event) => {
    if (event.target.form !== form) return;
    sessionStorage.setItem(copyName, values());
    markChanges();
    clearTimeout(timer);
    timer = setTimeout(save, event.target.matches("textarea, [name=reader]") ? TYPING_MS : 0);
  });
  document.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" || event.target.form !== form) return;
    if (event.target.matches("input")) event.preventDefault(); // or the browser would submit the form
    if (event.target.matches("textarea") && (event.ctrlKey || event.metaKey)) sign.click();
  });

  // Enter in a list does the same, a moment later.
  document.addEventListener("keypress", (event) => event.key === "Enter" && event.target.matches("select") && event.preventDefault());

  // A link waits for the draft. If that cannot be saved, the reader is told, and a second click goes anyway.
  let wasWarned = false;
  document.addEventListener("click", async (event) => {
    const link = event.target.closest("a:not([target])");
    if (!link || !isUnsaved() || wasWarned || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    wasWarned = !await save();
    if (wasWarned) stay();
    else location.assign(link.href);
  });
  addEventListener("pagehide", () => isUnsaved() && navigator.sendBeacon(form.dataset.draft, values()));

  if (isUnsaved()) {
    restore(new URLSearchParams(sessionStorage.getItem(copyName)));
    save();
  }
  markChanges();
}
