// What every page shares: the keys, the time left to undo, and leaving a page whose session has ended.

const STAY_EVERY_MS = 60_000;
const ASK_EVERY_MS = 10_000;

// The link's token has become a cookie, and should not linger in the address bar.
if (new URLSearchParams(location.search).has("token")) history.replaceState(null, "", location.pathname);

const undo = document.querySelector("#undo");
if (undo) setTimeout(() => { undo.hidden = undo.querySelector("button").disabled = true; }, 1000 * undo.dataset.leftS);

// Patient data does not stay on an unattended screen. Work on the page counts as use of the session.
const idleMs = 1000 * document.body.dataset.idleS;
if (idleMs) {
  let lastRequest = Date.now();
  const leave = () => {
    document.body.hidden = true; // at once, and even if the server cannot be reached
    location.replace(`/login?then=${encodeURIComponent(location.pathname)}`);
  };
  setInterval(() => Date.now() - lastRequest > idleMs && leave(), 1000);
  for (const name of ["pointerdown", "keydown", "wheel"]) {
    document.addEventListener(name, async () => {
      if (Date.now() - lastRequest < Math.min(STAY_EVERY_MS, idleMs / 4)) return;
      lastRequest = Date.now();
      if ((await fetch("/stay").catch(() => null))?.redirected) leave();
    }, { passive: true });
  }
  document.addEventListener("session-ended", leave);

  // The session may also end elsewhere: in another tab, by a restart, or by another user's login in this browser.
  const ask = async () => {
    const answer = await fetch("/session").then((response) => response.json()).catch(() => null);
    if (answer && answer.login !== document.body.dataset.login) leave();
  };
  setInterval(ask, ASK_EVERY_MS);
  document.addEventListener("visibilitychange", () => document.hidden || ask());
  new BroadcastChannel("session").addEventListener("message", ask);
} else {
  new BroadcastChannel("session").postMessage("ask"); // a logout leads here
}

// The Back button may restore a page from memory: after a logout, or with a decision that is out of date.
addEventListener("pageshow", (event) => event.persisted && location.reload());
