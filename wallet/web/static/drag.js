// Carrying a piece with the mouse. A finger scrolls the page instead, and taps.

const SLACK = 5;

/** The spot's part of the picture, as an element of its own. */
function cutOut(spot) {
  const copy = spot.ownerSVGElement.cloneNode(true);
  const { x, y, width, height } = spot.getBBox();
  for (const part of copy.querySelectorAll(".spot, defs")) part.remove();
  copy.setAttribute("viewBox", `${x} ${y} ${width} ${height}`);
  copy.setAttribute("class", "carried");
  copy.style.width = `${spot.getBoundingClientRect().width}px`;
  return copy;
}

/** Once the pressed mouse has moved, `lift` is called. Then `drop` gets the spot where it is let go. */
export function carry(press, lift, drop) {
  const spot = press.currentTarget;
  const piece = cutOut(spot);
  const listening = new AbortController();
  // On the document, since the board may be drawn anew meanwhile.
  const on = (type, handle) => document.addEventListener(type, handle, { signal: listening.signal });

  function end() {
    listening.abort();
    piece.remove();
  }

  on("pointermove", ({ clientX, clientY }) => {
    if (!piece.isConnected) {
      if (Math.hypot(clientX - press.clientX, clientY - press.clientY) < SLACK) return;
      document.body.append(piece);
      lift();
    }
    Object.assign(piece.style, { left: `${clientX}px`, top: `${clientY}px` });
  });
  on("pointerup", ({ target }) => {
    const below = target.closest(".spot");
    if (piece.isConnected && below && below.dataset.spot !== spot.dataset.spot) drop(below);
    end();
  });
  on("pointercancel", end);
}
