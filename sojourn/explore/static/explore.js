// Keeps each slider and its box in step, sends all the values to Shiny, and saves downloads.
"use strict";

// Milliseconds to wait for more of the same gesture.
const DRAGGING = 60, TYPING = 500;
let timer = null;

const controls = () => [...document.querySelectorAll(".control")]
  .sort((a, b) => a.dataset.place - b.dataset.place);
const box = control => control.querySelector(".value");

function send() {
  clearTimeout(timer);
  timer = null;
  const form = document.querySelector("form[data-opened]");
  const values = controls().map(control => box(control).value);
  Shiny.setInputValue("controls_state", { opened: Number(form.dataset.opened), values });
}

function changed(control, source, wait) {
  const slider = control.querySelector("[type=range]"), own = box(control);
  if (source === slider) own.value = slider.value;
  else if (slider && own.value.trim() && isFinite(own.value)) slider.value = own.value;
  control.classList.toggle("changed", own.value.trim() !== control.dataset.start.trim());
  document.querySelector(".reset").disabled = !document.querySelector(".control.changed");
  clearTimeout(timer);
  timer = setTimeout(send, wait);
}

function restore(control) {
  box(control).value = control.dataset.start;
  changed(control, box(control), 0);
}

for (const kind of ["input", "change"]) {
  document.addEventListener(kind, ({ target }) => {
    const control = target.closest(".control");
    const wait = kind === "change" ? 0 : target.type === "range" ? DRAGGING : TYPING;
    if (control) changed(control, target, wait);
  });
}

// This runs before Shiny hears of a click, so that a download or a check has the latest values.
document.addEventListener("click", ({ target }) => {
  if (target.matches(".reset")) controls().forEach(restore);
  if (target.matches(".back")) restore(target.closest(".control"));
  if (timer) send();
}, true);
document.addEventListener("submit", event => event.preventDefault());

Shiny.addCustomMessageHandler("messages", ({ texts }) => {
  for (const control of controls()) {
    const text = texts[control.dataset.place] ?? "";
    control.querySelector(".message").textContent = text;
    box(control).setAttribute("aria-invalid", Boolean(text));
    if (text) control.closest("details").open = true;
  }
});

Shiny.addCustomMessageHandler("file", ({ name, text }) => {
  const href = URL.createObjectURL(new Blob([text], { type: "application/octet-stream" }));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
});

$(document).on("shiny:disconnected", () => {
  document.querySelector("#status").innerHTML = `<div role="alert" class="problem"><p class="message">
    Sojourn has stopped, so this page no longer changes. Start <code>sojourn explore</code> again.</p></div>`;
});
