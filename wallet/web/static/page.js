// Sending forms, and keeping the page equal to what the wallet would draw now.

import { ask, dismiss } from "./ask.js";
import { letGo, setUp } from "./board.js";

const root = document.body.dataset.root;
const problem = document.getElementById("problem");
// A click that was on its way when the game changed was meant for what stood there before.
const SETTLING_MS = 600;
// A finger's click comes a moment after its release.
const CLICK_MS = 50;
const GONE = "The wallet does not answer. If it was restarted, open its new link.";

let main = document.querySelector("main");
let drawn = main.innerHTML;
let refusal = null;
let gone = false;
let sending = false;
let settling = null;
let positionChanged = false;
let press = null;
let fetches = 0;
let newest = 0;

const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const ready = () => !sending && !settling;
// A draw offer does not hold up a move, or an opponent could send one after another.
const readyToMove = () => !sending && !(settling && positionChanged);

// A refusal stays until the player acts again, also through a lost connection.
function showProblem() {
  const text = [refusal, gone && GONE].filter(Boolean).join("\n");
  if (problem.textContent !== text) problem.textContent = text;
  problem.hidden = !text;
}

function tell(text) {
  refusal = text;
  showProblem();
}

function setGone(value) {
  gone = value;
  showProblem();
}

function clearProblem() {
  tell(null);
  setGone(false);
}

function showBusy() {
  if (ready()) main.removeAttribute("aria-busy");
  else main.setAttribute("aria-busy", "true");
  for (const one of main.querySelectorAll("button")) one.setAttribute("aria-disabled", !ready());
}

async function send(action, fields) {
  sending = true;
  showBusy();
  clearProblem();
  try {
    const response = await fetch(`${root}/do/${action}`, { method: "POST", body: JSON.stringify(fields) });
    const answer = await response.json();
    if (answer.go) return location.assign(answer.go);
    tell(answer.error);
    if (!answer.error && document.activeElement.id === "typed") document.activeElement.value = "";
    if (!answer.error || "live" in main.dataset) await refresh();
  } catch {
    setGone(true);
  } finally {
    sending = false;
    showBusy();
  }
}

function pinned() {
  const { game, head, position } = main.dataset;
  return game ? { game, head, position } : {};
}

function showFitting(form) {
  for (const part of form.querySelectorAll("[data-when]")) {
    const [name, values] = part.dataset.when.split("=");
    part.hidden = part.disabled = !values.split(",").includes(form.elements[name].value);
    if (part.hidden && part.selected) part.parentElement.selectedIndex = 0;
  }
}

function prepare() {
  const board = main.querySelector("#board");
  const pin = pinned();
  if (board) setUp(board, readyToMove, ({ text, claim }) => send("move", { ...pin, move: text, claim: claim ?? "" }));
  main.querySelector("#moves")?.scrollTo(0, 1e6);
  main.querySelectorAll("form").forEach(showFitting);
  main.inert = false;
  showBusy();
}

function replace(next) {
  const moved = next.dataset.head !== main.dataset.head;
  const otherPosition = next.dataset.position !== main.dataset.position;
  const focused = document.activeElement.id;
  const typed = [...main.querySelectorAll("input[id]")].filter((input) => input.value !== input.defaultValue);
  drawn = next.innerHTML;
  main.replaceWith(next);
  main = next;
  if (otherPosition) {
    letGo();
    dismiss();
  }
  if (moved || otherPosition) {
    positionChanged = otherPosition || (positionChanged && settling !== null);
    clearTimeout(settling);
    settling = setTimeout(() => {
      settling = null;
      showBusy();
    }, SETTLING_MS);
    const last = main.querySelector("#moves li:last-child .clip")?.textContent;
    document.getElementById("announcer").textContent = [last, main.querySelector("#standing")?.textContent].filter(Boolean).join(". ");
  }
  prepare();
  for (const { id, value } of otherPosition ? [] : typed) Object.assign(document.getElementById(id) ?? {}, { value });
  document.getElementById(focused)?.focus({ preventScroll: true });
}

// A click is lost if the page is drawn anew between the press and the release. A drag is not.
async function released() {
  const listening = new AbortController();
  await new Promise((resolve) => {
    const on = (type, handle) => document.addEventListener(type, handle, { signal: listening.signal });
    for (const type of ["pointerup", "pointercancel", "contextmenu"]) on(type, resolve);
    on("pointermove", () => document.querySelector(".carried") && resolve());
  });
  listening.abort();
  await pause(CLICK_MS);
}

async function refresh() {
  const number = ++fetches;
  const text = await (await fetch(location.pathname)).text();
  const page = new DOMParser().parseFromString(text, "text/html");
  const next = page.querySelector("main");
  if (!next) throw new Error("no page");
  const differs = () => next.innerHTML !== drawn || next.dataset.head !== main.dataset.head;
  if (differs()) await press;
  if (number < newest) return;
  newest = number;
  document.title = page.title;
  if (differs()) replace(next);
  else main.dataset.changes = next.dataset.changes;
  setGone(false);
}

async function follow() {
  for (;;) {
    try {
      if ("every" in main.dataset) await pause(1000 * main.dataset.every);
      else if ("live" in main.dataset) await fetch(`${root}/pulse/${main.dataset.changes}`);
      else return;
      await refresh();
      await pause(100);
    } catch {
      setGone(true);
      await pause(2000);
    }
  }
}

document.addEventListener("submit", async (event) => {
  event.preventDefault();
  const form = event.target;
  const fields = { ...pinned(), ...Object.fromEntries(new FormData(form)) };
  if (!(form.dataset.do === "move" ? readyToMove() : ready())) return;
  if (form.dataset.confirm && (await ask(form.dataset.confirm, [event.submitter.textContent])) < 0) return;
  await send(form.dataset.do, fields);
});
document.addEventListener("change", (event) => event.target.form && showFitting(event.target.form));
document.addEventListener("pointerdown", ({ button, target }) => {
  if (button === 0 && target.closest("a, button, .spot")) press = released();
});
problem.addEventListener("click", clearProblem);
prepare();
follow();
