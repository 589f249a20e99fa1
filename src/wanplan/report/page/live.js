"use strict";

const EVERY = 2000;

/** The sections on show, by title, with what they were drawn from. */
const shown = new Map();
let liveMap = null;

// The map takes new loads in place, so that its zoom stays.
kinds.map = (section, box) => (liveMap = new NetworkMap(section, box));

function showSections(sections) {
  const before = new Map(shown);
  let last = null;
  shown.clear();
  for (const section of sections) {
    const isMap = section.kind === "map";
    const [name, text] = [isMap ? "" : section.title, JSON.stringify(section)];
    let box = before.get(name)?.box;
    if (!box) {
      box = document.createElement("section");
      if (isMap || !last) document.getElementById(isMap ? "left" : "right").prepend(box);
      else last.after(box);
    }
    if (isMap && before.has(name)) {
      if (text !== before.get(name).text) Object.assign(liveMap, section).draw();
    } else if (text !== before.get(name)?.text) {
      const top = box.querySelector(".scroll")?.scrollTop;
      box.replaceChildren();
      drawSection(section, box);
      if (top) box.querySelector(".scroll").scrollTop = top;
    }
    if (!isMap) last = box;
    before.delete(name);
    shown.set(name, { box, text });
  }
  for (const { box } of before.values()) box.remove();
}

function askForToken(then) {
  showSections([]);
  const form = add(add(document.getElementById("right"), "section"), "form", undefined, "controls");
  const label = add(form, "label", "An operator's token ");
  const input = Object.assign(add(label, "input"), { type: "password", name: "token", required: true, autocomplete: "off", pattern: "\\s*[!-~]+\\s*" });
  add(form, "button", "Show");
  form.onsubmit = (event) => {
    event.preventDefault();
    sessionStorage.setItem("token", input.value.trim());
    form.parentElement.remove();
    then();
  };
  input.focus();
}

async function drawLivePage() {
  const [token, line] = [sessionStorage.getItem("token"), document.querySelector("header p")];
  if (!token) return askForToken(drawLivePage);
  try {
    const answer = await fetch("v1/overview", { headers: { Authorization: `Bearer ${token}` }, signal: AbortSignal.timeout(5 * EVERY) });
    const body = await answer.json();
    if (answer.ok) showSections(body);
    line.textContent = answer.ok ? `Live, as of ${new Date().toLocaleTimeString()}` : body.detail;
    line.className = answer.ok ? "" : "alarm";
    if (answer.status === 401 || answer.status === 403) {
      sessionStorage.removeItem("token");
      return askForToken(drawLivePage);
    }
  } catch {
    Object.assign(line, { textContent: "The controller does not answer. This is its last known state.", className: "alarm" });
  }
  setTimeout(drawLivePage, EVERY);
}
