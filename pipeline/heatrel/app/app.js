// Uploads, the run's progress, and questions to a run. The server writes, and escapes, all that is shown.
"use strict";
const byId = (id) => document.getElementById(id);

function showNote(where, text, className) {
  where.append(Object.assign(document.createElement("p"), { textContent: text, className }));
}

async function upload(files) {
  const notes = byId("upload-notes"), faults = [];
  for (const file of files) {
    notes.replaceChildren();
    showNote(notes, `${byId("drop").dataset.busy} ${file.name}`, "quiet");
    const response = await fetch(`/files?name=${encodeURIComponent(file.name)}`, { method: "PUT", body: file }).catch(() => null);
    if (!response?.ok) faults.push(response ? await response.text() : `${file.name}: ✗`);
  }
  sessionStorage.setItem("upload-faults", JSON.stringify(faults));
  location.reload();
}

async function followRun() {
  const state = await fetch("/run/state").then((response) => response.json()).catch(() => ({}));
  if (state.next) return location.replace(state.next);
  for (const item of state.stage ? byId("stages").children : []) item.ariaCurrent = item.dataset.stage === state.stage ? "step" : null;
  setTimeout(followRun, 400);
}

async function ask(form, more = {}) {
  const reply = form.querySelector(".reply"), turn = (form.turn = (form.turn ?? 0) + 1);
  reply.replaceChildren();
  showNote(reply, form.dataset.busy, "quiet");
  const body = new URLSearchParams([...new FormData(form), ...Object.entries(more)]);
  const response = await fetch(form.getAttribute("action"), { method: "POST", body });
  if (turn !== form.turn) return false; // a later question has been asked
  reply.replaceChildren();
  if (!response.ok) return showNote(reply, await response.text(), "fault");
  const detail = await response.json();
  reply.innerHTML = detail.html;
  document.dispatchEvent(new CustomEvent("mark-on-map", { detail }));
  return true;
}

function onSubmit(form, action) {
  form.onsubmit = (event) => {
    event.preventDefault();
    action();
  };
}

function setUpTrials(form) {
  const fields = form.elements;
  let changes = [];
  function showFields() {
    for (const label of form.querySelectorAll("[data-actions]")) {
      label.hidden = label.querySelector("input").disabled = !label.dataset.actions.split(" ").includes(fields.action.value);
    }
  }
  fields.action.onchange = showFields;
  showFields();
  onSubmit(form, async () => {
    const { run, ...change } = Object.fromEntries(new FormData(form)), { action, ...details } = change;
    const words = `${fields.action.selectedOptions[0].text}: ${Object.values(details).join(", ")}`;
    if (!(await ask(form, { changes: JSON.stringify([...changes, change]) }))) return;
    changes.push(change);
    byId("changes").append(Object.assign(document.createElement("li"), { textContent: words }));
  });
  byId("start-over").onclick = () => {
    changes = [];
    for (const list of [byId("changes"), form.querySelector(".reply")]) list.replaceChildren();
  };
}

if (byId("upload")) {
  byId("upload").onchange = (event) => upload(event.target.files);
  for (const fault of JSON.parse(sessionStorage.getItem("upload-faults") ?? "[]")) showNote(byId("upload-notes"), fault, "fault");
  sessionStorage.removeItem("upload-faults");
}
if (byId("stages")) followRun();
if (byId("outage")) {
  onSubmit(byId("outage"), () => ask(byId("outage")));
  onSubmit(byId("plan"), async () => {
    if (!(await ask(byId("plan")))) return;
    for (const name of ["budget_km", "years"]) byId("downloads").elements[name].value = byId("plan").elements[name].value;
  });
  setUpTrials(byId("try"));
  document.addEventListener("segment-chosen", ({ detail }) => {
    byId("outage").elements.segment.value = byId("try").elements.segment_id.value = detail;
    ask(byId("outage"));
  });
}
