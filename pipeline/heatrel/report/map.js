// The report's interactive map and search. Users' text is only ever set as textContent, so it is never parsed as HTML.
(async () => {
  "use strict";
  const byId = (id) => document.getElementById(id);
  const NOWHERE = 65535; // the coordinate of an item with no position, as in map.py
  const PICK_PIXELS = 10; // how near a click must be to select an item
  const MOST_FOUND = 12; // search results listed
  const MOST_RISKIEST = 5; // segments listed on a consumer's card
  const MOST_MARKS = 6000; // with more consumers in view, they are drawn as dots
  const TYPES = { uint8: Uint8Array, uint16: Uint16Array, uint32: Uint32Array, int32: Int32Array, float32: Float32Array };

  function gunzipped(text) {
    const raw = atob(text), bytes = new Uint8Array(raw.length);
    for (let at = 0; at < raw.length; at++) bytes[at] = raw.charCodeAt(at);
    return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).arrayBuffer();
  }

  // Decode what `_packed` in map.py wrote: the JSON header's length, the header, and the typed arrays.
  async function unpacked(text) {
    const buffer = await gunzipped(text);
    let at = 4 + new DataView(buffer).getUint32(0, true);
    const data = JSON.parse(new TextDecoder().decode(buffer.slice(4, at)));
    for (const [name, type, size] of data.arrays) {
      data[name] = new TYPES[type](buffer.slice(at, (at += size * TYPES[type].BYTES_PER_ELEMENT)));
    }
    return data;
  }

  const data = await unpacked(byId("map-data").textContent.trim()), words = data.words;
  const canvas = byId("map-canvas"), card = byId("map-card"), mode = byId("map-mode");
  const view = { x: 0, y: 0, scale: 1, wholeScale: 1 };
  let marked = { pipes: new Set(), consumers: new Set() }, isDrawingDue = false;

  const number = (value, digits) =>
    Number.isNaN(value) ? "—" : value.toFixed(digits).replace(".", document.documentElement.lang === "ru" ? "," : ".");
  const toCanvasX = (x) => (x - view.x) * view.scale + canvas.clientWidth / 2;
  const toCanvasY = (y) => (view.y - y) * view.scale + canvas.clientHeight / 2;

  function add(parent, tag, text = "") {
    const element = parent.appendChild(document.createElement(tag));
    element.textContent = text;
    return element;
  }

  function addLink(parent, text, action) {
    Object.assign(add(parent, "button", text), { type: "button", className: "link", onclick: action });
  }

  // Drawing.

  // Trace a marker. `shape` is "source", "valve" or a verdict: 0 misses (triangle), 1 unproven (diamond), 2 meets (circle).
  function outline(pen, shape, x, y, size) {
    const corners = {
      0: [[0, -1.2], [1.1, 0.8], [-1.1, 0.8]],
      1: [[0, -1.15], [1.15, 0], [0, 1.15], [-1.15, 0]],
      source: [[-1, -1], [1, -1], [1, 1], [-1, 1]],
      valve: [[-1, -0.7], [1, 0.7], [1, -0.7], [-1, 0.7]],
    }[shape];
    pen.beginPath();
    if (corners) corners.forEach(([dx, dy]) => pen.lineTo(x + dx * size, y + dy * size));
    else pen.arc(x, y, size * 0.85, 0, 7);
    pen.closePath();
  }

  function mark(pen, shape, colour, x, y, size) {
    Object.assign(pen, { fillStyle: colour, strokeStyle: "#333", lineWidth: 0.6 });
    if (size < 2) return pen.fillRect(x - 0.7, y - 0.7, 1.4, 1.4);
    outline(pen, shape, x, y, size);
    pen.fill();
    pen.stroke();
  }

  // Give [index, x, y], in canvas pixels, for each visible point of a flat array of x, y pairs.
  function inView(places) {
    const found = [], { clientWidth: width, clientHeight: height } = canvas;
    for (let at = 0; at < places.length / 2; at++) {
      const x = (places[2 * at] - view.x) * view.scale + width / 2, y = (view.y - places[2 * at + 1]) * view.scale + height / 2;
      if (places[2 * at] !== NOWHERE && x > -9 && y > -9 && x < width + 9 && y < height + 9) found.push([at, x, y]);
    }
    return found;
  }

  function strokeAll(pen, isWanted, colour, lineWidth) {
    const { strokes, strokePipe } = data, left = toCanvasX(0), top = toCanvasY(0), scale = view.scale;
    Object.assign(pen, { strokeStyle: colour, lineWidth });
    pen.beginPath();
    for (let at = 0, n = 0; at < strokePipe.length; at++) {
      if (!isWanted(strokePipe[at])) continue;
      pen.moveTo(left + strokes[4 * at] * scale, top - strokes[4 * at + 1] * scale);
      pen.lineTo(left + strokes[4 * at + 2] * scale, top - strokes[4 * at + 3] * scale);
      if (++n % 300 === 0) { pen.stroke(); pen.beginPath(); } // stroke in batches: one long path is far slower
    }
    pen.stroke();
  }

  // Give each class of pipe as [name, colour, width], indexed by its number in data.risk or data.year.
  function pipeClasses() {
    if (mode.value === "risk") return data.colours.risk.map((colour, at) => [words["risk_" + at], colour, 1 + 0.8 * at]);
    const planned = data.years.map((year, at) => [String(year), data.colours.year[at % data.colours.year.length], 3.5]);
    return [[words.not_planned, data.colours.risk[0], 1], ...planned];
  }

  function draw() {
    isDrawingDue = false;
    const ratio = window.devicePixelRatio, pen = canvas.getContext("2d"), consumers = inView(data.consumers);
    Object.assign(canvas, { width: canvas.clientWidth * ratio, height: canvas.clientHeight * ratio });
    pen.scale(ratio, ratio);
    const isCrowded = consumers.length > MOST_MARKS, size = isCrowded ? 1 : Math.max(2, Math.min(6, canvas.clientWidth / 11 / Math.sqrt(consumers.length)));
    if (marked.pipes.size) strokeAll(pen, (pipe) => marked.pipes.has(pipe), "#7fdc9b", 9);
    pipeClasses().forEach(([, colour, width], at) => strokeAll(pen, (pipe) => data[mode.value][pipe] === at, colour, isCrowded ? 1 : width));
    if (view.scale > 2.5 * view.wholeScale && !isCrowded) inView(data.valves).forEach(([, x, y]) => mark(pen, "valve", "#fff", x, y, 4));
    for (const verdict of [2, 1, 0]) {
      for (const [at, x, y] of consumers) {
        if (data.verdict[at] !== verdict) continue;
        if (marked.consumers.has(at)) mark(pen, 2, "#7fdc9b", x, y, 2 * size + 3);
        mark(pen, verdict, data.colours.verdict[verdict], x, y, size);
      }
    }
    inView(data.sources).forEach(([, x, y]) => mark(pen, "source", "#000", x, y, 6));
  }

  function redraw() {
    if (!isDrawingDue) requestAnimationFrame(draw);
    isDrawingDue = true;
  }

  function showLegend() {
    const legend = byId("map-legend");
    const entry = (name, paint) => {
      const item = add(legend, "li"), pen = Object.assign(add(item, "canvas"), { width: 44, height: 28 }).getContext("2d");
      pen.scale(2, 2);
      paint(pen);
      item.append(name);
    };
    legend.replaceChildren();
    for (const [name, colour, width] of pipeClasses()) entry(name, (pen) => Object.assign(pen, { fillStyle: colour }).fillRect(0, 7 - width / 2, 22, width + 0.5));
    if (data.verdict.length) data.verdicts.forEach((name, at) => entry(`${words.norm} ${name}`, (pen) => mark(pen, at, data.colours.verdict[at], 11, 7, 5)));
    if (data.sources.length) entry(words.source, (pen) => mark(pen, "source", "#000", 11, 7, 5));
    if (data.valves.length) entry(words.valve, (pen) => mark(pen, "valve", "#fff", 11, 7, 5));
  }

  // Panning and zooming.

  // Centre and zoom the view on the pipes for which isWanted(pipe) is true.
  function fitView(isWanted) {
    const box = [Infinity, Infinity, -Infinity, -Infinity];
    for (let at = 0; at < data.strokes.length; at++) {
      if (!isWanted(data.strokePipe[at >> 2])) continue;
      box[at % 2] = Math.min(box[at % 2], data.strokes[at]);
      box[2 + (at % 2)] = Math.max(box[2 + (at % 2)], data.strokes[at]);
    }
    if (box[0] === Infinity) return;
    const scale = 0.92 * Math.min(canvas.clientWidth / Math.max(box[2] - box[0], 1), canvas.clientHeight / Math.max(box[3] - box[1], 1));
    const closest = view.wholeScale * Math.max(3, Math.sqrt(data.risk.length) / 10);
    Object.assign(view, { x: (box[0] + box[2]) / 2, y: (box[1] + box[3]) / 2, scale: Math.min(scale, closest) });
    redraw();
  }

  function showWhole() {
    view.wholeScale = Infinity;
    fitView(() => true);
    view.wholeScale = view.scale;
  }

  function pan(dx, dy) {
    view.x -= dx / view.scale;
    view.y += dy / view.scale;
    redraw();
  }

  function zoom(factor, x = canvas.clientWidth / 2, y = canvas.clientHeight / 2) {
    const [dx, dy] = [x - canvas.clientWidth / 2, y - canvas.clientHeight / 2];
    pan(-dx, -dy);
    view.scale = Math.max(view.wholeScale / 2, Math.min(view.scale * factor, 10));
    pan(dx, dy);
  }

  // Selection and search.

  function setMarked(pipes, consumers) {
    marked = { pipes: new Set(pipes), consumers: new Set(consumers) };
    redraw();
  }

  function chooseSegment(pipe, zoomsToIt) {
    card.replaceChildren();
    add(card, "h3", `${words.segment} ${data.segmentIds[pipe]}`);
    const facts = [
      [words.ends, data.ends[pipe] !== " – " && data.ends[pipe]], [words.length, data.metres[pipe]], [words.diameter, data.mm[pipe]], [words.laid, data.laid[pipe]],
      [words.failures, number(data.failures[pipe], 4)], [words.planned, data.years[data.year[pipe] - 1]],
    ];
    for (const [name, value] of facts) if (value) add(card, "p", `${name}: ${value}`);
    setMarked([pipe], []);
    if (zoomsToIt) fitView((each) => each === pipe);
    document.dispatchEvent(new CustomEvent("segment-chosen", { detail: data.segmentIds[pipe] }));
  }

  function chooseConsumer(at, zoomsToIt) {
    const pipes = Array.from(data.entryPipe).filter((_, entry) => data.entryGroup[entry] === data.group[at]);
    for (let node = data.node[at]; node > 0; node = data.parent[node]) pipes.push(data.edge[node]);
    card.replaceChildren();
    add(card, "h3", [data.consumerIds[at], data.names[at]].filter(Boolean).join(" · "));
    add(add(card, "p"), "strong", `${words.norm} ${data.verdicts[data.verdict[at]]}`);
    if (data.doubt[at]) add(card, "p", `${words.doubt}: ${data.doubts[data.doubt[at]]}`);
    add(card, "p", `${words.p_verdict}: ${number(data.p_verdict[at], 4)}`);
    const limits = Number.isNaN(data.p_lower[at]) ? "" : ` (${number(data.p_lower[at], 3)}–${number(data.p_upper[at], 3)})`;
    add(card, "p", `${words.p_no_failure}: ${number(data.p_no_failure[at], 4)}${limits}`);
    if (pipes.length) add(card, "p", words.weighing);
    const list = add(card, "ol"), total = -Math.log(data.p_no_failure[at]);
    for (const pipe of pipes.sort((a, b) => data.failures[b] - data.failures[a]).slice(0, MOST_RISKIEST)) {
      const item = add(list, "li");
      addLink(item, data.segmentIds[pipe], () => chooseSegment(pipe, true));
      item.append(` ${number((100 * data.failures[pipe]) / total, 0)}%`);
    }
    setMarked(pipes, [at]);
    if (zoomsToIt) fitView((pipe) => marked.pipes.has(pipe));
  }

  // Select the segment or consumer that is nearest to a click.
  function chooseAt(x, y) {
    let least = PICK_PIXELS, choose = null;
    const offer = (distance, action) => { if (distance < least) [least, choose] = [distance, action]; };
    const [px, py] = [view.x + (x - canvas.clientWidth / 2) / view.scale, view.y - (y - canvas.clientHeight / 2) / view.scale];
    data.strokePipe.forEach((pipe, at) => {
      const [x1, y1, x2, y2] = data.strokes.subarray(4 * at, 4 * at + 4), [dx, dy] = [x2 - x1, y2 - y1];
      const along = Math.max(0, Math.min(1, ((px - x1) * dx + (py - y1) * dy) / (dx * dx + dy * dy || 1)));
      offer(Math.hypot(x1 + along * dx - px, y1 + along * dy - py) * view.scale, () => chooseSegment(pipe));
    });
    // A consumer lies on the end of its pipe, so 5 pixels are taken off its distance to let it be selected.
    for (const [at, cx, cy] of inView(data.consumers)) offer(Math.hypot(cx - x, cy - y) - 5, () => chooseConsumer(at));
    choose?.();
  }

  // Give [text, action] for the consumers and segments that match, exact matches first.
  function matchesOf(query) {
    const found = [], offer = (text, action) => {
      const plain = text.toLowerCase();
      if (plain === query || plain.startsWith(query + " · ")) found.unshift([text, action]);
      else if (found.length < MOST_FOUND && plain.includes(query)) found.push([text, action]);
    };
    data.consumerIds.forEach((id, at) => offer(data.names[at] ? `${id} · ${data.names[at]}` : id, () => chooseConsumer(at, true)));
    data.segmentIds.forEach((id, at) => offer(id, () => chooseSegment(at, true)));
    return found.slice(0, MOST_FOUND);
  }

  function search(event) {
    const query = event.target.value.trim().toLowerCase(), list = byId("map-found"), found = query ? matchesOf(query) : [];
    list.replaceChildren();
    for (const [text, action] of found) addLink(add(list, "li"), text, action);
    if (query && !found.length) add(list, "li", words.not_found);
  }

  // Mouse, touch and keyboard input. One pointer pans, two zoom, and a press that moves under 5 pixels is a click.
  const pointers = new Map(), pinchDistance = () => Math.hypot(...[0, 1].map((axis) => [...pointers.values()].reduce((sum, each) => each[axis] - sum, 0)));
  let travelled = 0;
  canvas.onpointerdown = (event) => {
    canvas.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
    travelled = pointers.size > 1 ? Infinity : 0;
  };
  canvas.onpointermove = (event) => {
    if (!pointers.has(event.pointerId)) return;
    const [x, y] = pointers.get(event.pointerId), before = pinchDistance();
    pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
    travelled += Math.hypot(event.offsetX - x, event.offsetY - y);
    if (pointers.size === 2) zoom(pinchDistance() / before);
    else pan(event.offsetX - x, event.offsetY - y);
  };
  canvas.onpointercancel = (event) => pointers.delete(event.pointerId);
  canvas.onpointerup = (event) => pointers.delete(event.pointerId) && travelled < 5 && chooseAt(event.offsetX, event.offsetY);
  canvas.addEventListener("wheel", (event) => {
    if (document.activeElement !== canvas && !event.ctrlKey) return; // the wheel scrolls the page unless the map has focus or Ctrl is held
    event.preventDefault();
    zoom(event.deltaY < 0 ? 1.3 : 1 / 1.3, event.offsetX, event.offsetY);
  }, { passive: false });
  canvas.onkeydown = (event) => {
    const step = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] }[event.key];
    const factor = { "+": 1.6, "=": 1.6, "-": 1 / 1.6 }[event.key];
    if (step || factor) event.preventDefault();
    if (step) pan(...step);
    if (factor) zoom(factor);
  };
  byId("map-in").onclick = () => zoom(1.6);
  byId("map-out").onclick = () => zoom(1 / 1.6);
  byId("map-all").onclick = showWhole;
  byId("map-search").oninput = search;
  byId("map-search").onkeydown = (event) => { if (event.key === "Enter") byId("map-found").querySelector("button")?.click(); };
  mode.onchange = () => { showLegend(); redraw(); };
  document.addEventListener("mark-on-map", ({ detail }) => setMarked(detail.pipes, detail.consumers));

  byId("map").hidden = false;
  mode.hidden = !data.years.length;
  if (data.strokes.length) {
    showLegend();
    showWhole();
    new ResizeObserver(redraw).observe(canvas);
  } else {
    canvas.hidden = byId("map-zoom").hidden = mode.hidden = true;
  }
})();
