// What every page shares: one-key shortcuts, and leaving a page whose session has expired.

const STAY_EVERY_MS = 60_000;

// The link's token has become a cookie, and should not linger in the address bar.
if (new URLSearchParams(location.search).has("token")) history.replaceState(null, "", location.pathname);

// A key that is held down must not go on to sign an ECG that nobody has seen.
document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || event.repeat || event.key.length !== 1) return;
  if (event.target.matches("textarea, select, input:not([type=radio])")) return;
  const key = event.key.toLowerCase();
  const control = [...document.querySelectorAll("[data-key]")].find((one) => one.dataset.key.includes(key));
  if (!control) return;
  event.preventDefault();
  if (control.matches("textarea, [type=search]")) control.focus();
  else control.click();
});

// Patient data does not stay on an unattended screen. Work on the page counts as use of the session.
const idleMs = 1000 * document.body.dataset.idleS;
if (idleMs) {
  let lastRequest = Date.now();
  const leave = () => location.replace(`/login?then=${encodeURIComponent(location.pathname)}`);
  setInterval(() => Date.now() - lastRequest > idleMs && leave(), 1000);
  for (const name of ["pointerdown", "keydown", "wheel"]) {
    document.addEventListener(name, async () => {
      if (Date.now() - lastRequest < Math.min(STAY_EVERY_MS, idleMs / 4)) return;
      lastRequest = Date.now();
      if ((await fetch("/stay")).redirected) leave();
    }, { passive: true });
  }
}

// The Back button may restore a page from memory: after a logout, or with a decision that is out of date.
addEventListener("pageshow", (event) => event.persisted && location.reload());
