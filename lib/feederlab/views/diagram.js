// A one-line diagram that zooms, for the explorer and for reports. views/scene.py makes its data.
// Users' names only ever go to the canvas and to textContent, so they stay text.

const INK = "#303030", FAINT = "#9a9a9a", DARK = "#bbbbbb", VIOLATED = "#aa3377";
const OPENED = "#d55e00", CLOSED = "#0072b2", FAULT = "#f0e442";
const FEEDERS = ["#e69f00", "#0072b2", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#332288", "#999933"];
const VIRIDIS = ["#440154", "#46327e", "#365c8d", "#277f8e", "#1fa187", "#4ac16d", "#a0da39", "#fde725"];
const LOADING = ["#a6bddb", "#74a9cf", "#3690c0", "#0570b0", "#045a8d", "#5e3c99", "#b35806", "#7f0000"];
const MOST_SPREAD = 450, MOST_LABELS = 400, PITCH = 12;

function element(tag, style, text, parent) {
  const made = document.createElement(tag);
  made.style.cssText = style;
  made.textContent = text;
  parent?.append(made);
  return made;
}

function shade(scale, share) {
  const at = Math.round(Math.min(1, Math.max(0, share || 0)) * 4 * (scale.length - 1)) / 4;
  const [low, high] = [scale[Math.floor(at)], scale[Math.ceil(at)]];
  const part = (hex, k) => parseInt(hex.substr(k, 2), 16);
  return `rgb(${[1, 3, 5].map(k => Math.round(part(low, k) + (at % 1) * (part(high, k) - part(low, k))))})`;
}

// Which parts of the screen are taken, in cells of a few pixels.
class Room {
  taken = new Set();
  cells(x, y, width, height) {
    const found = [];
    for (let i = Math.floor(x / 4); i <= (x + width) / 4; i++)
      for (let j = Math.floor(y / 4); j <= (y + height) / 4; j++) found.push(i * 4096 + j);
    return found;
  }
  take(...box) { this.cells(...box).forEach(cell => this.taken.add(cell)); }
  claim(...box) {
    const free = !this.cells(...box).some(cell => this.taken.has(cell));
    if (free) this.take(...box);
    return free;
  }
}

class Diagram {
  constructor(root, clicked) {
    Object.assign(this, { root, clicked, scene: null, state: null, found: null, marks: new Map() });
    root.diagram = this;
    root.classList.add("feederlab-diagram", "tex2jax_ignore", "mathjax_ignore");
    root.style.cssText = `position:relative;font:13px system-ui,sans-serif;background:white;color:${INK}`;
    const bar = element("div", "display:flex;flex-wrap:wrap;gap:8px;align-items:center;padding:4px", "", root);
    this.search = element("input", "width:14em", "", bar);
    Object.assign(this.search, { type: "search", placeholder: "Find a bus or branch" });
    this.search.onkeydown = event => { event.stopPropagation(); if (event.key === "Enter") this.find(); };
    this.colouring = element("select", "", "", element("label", "", "Colour by ", bar));
    for (const name of ["voltage", "loading", "feeder", "change"]) element("option", "", name, this.colouring);
    this.colouring.onchange = () => this.show(this.state);
    for (const [label, factor] of [["+", 2], ["−", 0.5], ["Fit", 0]])
      element("button", "min-width:2.2em", label, bar).onclick = () =>
        factor ? this.zoom(factor, this.width / 2, this.height / 2) : this.fit();
    this.hint = element("span", "color:#666", "", bar);
    this.canvas = element("canvas", "display:block;width:100%;border:1px solid #ddd;box-sizing:border-box;touch-action:none", "", root);
    this.legend = element("div", "display:flex;flex-wrap:wrap;gap:2px 14px;align-items:center;padding:4px;font-size:12px", "", root);
    this.card = element("div", "display:none;position:absolute;pointer-events:none;white-space:pre;z-index:2;" +
      "background:white;border:1px solid #999;border-radius:3px;padding:4px 7px;box-shadow:0 1px 4px #0004", "", root);
    this.card.className = "feederlab-card";
    this.listen();
    new ResizeObserver(() => this.scene && this.canvas.clientWidth !== this.width && this.fit()).observe(root);
  }

  listen() {
    const canvas = this.canvas;
    let press = null;
    canvas.addEventListener("wheel", event => {
      event.preventDefault();
      this.zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), event.offsetX, event.offsetY);
    }, { passive: false });
    canvas.onpointerdown = event => {
      if (event.button) return;
      press = { x: event.offsetX, y: event.offsetY, moved: false };
      canvas.setPointerCapture(event.pointerId);
    };
    canvas.onpointermove = ({ offsetX: x, offsetY: y }) => {
      if (!press) return this.hover(x, y);
      if (!press.moved && Math.hypot(x - press.x, y - press.y) < 4) return;
      this.view.x += x - press.x;
      this.view.y += y - press.y;
      press = { x, y, moved: true };
      this.later();
    };
    canvas.onpointerup = event => {
      const hit = press && !press.moved && this.at(event.offsetX, event.offsetY);
      press = null;
      if (hit?.branch !== undefined) this.clicked?.(hit.branch);
    };
    canvas.onpointerleave = () => { this.card.style.display = "none"; };
  }

  load(scene) {
    Object.assign(this, { scene, state: null, found: null });
    [this.search.value, this.hint.textContent] = ["", "Scroll to zoom, and drag to pan."];
    this.fit();
  }

  show(state) {
    if (!state || state.scene !== this.scene?.id) return;
    this.state = state;
    this.paint();
    this.draw();
    if (this.card.style.display !== "none") this.hover(...this.pointer);
  }

  // A map keeps its shape. A one-line diagram is stretched to the room.
  fit() {
    const { size: [across, down], schematic } = this.scene, margin = 30;
    this.width = this.canvas.clientWidth || 900;
    let sx = (this.width - 2 * margin) / (across || 1), sy = 540 / (down || 1);
    [sx, sy] = schematic ? [Math.min(sx, 90), Math.min(sy, 55)] : Array(2).fill(Math.min(sx, sy));
    this.height = Math.max(220, Math.round(sy * down + 2 * margin));
    this.canvas.style.height = `${this.height + 2}px`;
    this.view = { sx, sy, x: (this.width - sx * across) / 2, y: (this.height + sy * down) / 2, zoom: 1 };
    this.draw();
  }

  zoom(factor, x, y) {
    const view = this.view;
    factor = Math.min(5000, Math.max(0.5, view.zoom * factor)) / view.zoom;
    Object.assign(view, {
      sx: view.sx * factor, sy: view.sy * factor, zoom: view.zoom * factor,
      x: x + (view.x - x) * factor, y: y + (view.y - y) * factor,
    });
    this.later();
  }

  // Enter again goes to the next name that has the text in it.
  find() {
    const text = this.search.value.trim().toLowerCase(), { scene } = this, hits = [];
    for (const [kind, names] of [["bus", scene.buses], ["branch", scene.branches]])
      names.forEach((name, row) => {
        const whole = name.toLowerCase() === text;
        if (whole || (text && `${name} ${scene.titles[kind][row] ?? ""}`.toLowerCase().includes(text)))
          hits.push({ [kind]: row, whole });
      });
    hits.sort((one, other) => other.whole - one.whole);
    this.turn = text === this.sought ? (this.turn + 1) % (hits.length || 1) : 0;
    Object.assign(this, { sought: text, found: hits[this.turn] });
    this.hint.textContent = !this.found ? "Nothing has that name." : `${this.describe(this.found)[0]} (${this.turn + 1} of ${hits.length})`;
    if (this.found) {
      this.zoom(Math.max(1, Math.sqrt(scene.buses.length) / 5 / this.view.zoom), 0, 0);
      const [x, y] = this.place(this.found.bus === undefined ? scene.spots[this.found.branch] : scene.xy[this.found.bus]);
      this.view.x += this.width / 2 - x;
      this.view.y += this.height / 2 - y;
    }
    this.draw();
  }

  place([x, y]) { return [this.view.x + x * this.view.sx, this.view.y - y * this.view.sy]; }
  inside([x, y]) { return x > 0 && y > 0 && x < this.width && y < this.height; }
  later() {
    this.card.style.display = "none";
    this.frame ||= requestAnimationFrame(() => { this.frame = 0; this.draw(); });
  }

  // The colour of each bus and branch, and the legend.
  paint() {
    const { scene, state } = this, by = this.colouring.value, [low, high] = state.voltages;
    const feeder = bus => state.feeder[bus] < 0 ? INK : FEEDERS[state.feeder[bus] % FEEDERS.length];
    const voltage = bus => shade(VIRIDIS, (state.v[bus] - low) / (high - low));
    const ofBus = { voltage, feeder, loading: () => "white", change: () => "white" }[by];
    const loading = state.rated ? state.loading : state.amps, most = state.rated ? 100 : state.most_amps;
    const ofBranch = {
      voltage: (_, one, other) => voltage(state.v[one] < state.v[other] ? one : other),
      feeder: (_, one, other) => feeder(state.feeder[one] < 0 ? other : one),
      loading: row => loading[row] === null ? FAINT : shade(LOADING, loading[row] / most),
      change: row => state.changed[row] ? CLOSED : FAINT,
    }[by];
    this.busColours = scene.buses.map((_, bus) => state.v[bus] === null ? DARK : ofBus(bus));
    this.branchColours = scene.ends.map(([one, other], row) =>
      !state.closed[row] ? (by === "change" && state.changed[row] ? OPENED : FAINT)
        : state.v[one] === null ? DARK : ofBranch(row, one, other));

    this.legend.replaceChildren();
    const entry = (look, text) => {
      const item = element("span", "white-space:nowrap", "", this.legend);
      element("span", `display:inline-block;width:9px;height:9px;margin-right:4px;${look}`, "", item);
      item.append(text);
    };
    const scale = (colours, first, last) => {
      element("span", "margin-right:-10px", first, this.legend);
      entry(`width:7em;background:linear-gradient(90deg,${colours})`, last);
    };
    if (by === "voltage") scale(VIRIDIS, low.toFixed(3), `${high.toFixed(3)} pu`);
    if (by === "loading") scale(LOADING, "0", state.rated ? "100% of the rating (grey has none)" : `${most} A (no branch has a rating)`);
    if (by === "feeder") state.feeders.slice(0, FEEDERS.length).forEach((name, k) =>
      entry(`background:${FEEDERS[k]}`, `feeder ${name}${state.feeders.length > k + FEEDERS.length ? " and others" : ""}`));
    if (by === "change") { entry(`background:${OPENED}`, "opened"); entry(`background:${CLOSED}`, "closed, and was open"); }
    entry(`background:${INK}`, "closed switch");
    entry(`border:2px solid ${OPENED};width:6px;height:6px`, "open switch");
    entry("background:black;transform:rotate(45deg)", "source");
    if (state.out.length) entry(`background:${FAULT};border:1px solid black`, "faulted or out of service");
    if (state.zone.length) entry(`background:${FAULT};border-radius:50%`, "fault zone");
    if (state.v.includes(null)) entry(`background:${DARK};border-radius:50%`, "no supply");
    if (Object.keys(state.bus_faults).length + Object.keys(state.branch_faults).length)
      entry(`border:2px solid ${VIOLATED};border-radius:50%;width:6px;height:6px`, "limit broken");
  }

  draw() {
    const { scene, state, canvas } = this, pen = canvas.getContext("2d"), ratio = devicePixelRatio || 1;
    if (!state) return;
    [canvas.width, canvas.height] = [this.width * ratio, this.height * ratio];
    pen.scale(ratio, ratio);
    this.points = scene.xy.map(point => this.place(point));
    const seen = scene.buses.map((_, bus) => bus).filter(bus => this.inside(this.points[bus]));
    const dot = this.dot = Math.min(5.5, Math.max(1, 42 / Math.sqrt(seen.length + 1)));
    const strokes = (rows, colourOf, width, dashes = []) => {
      const paths = new Map();
      for (const row of rows) {
        const colour = colourOf(row), path = paths.get(colour) ?? paths.set(colour, new Path2D()).get(colour);
        scene.paths[row].forEach((point, k) => path[k ? "lineTo" : "moveTo"](...this.place(point)));
      }
      pen.setLineDash(dashes);
      pen.lineWidth = width;
      for (const [colour, path] of paths) { pen.strokeStyle = colour; pen.stroke(path); }
      pen.setLineDash([]);
    };
    const disc = ([x, y], radius, fill, edge, width = 0.6) => {
      pen.beginPath();
      pen.arc(x, y, radius, 0, 2 * Math.PI);
      if (fill) { pen.fillStyle = fill; pen.fill(); }
      if (edge) { pen.strokeStyle = edge; pen.lineWidth = width; pen.stroke(); }
    };
    const rows = scene.branches.map((_, row) => row), zone = new Set(state.zone);
    strokes(rows.filter(row => scene.ends[row].every(bus => zone.has(bus))), () => FAULT, 2 * dot + 4);
    for (const bus of zone) disc(this.points[bus], dot + 4, FAULT);
    strokes(Object.keys(state.branch_faults), () => `${VIOLATED}99`, dot + 5);
    pen.globalAlpha = state.closed.filter(closed => !closed).length > 80 * this.view.zoom ? 0.3 : 1;
    strokes(rows.filter(row => !state.closed[row]), row => this.branchColours[row], 1, [4, 3]);
    pen.globalAlpha = 1;
    strokes(rows.filter(row => state.closed[row]), row => this.branchColours[row], Math.max(1.2, dot / 2));

    const room = new Room();
    for (const bus of seen) {
      if (dot > 1.5) disc(this.points[bus], dot, this.busColours[bus], INK);
      if (state.bus_faults[bus]) disc(this.points[bus], dot + (dot > 1.5 ? 2.5 : 0.5), null, VIOLATED, dot > 1.5 ? 1.6 : 0.6);
      if (seen.length < 2500) room.take(this.points[bus][0] - dot + 1, this.points[bus][1] - dot + 1, 2 * dot - 2, 2 * dot - 2);
    }
    for (const [x, y] of scene.sources.map(bus => this.points[bus])) {
      const size = Math.max(6, dot + 4);
      pen.fillStyle = "black";
      pen.fill(new Path2D(`M${x - size} ${y}l${size} ${size}l${size} ${-size}l${-size} ${-size}z`));
    }
    this.drawSwitches(pen, room);
    if (this.found) {
      const { bus, branch } = this.found;
      disc(this.points[bus] ?? this.marks.get(branch) ?? this.place(scene.spots[branch]), 13, null, CLOSED, 3);
    }
    this.drawLabels(pen, room, seen);
    this.root.dataset.drawn = state.serial;
  }

  // Switches that would cover one another are moved apart, each on a thread to its place. Where too many
  // are in view for that, only those that are open, changed or faulted are drawn.
  drawSwitches(pen, room) {
    const { scene, state } = this, out = new Set(state.out), spread = new Map();
    const notable = row => !state.closed[row] || state.changed[row];
    let rows = [...new Set([...out, ...scene.switches])].filter(row => this.inside(this.place(scene.spots[row])));
    const crowded = rows.length > MOST_SPREAD;
    rows = crowded ? rows.filter(notable) : rows;
    const cell = (x, y) => Math.floor(x / PITCH) * 4096 + Math.floor(y / PITCH);
    const clear = (x, y) => this.inside([x, y]) && [-4097, -4096, -4095, -1, 0, 1, 4095, 4096, 4097].every(step =>
      (spread.get(cell(x, y) + step) ?? []).every(([u, v]) => Math.max(Math.abs(u - x), Math.abs(v - y)) >= PITCH - 3));
    const moved = rows.length <= MOST_SPREAD;
    this.marks = new Map();
    for (const row of rows) {
      const [x0, y0] = this.place(scene.spots[row]);
      let [x, y] = [x0, y0];
      for (let k = 1; moved && !clear(x, y) && k < 4000; k++)
        [x, y] = [x0 + 3 * Math.sqrt(k) * Math.cos(2.4 * k), y0 + 3 * Math.sqrt(k) * Math.sin(2.4 * k)];
      spread.set(cell(x, y), [...(spread.get(cell(x, y)) ?? []), [x, y]]);
      this.marks.set(row, [x, y]);
      Object.assign(pen, { strokeStyle: INK, lineWidth: 0.5 }).stroke(new Path2D(`M${x0} ${y0}L${x} ${y}`));
    }
    for (const [row, [x, y]] of this.marks) {
      const half = !moved ? 2 : notable(row) ? 4 : rows.length > 100 ? 2.5 : 3.5;
      const changed = this.colouring.value === "change" && state.changed[row];
      pen.fillStyle = out.has(row) ? FAULT : state.closed[row] ? (changed ? CLOSED : INK) : changed ? OPENED : "white";
      pen.strokeStyle = out.has(row) ? "black" : state.closed[row] ? "white" : OPENED;
      pen.lineWidth = state.closed[row] || !moved ? 0.8 : 1.8;
      pen.fillRect(x - half, y - half, 2 * half, 2 * half);
      pen.strokeRect(x - half, y - half, 2 * half, 2 * half);
      room.take(x - half + 1, y - half + 1, 2 * half - 2, 2 * half - 2);
    }
  }

  drawLabels(pen, room, seen) {
    const { scene, state } = this, few = seen.length <= MOST_LABELS;
    const marks = [...this.marks].filter(([row]) => state.changed[row] || (few && !state.closed[row]) || seen.length < 45);
    const ofSwitch = ([row, point]) => [scene.branches[row], point, state.closed[row] ? CLOSED : OPENED];
    const ofBus = bus => [scene.buses[bus], this.points[bus], INK];
    const labels = [
      ...scene.sources.slice(0, 40).map(ofBus),
      ...marks.filter(([row]) => !state.closed[row] || state.changed[row]).slice(0, MOST_LABELS).map(ofSwitch),
      ...(few ? seen.filter(bus => !scene.sources.includes(bus)).map(ofBus) : []),
      ...marks.filter(([row]) => state.closed[row] && !state.changed[row]).map(ofSwitch),
    ];
    Object.assign(pen, { font: "11px system-ui,sans-serif", textBaseline: "top", strokeStyle: "white", lineWidth: 3, lineJoin: "round" });
    for (const [name, [x, y], colour] of labels) {
      const text = name.length > 24 ? `${name.slice(0, 23)}…` : name, width = pen.measureText(text).width, gap = this.dot + 4;
      const places = [[x - width / 2, y - gap - 10], [x - width / 2, y + gap], [x + gap, y - 5], [x - gap - width, y - 5]];
      if (colour !== INK) places.unshift(places.splice(1, 1)[0]);
      const corner = places.find(([u, v]) => this.inside([u, v]) && this.inside([u + width, v + 10]) && room.claim(u, v + 1, width, 8));
      if (!corner) continue;
      pen.strokeText(text, ...corner);
      pen.fillStyle = colour;
      pen.fillText(text, ...corner);
    }
  }

  // What lies under the pointer: a switch, or else a bus, or else a line.
  at(x, y) {
    if (!this.state) return null;
    const nearest = (entries, within) => {
      let best;
      for (const [key, distance] of entries) if (distance < within) [best, within] = [key, distance];
      return best;
    };
    const far = ([u, v]) => Math.hypot(u - x, v - y);
    const branch = nearest([...this.marks].map(([row, point]) => [row, far(point)]), 6.5);
    if (branch !== undefined) return { branch };
    const bus = nearest(this.points.map((point, row) => [row, far(point)]), this.dot + 1.5);
    if (bus !== undefined) return { bus };
    const beside = path => Math.min(...path.slice(1).map((point, k) => {
      const [[u0, v0], [u1, v1]] = [this.place(path[k]), this.place(point)];
      const along = ((x - u0) * (u1 - u0) + (y - v0) * (v1 - v0)) / ((u1 - u0) ** 2 + (v1 - v0) ** 2 || 1);
      const t = Math.min(1, Math.max(0, along));
      return far([u0 + t * (u1 - u0), v0 + t * (v1 - v0)]);
    }));
    const line = nearest(this.scene.paths.map((path, row) => [row, beside(path)]), 6);
    return line === undefined ? null : { branch: line };
  }

  describe({ bus, branch }) {
    const { scene, state } = this;
    if (bus !== undefined) return [
      `Bus ${scene.buses[bus]}`, scene.titles.bus[bus],
      state.v[bus] === null ? "No supply" : `${state.v[bus].toFixed(4)} pu of ${scene.kv[bus]} kV`,
      state.phases[bus], state.kw[bus] && `Load ${state.kw[bus]} kW`,
      state.feeder[bus] >= 0 && `Feeder ${state.feeders[state.feeder[bus]]}`,
      state.zone.includes(bus) && "In the fault zone", state.bus_faults[bus],
    ];
    const [one, other] = scene.ends[branch].map(end => scene.buses[end]), loading = state.loading[branch];
    const position = state.out.includes(branch) ? "Out of service" : state.closed[branch] ? "Closed" : "Open";
    return [
      `Branch ${scene.branches[branch]}`, scene.titles.branch[branch], `From ${one} to ${other}`,
      position + (scene.switches.includes(branch) ? "" : ", without a switch"),
      state.closed[branch] && `${state.amps[branch]} A${loading === null ? "" : `, ${loading}% of its rating`}`,
      state.closed[branch] && `${state.loss[branch]} kW lost`, state.branch_faults[branch],
    ];
  }

  hover(x, y) {
    const hit = this.at(x, y), { card, canvas } = this;
    this.pointer = [x, y];
    canvas.style.cursor = hit?.branch !== undefined && this.clicked ? "pointer" : "grab";
    card.style.display = hit ? "block" : "none";
    if (!hit) return;
    card.textContent = this.describe(hit).filter(Boolean).join("\n");
    const left = x + 16 + card.offsetWidth > this.width ? x - 16 - card.offsetWidth : x + 16;
    card.style.left = `${Math.max(0, left)}px`;
    card.style.top = `${canvas.offsetTop + Math.min(y + 12, this.height - card.offsetHeight)}px`;
  }
}
