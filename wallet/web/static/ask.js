// A question with a few answers, in the page's one dialog.

const dialog = document.getElementById("question");

/** Resolves to the index of the chosen label, or to -1. */
export function ask(question, labels) {
  const buttons = [...labels, "Cancel"].map((label, at) => {
    const button = document.createElement("button");
    button.textContent = label;
    button.addEventListener("click", () => dialog.close(at < labels.length ? String(at) : ""));
    return button;
  });
  dialog.querySelector("p").textContent = question;
  dialog.querySelector(".buttons").replaceChildren(...buttons);
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => resolve(Number(dialog.returnValue || -1)), { once: true });
  });
}

export function dismiss() {
  if (dialog.open) dialog.close("");
}
