// Playing on the board. It knows no game: a choice is a row of spots to pick, and a text to send.

import { ask } from "./ask.js";
import { carry } from "./drag.js";

const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const FINGER = 24;

let picked = [];
// A click by an unsteady hand lifts the piece, and must not then put it down again.
let lifted = false;
let cursor = null;

export function letGo() {
  picked = [];
}

/** `ready` says whether a move may be made now, and `play` gets the choice that is made. */
export function setUp(board, ready, play) {
  const choices = JSON.parse(board.dataset.choices).map(([text, spots, label, claim]) => ({ text, spots, label, claim }));
  const spots = [...board.querySelectorAll(".spot")];
  const after = (row) => choices.filter((choice) => row.every((name, at) => choice.spots[at] === name));
  const place = (spot) => [Number(spot.dataset.column), Number(spot.dataset.row)];

  function mark() {
    const next = after(picked).filter((choice) => choice.spots.length > picked.length);
    const open = new Set([...next.map((choice) => choice.spots[picked.length]), ...choices.map((choice) => choice.spots[0])]);
    const ends = new Set(next.filter((choice) => picked.length || choice.spots.length === 1).map((choice) => choice.spots[picked.length]));
    for (const spot of spots) {
      const name = spot.dataset.spot;
      spot.classList.toggle("open", open.has(name));
      spot.classList.toggle("target", ends.has(name));
      spot.classList.toggle("anywhere", !picked.length);
      spot.classList.toggle("picked", picked.includes(name));
      spot.setAttribute("aria-pressed", picked.includes(name));
      spot.setAttribute("aria-description", ends.has(name) ? "legal move" : open.has(name) ? "can move" : "");
    }
  }

  function point(spot) {
    cursor = spot.dataset.spot;
    for (const one of spots) one.setAttribute("tabindex", one === spot ? 0 : -1);
  }

  async function pick(spot, cramped) {
    const name = spot.dataset.spot;
    const again = picked.at(-1) === name && !lifted;
    lifted = false;
    const row = after([...picked, name]).length ? [...picked, name] : after([name]).length ? [name] : [];
    const whole = row.length ? after(row).filter((choice) => choice.spots.length === row.length) : [];
    if (whole.length && !ready()) return;
    // A finger covers several small spots, so there a move of one spot takes a second tap.
    const unsure = cramped && row.length === 1 && !again;
    picked = again && !whole.length ? [] : row;
    mark();
    if (!whole.length || unsure) return;
    const chosen = whole.length === 1 ? whole[0] : whole[await ask("Which move?", whole.map((choice) => choice.label))];
    if (chosen) await play(chosen);
    letGo();
    mark();
  }

  function lift(name) {
    picked = [name];
    lifted = true;
    mark();
  }

  function drop(spot) {
    if (picked.length && after([...picked, spot.dataset.spot]).length) pick(spot, false);
  }

  for (const spot of spots) {
    spot.id = `spot-${place(spot).join("-")}`;
    spot.setAttribute("role", "button");
    spot.addEventListener("click", (event) => {
      point(spot);
      pick(spot, event.pointerType === "touch" && spot.getBoundingClientRect().width < FINGER);
    });
    spot.addEventListener("pointerdown", (event) => {
      const name = spot.dataset.spot;
      lifted = false;
      const movable = after([name]).some((choice) => choice.spots.length > 1);
      if (event.pointerType === "mouse" && event.button === 0 && movable) carry(event, () => lift(name), drop);
    });
    spot.addEventListener("keydown", (event) => {
      if (event.key in ARROWS) {
        const wanted = place(spot).map((at, axis) => at + ARROWS[event.key][axis]).join();
        const next = spots.find((one) => place(one).join() === wanted) ?? spot;
        point(next);
        next.focus();
      } else if (event.key === "Enter" || event.key === " ") {
        pick(spot, false);
      } else if (event.key === "Escape") {
        letGo();
        mark();
      } else {
        return;
      }
      event.preventDefault();
    });
  }
  const named = (name) => spots.find((spot) => spot.dataset.spot === name);
  if (spots.length) point(named(cursor) ?? named(choices[0]?.spots[0]) ?? spots[0]);
  mark();
}
