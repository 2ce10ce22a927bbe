// File uploads, the run's progress, and what-if queries. All HTML that is inserted is rendered and escaped by the server.
"use strict";
const byId = (id) => document.getElementById(id);

function showNote(where, text, className) {
  where.append(Object.assign(document.createElement("p"), { textContent: text, className }));
}

// Upload the files one by one, then reload the page. Error messages survive the reload in sessionStorage.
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

// Poll the run's stage until the server names the next page.
async function followRun() {
  const state = await fetch("/run/state").then((response) => response.json()).catch(() => ({}));
  if (state.next) return location.replace(state.next);
  for (const item of state.stage ? byId("stages").children : []) item.ariaCurrent = item.dataset.stage === state.stage ? "step" : null;
  setTimeout(followRun, 400);
}

// Post a query form, show the reply under it, and highlight the result on the map. Gives true on success.
async function ask(form, more = {}) {
  const reply = form.querySelector(".reply"), queryNumber = (form.queryNumber = (form.queryNumber ?? 0) + 1);
  reply.replaceChildren();
  showNote(reply, form.dataset.busy, "quiet");
  const body = new URLSearchParams([...new FormData(form), ...Object.entries(more)]);
  const response = await fetch(form.getAttribute("action"), { method: "POST", body });
  if (queryNumber !== form.queryNumber) return false; // a newer query has superseded this one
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

// The form for trying changes. Each submission sends the changes accepted so far, plus the new one.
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
// A choice on the Files page is saved as soon as it is made. A unit belongs to the old column, not to a new one.
for (const form of document.querySelectorAll("form.at-once")) {
  form.onchange = ({ target }) => {
    if (target.name === "header" && form.elements.unit) form.elements.unit.disabled = true;
    document.body.classList.add("saving");
    form.submit();
  };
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
