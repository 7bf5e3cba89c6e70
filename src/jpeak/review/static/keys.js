// One-key shortcuts, and telling them from text that was typed outside a field. Text must decide nothing.

const QUIET_MS = 900; // a key that leaves the page acts only if no other follows this soon
const RUN_MS = 2500; // keys that are closer together may be the start of one text
const WORD_MS = 8000; // for this long, letters may continue a word whose first key left the last page
const FIELDS = "textarea, select, input:not([type=radio], [type=checkbox])";

const comment = document.querySelector("textarea[data-key]");
const undo = document.querySelector("#undo");
const warning = document.querySelector("#typing");

let run = { text: "", at: 0, radio: null }; // the last keys, and the verdict before them
let pending = null;
let hasLeft = false;

// These times outlast the page, because typing does.
const signedAt = (form) => `signed by key ${form?.getAttribute("action").replace(/\/undo$/, "")}`;
const stamp = (name) => sessionStorage.setItem(name, Date.now());
const isRecent = (name, ms = WORD_MS) => Date.now() - sessionStorage.getItem(name) < ms;

const mayContinueWord = () => isRecent("left") || Boolean(undo && !undo.hidden && sessionStorage.getItem(signedAt(undo)));

function cancel() {
  clearTimeout(pending?.timer);
  pending?.control.classList.remove("pressed");
  pending = null;
}

function forget() {
  cancel();
  run.text = "";
  hasLeft = false;
  for (const name of ["left", "locked", signedAt(undo)]) sessionStorage.removeItem(name);
  warning.hidden = true;
}

// Ignores keys until the typing stops, and takes back a signature that its first letter made.
function lock() {
  stamp("locked");
  warning.hidden = false;
  setTimeout(() => { warning.hidden = !isRecent("locked"); }, WORD_MS + 50);
  if (undo && !hasLeft && !undo.hidden && sessionStorage.getItem(signedAt(undo))) {
    sessionStorage.removeItem(signedAt(undo));
    undo.elements.typing.value = "1";
    undo.submit();
  }
}

function typeIntoComment() {
  for (const radio of document.querySelectorAll("[type=radio][data-key]")) radio.checked = radio === run.radio;
  comment.value = `${comment.value.trimEnd()} ${run.text}`.trimStart();
  comment.focus();
  comment.setSelectionRange(comment.value.length, comment.value.length);
  comment.dispatchEvent(new Event("input", { bubbles: true }));
  run.text = "";
}

function leaveBy(control) {
  control.classList.add("pressed");
  const timer = setTimeout(() => {
    cancel();
    run.text = "";
    hasLeft = true;
    if (!control.matches(".preview a")) stamp("left"); // going back is harmless, and a comment often follows
    if (control.form) stamp(signedAt(control.form));
    control.click();
  }, QUIET_MS);
  pending = { control, timer };
}

// The form says so when a key did not lead away after all.
document.addEventListener("stayed", () => {
  hasLeft = false;
  for (const name of ["left", signedAt(document.querySelector("#decision"))]) sessionStorage.removeItem(name);
});

document.addEventListener("keydown", (event) => {
  const { key, target } = event;
  if (key === "Escape" && target.matches(FIELDS)) target.blur();
  if (key === "Escape" || key === "Tab" || key === "Backspace") return forget();
  if (target.matches(FIELDS) || event.ctrlKey || event.metaKey || event.altKey || key.length !== 1) return;
  if (!document.querySelector("[data-leaves], #undo") && key !== "/") return;
  const sinceMs = Date.now() - run.at;
  const isCapital = event.shiftKey && key !== key.toLowerCase();
  if (sinceMs > (isCapital ? QUIET_MS : RUN_MS)) run.text = "";
  if (key === " " && !run.text && !isRecent("locked")) return; // it scrolls, or presses the focused button
  event.preventDefault();
  if (isRecent("locked")) return lock();
  if (event.repeat) return forget();

  const control = [...document.querySelectorAll("[data-key]")].find((one) => one.dataset.key.includes(key.toLowerCase()));
  const takesOver = control?.matches("[data-leaves], textarea");
  const isInWord = /\p{L}$/u.test(run.text) && (sinceMs < QUIET_MS || mayContinueWord());
  const isTooSoon = control === comment && !run.text && isRecent("left", RUN_MS); // the letter before it may have been lost
  const isText = !control || isCapital || pending || hasLeft || isTooSoon || (takesOver && isInWord);
  const radio = run.text ? run.radio : document.querySelector("[type=radio][data-key]:checked");
  run = { text: run.text + key, at: Date.now(), radio };
  if (isText) {
    const continuesWord = hasLeft || (mayContinueWord() && !isCapital);
    cancel();
    document.dispatchEvent(new Event("typing"));
    return comment && !continuesWord ? typeIntoComment() : lock();
  }
  if (control.matches("textarea, [type=search]")) control.focus();
  else if (!takesOver) control.click();
  else if (!control.matches(":disabled, #decision:not([data-ready]) #sign")) leaveBy(control);
});

document.addEventListener("pointerdown", forget);
document.addEventListener("visibilitychange", cancel);
if (isRecent("locked")) lock();
