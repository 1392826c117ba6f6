// Every page works without this file. It adds stepping in place, and live updates.
// Nothing here builds markup: new content is the server's own page, fetched again.

const main = document.querySelector("main");
const { root } = main.dataset;
const byId = (id) => document.getElementById(id);
const game = () => main.querySelector(".game");

const KEYS = { ArrowLeft: "back", ArrowRight: "forward", Home: "first", End: "last" };
const PAUSE_MS = 300;
const TIP_EVERY_MS = 3000;

function show(wanted) {
  const { board, plies } = game().dataset;
  const ply = Math.max(0, Math.min(Number(plies), wanted));
  const move = byId(`ply${ply}`);
  game().dataset.ply = ply;
  // The txid is in the address so that the browser keeps no picture from before a reorg.
  byId("board").src = `${board}?ply=${ply}&_=${move?.dataset.txid.slice(0, 16) ?? ""}`;
  byId("board").alt = `The board after ${ply} moves`;
  byId("count").textContent = `${ply} of ${plies}`;
  history.replaceState(null, "", ply === Number(plies) ? location.pathname : `?ply=${ply}`);
  const list = byId("moves");
  if (!list) return;
  const focused = list.contains(document.activeElement);
  // The list is one stop for the Tab key, and the arrow keys move within it.
  for (const link of list.querySelectorAll("a")) {
    link.tabIndex = link === (move ?? byId("ply1")) ? 0 : -1;
    link.removeAttribute("aria-current");
  }
  byId("carrier").hidden = !move;
  byId("depth").textContent = move?.dataset.depth ?? "The opening position";
  if (!move) return;
  move.setAttribute("aria-current", "step");
  byId("carrier").href = `${root}/messages/${move.dataset.txid}`;
  list.scrollTop = move.offsetTop - list.clientHeight / 2;
  if (focused) move.focus({ preventScroll: true });
}

function step(name) {
  const ply = Number(game().dataset.ply);
  show({ first: 0, back: ply - 1, forward: ply + 1, last: Infinity }[name]);
}

const modified = (event) => event.altKey || event.ctrlKey || event.metaKey || event.shiftKey;

main.addEventListener("click", (event) => {
  const link = event.target.closest("a[data-ply], a[data-step]");
  if (!link || modified(event)) return;
  event.preventDefault();
  if (link.dataset.step) step(link.dataset.step);
  else show(Number(link.dataset.ply));
});

document.addEventListener("keydown", (event) => {
  if (!game() || !KEYS[event.key] || modified(event) || event.target.matches("input")) return;
  event.preventDefault();
  step(KEYS[event.key]);
});

let rendered;

async function redraw() {
  const address = game() ? location.pathname : location.href;
  const response = await fetch(address, { headers: { Accept: "text/html" } });
  // A 404 is shown, since a reorg can take a whole game back. It returns if the game does.
  if (!response.ok && response.status !== 404) return;
  const text = await response.text();
  if (text === rendered) return;
  rendered = text;
  const { ply, plies } = game()?.dataset ?? {};
  const focused = main.contains(document.activeElement) && document.activeElement;
  const page = new DOMParser().parseFromString(text, "text/html");
  main.replaceChildren(...page.querySelector("main").childNodes);
  if (focused) {
    const same = (link) => link.getAttribute("href") === focused.getAttribute("href");
    (byId(focused.id) ?? [...main.querySelectorAll("a")].find(same))?.focus({ preventScroll: true });
  }
  if (!game()) return;
  show(ply === plies ? Infinity : Number(ply));
  const takenBack = Number(game().dataset.plies) < Number(plies) ? "A move was taken back. " : "";
  const news = takenBack + byId("standing").textContent;
  if (byId("announcer").textContent !== news) byId("announcer").textContent = news;
}

let wanted = false;
let busy = false;

async function refresh() {
  wanted = true;
  if (busy) return;
  busy = true;
  while (wanted) {
    wanted = false;
    await redraw().catch(() => {});
    await new Promise((resolve) => setTimeout(resolve, PAUSE_MS));
  }
  busy = false;
}

let stream;
let tip;

// A browser allows few connections to one host, so a hidden tab gives its own up.
function listen() {
  stream?.close();
  if (document.hidden) return;
  stream = new EventSource(main.dataset.events);
  for (const kind of ["ready", "message", "confirmation", "retraction", "reset"]) {
    stream.addEventListener(kind, refresh);
  }
}

// A block without messages has no event, and still moves confirmations and clocks.
async function watchTip() {
  if (document.hidden) return;
  if (stream.readyState === EventSource.CLOSED) listen();
  const status = await fetch(`${root}/v1/status`).then((response) => response.json(), () => ({}));
  const now = `${status.tip} ${status.synced} ${status.worker_alive}`;
  if (now !== tip) refresh();
  tip = now;
}

if (game()) show(Number(game().dataset.ply));
if (main.dataset.events) {
  listen();
  document.addEventListener("visibilitychange", listen);
  setInterval(watchTip, TIP_EVERY_MS);
}
