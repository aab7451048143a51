// The report's map, on a canvas. link_map.py makes its data. Users' names are only ever set as text.

const MARGIN = 30; // pixels around the network when it is fitted
const BUTTONS = 40; // and the further room that the zoom buttons take on its right
const MOST_ZOOM = 5000;
const WIDTHS = 8; // links are drawn in batches, one for each colour and each of these widths
const SLOW_DRAW = 12; // ms; beyond this a moving map shifts its last picture until it rests
const REST = 120; // ms
const FEW_LINKS = 90; // with no more in view, the nodes are named

function element(name, className, ...children) {
  const made = document.createElement(name);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

function button(text, label, action) {
  const made = element("button", "", text);
  made.type = "button";
  if (label) made.ariaLabel = made.title = label;
  made.addEventListener("click", action);
  return made;
}

function valueOf(column, at) {
  const whole = column?.values[at];
  return whole == null ? NaN : whole / 10 ** column.places;
}

function textOf(column, at) {
  if (column.words) return column.words[column.values[at]] ?? "";
  const value = valueOf(column, at);
  if (Number.isNaN(value)) return "";
  const digits = value.toLocaleString("en", {
    minimumFractionDigits: column.places,
    maximumFractionDigits: column.places,
    signDisplay: column.signed ? "exceptZero" : "auto",
  });
  const unit = column.unit === "%" ? "%" : ` ${column.unit}`;
  return digits.replace("-", "\u2212").replace(/\d/, (first) => column.symbol + first) + unit;
}

function classOf(layer, value) {
  return layer.breaks.filter((limit) => value >= limit).length;
}

function distanceToSegment(x, y, ax, ay, bx, by) {
  const dx = bx - ax, dy = by - ay;
  const along = Math.max(0, Math.min(1, ((x - ax) * dx + (y - ay) * dy) / (dx * dx + dy * dy || 1)));
  return Math.hypot(x - ax - along * dx, y - ay - along * dy);
}

/** The links' points, unpacked, with a box around each link and around them all. */
class Shapes {
  constructor({ steps, sizes }) {
    this.count = sizes.length;
    this.points = new Float64Array(steps.length);
    this.first = new Uint32Array(this.count + 1);
    this.boxes = new Float64Array(4 * this.count);
    this.width = this.height = 0;
    steps.forEach((step, at) => (this.points[at] = step + (at > 1 ? this.points[at - 2] : 0)));
    const lengths = [];
    sizes.forEach((size, link) => {
      this.first[link + 1] = this.first[link] + 2 * size;
      let left = Infinity, top = Infinity, right = -Infinity, bottom = -Infinity;
      for (let at = this.first[link]; at < this.first[link + 1]; at += 2) {
        left = Math.min(left, this.points[at]);
        right = Math.max(right, this.points[at]);
        top = Math.min(top, this.points[at + 1]);
        bottom = Math.max(bottom, this.points[at + 1]);
      }
      this.boxes.set([left, top, right, bottom], 4 * link);
      this.width = Math.max(this.width, right);
      this.height = Math.max(this.height, bottom);
      if (size) lengths.push(Math.hypot(right - left, bottom - top));
    });
    this.typicalLength = Float64Array.from(lengths).sort()[lengths.length >> 1];
  }

  meets(link, [left, top, right, bottom]) {
    const at = 4 * link, boxes = this.boxes;
    return boxes[at] <= right && boxes[at + 1] <= bottom && boxes[at + 2] >= left && boxes[at + 3] >= top;
  }

  /** Calls `visit` with each of a link's points on the screen, moved `aside` pixels to its right. */
  trace(link, { scale, x, y }, aside, visit) {
    const points = this.points, first = this.first[link], last = this.first[link + 1] - 2;
    for (let at = first; at <= last; at += 2) {
      const before = Math.max(at - 2, first), after = Math.min(at + 2, last);
      const dx = points[after] - points[before], dy = points[after + 1] - points[before + 1];
      const step = aside / (Math.sqrt(dx * dx + dy * dy) || 1);
      visit(x + scale * points[at] - dy * step, y + scale * points[at + 1] + dx * step, at === first);
    }
  }
}

class LinkMap {
  constructor(holder) {
    this.holder = holder;
    this.data = JSON.parse(holder.querySelector("script").textContent);
    this.shapes = new Shapes(this.data);
    this.view = this.data.views[0];
    this.layer = this.data.layers.find((layer) => layer.first) ?? this.data.layers[0];
    this.picture = document.createElement("canvas");
    this.drawTime = 0;
    this.addControls();
    this.listen();
    this.classify();
    new ResizeObserver(() => this.resize()).observe(this.canvas);
  }

  addControls() {
    const { layers, views } = this.data;
    this.buttons = layers.map((layer) => button(layer.name, "", () => this.choose(layer, this.view)));
    const toolbar = element("div", "toolbar", element("div", "layers", ...this.buttons));
    if (views.length > 1) {
      const menu = element("select", "", ...views.map((view) => new Option(view.name)));
      menu.ariaLabel = "Period or policy";
      menu.addEventListener("change", () => this.choose(this.layer, views[menu.selectedIndex]));
      toolbar.append(menu);
    }
    this.canvas = element("canvas");
    this.canvas.style.setProperty("--shape", this.shapes.height / (this.shapes.width || 1));
    this.canvas.tabIndex = 0;
    this.canvas.role = "img";
    this.tooltip = element("div", "tooltip");
    this.tooltip.hidden = true;
    this.legend = element("div", "legend");
    const zoom = element(
      "div",
      "zoom",
      button("+", "Zoom in", () => this.zoom(2)),
      button("\u2212", "Zoom out", () => this.zoom(0.5)),
      button("Fit", "Show the whole network", () => this.zoom(0)),
    );
    this.holder.append(toolbar, element("div", "stage", this.canvas, zoom, this.tooltip), this.legend);
  }

  choose(layer, view) {
    Object.assign(this, { layer, view, picked: null });
    this.tooltip.hidden = true;
    this.classify();
    this.draw();
  }

  /** Sorts the links into batches, the thinnest first, and rewrites the legend. */
  classify() {
    const { layer, data, view } = this;
    const batches = new Map();
    this.grade = new Uint8Array(this.shapes.count);
    for (let link = 0; link < this.shapes.count; link++) {
      const value = valueOf(view.links[layer.column], link);
      const plain = layer.zones || data.connector[link] || Number.isNaN(value) || (layer.zero && !value);
      const share = Math.abs(valueOf(view.links[layer.width], link)) / layer.widest || 0;
      const grade = plain ? 1 - data.connector[link] : 2 + Math.round(Math.min(share, 1) * WIDTHS);
      const colour = plain ? data.nothing : layer.colours[classOf(layer, value)];
      const key = grade + colour;
      if (!batches.has(key)) batches.set(key, { grade, colour, links: [] });
      batches.get(key).links.push(link);
      this.grade[link] = grade;
    }
    this.batches = [...batches.values()].sort((one, other) => one.grade - other.grade);

    const entry = (colour, label) => {
      const swatch = element("i", layer.zones ? "dot" : "");
      swatch.style.background = colour;
      return element("span", "", swatch, label);
    };
    const entries = layer.labels.map((label, at) => entry(layer.colours[at], label));
    if (layer.zero) entries.unshift(entry(data.nothing, layer.zero));
    this.legend.replaceChildren(element("strong", "", layer.title), ...entries);
    this.canvas.ariaLabel = `Map: ${layer.title}`;
    this.buttons.forEach((each, at) => (each.ariaPressed = String(data.layers[at] === layer)));
  }

  resize() {
    const { canvas, picture, shapes } = this;
    [this.width, this.height] = [canvas.clientWidth, canvas.clientHeight];
    if (!this.width) return;
    this.density = window.devicePixelRatio || 1;
    canvas.width = picture.width = Math.round(this.width * this.density);
    canvas.height = picture.height = Math.round(this.height * this.density);
    const across = (this.width - 2 * MARGIN - BUTTONS) / (shapes.width || 1);
    const scale = Math.min(across, (this.height - 2 * MARGIN) / (shapes.height || 1));
    const [x, y] = [this.width - scale * shapes.width, this.height - scale * shapes.height];
    this.frame = this.fitted = { scale, x: Math.min(x / 2, x - MARGIN - BUTTONS), y: y / 2 };
    this.draw();
  }

  zoom(factor, x = this.width / 2, y = this.height / 2) {
    const { frame, fitted } = this;
    const scale = Math.min(frame.scale * factor, fitted.scale * MOST_ZOOM);
    const grown = scale / frame.scale;
    const zoomed = { scale, x: x - (x - frame.x) * grown, y: y - (y - frame.y) * grown };
    this.moveTo(scale <= fitted.scale ? fitted : zoomed);
  }

  pan(dx, dy) {
    const { scale, x, y } = this.frame;
    const within = (at, size, screen) => Math.max(MARGIN - scale * size, Math.min(screen - MARGIN, at));
    this.moveTo({
      scale,
      x: within(x + dx, this.shapes.width, this.width),
      y: within(y + dy, this.shapes.height, this.height),
    });
  }

  moveTo(frame) {
    Object.assign(this, { frame, picked: null });
    this.tooltip.hidden = true;
    // While the whole network shows, a finger may still scroll the page.
    this.canvas.style.touchAction = frame.scale > this.fitted.scale ? "none" : "";
    this.waiting ??= requestAnimationFrame(() => {
      this.waiting = null;
      if (this.drawTime < SLOW_DRAW) return this.draw();
      this.paint();
      clearTimeout(this.resting);
      this.resting = setTimeout(() => this.draw(), REST);
    });
  }

  /** In pixels. Lines thicken as the links lengthen on the screen. */
  thickness(grade) {
    const widest = Math.max(2.2, Math.min(10, 0.13 * this.shapes.typicalLength * this.frame.scale));
    const thinnest = Math.max(0.6, widest / 5);
    return grade < 2 ? thinnest * (0.6 + 0.3 * grade) : thinnest + ((widest - thinnest) * (grade - 2)) / WIDTHS;
  }

  /** How far right of the road's middle each link is drawn. */
  asides() {
    const widths = Array.from({ length: WIDTHS + 3 }, (_, grade) => this.thickness(grade));
    const gap = widths.at(-1) / 12, lane = widths.at(-1) + 2 * gap;
    return (link) => gap + widths[this.grade[link]] / 2 + lane * this.data.lanes[link];
  }

  /** The part of the network that lies within a box on the screen. */
  under(left, top, right, bottom) {
    const { scale, x, y } = this.frame, spare = 40;
    return [left - x - spare, top - y - spare, right - x + spare, bottom - y + spare].map((at) => at / scale);
  }

  zones() {
    if (!this.layer.zones || !this.view.zones) return [];
    const { scale, x, y } = this.frame, { zones, zonePoints } = this.view;
    const room = (scale * Math.max(this.shapes.width, this.shapes.height)) / Math.sqrt(zonePoints.length);
    const largest = Math.max(5.5, Math.min(22, room / 5));
    const circles = zonePoints.map(([across, down], zone) => {
      const share = Math.min(1, valueOf(zones.trips, zone) / this.layer.widest);
      return { zone, x: x + scale * across, y: y + scale * down, radius: largest * (0.35 + 0.65 * Math.sqrt(share)) };
    });
    return circles.sort((one, other) => other.radius - one.radius);
  }

  draw() {
    if (!this.width) return;
    const began = performance.now();
    const { shapes, frame, layer } = this, aside = this.asides();
    const context = this.picture.getContext("2d");
    const shown = this.under(0, 0, this.width, this.height);
    const line = (x, y, first) => (first ? context.moveTo(x, y) : context.lineTo(x, y));
    context.setTransform(this.density, 0, 0, this.density, 0, 0);
    context.clearRect(0, 0, this.width, this.height);
    context.lineJoin = "round";
    for (const { grade, colour, links } of this.batches) {
      Object.assign(context, { strokeStyle: colour, lineWidth: this.thickness(grade) });
      // Browsers stroke many short paths much faster than one long one.
      let drawn = 0;
      context.beginPath();
      for (const link of links) {
        if (!shapes.meets(link, shown)) continue;
        shapes.trace(link, frame, aside(link), line);
        if (++drawn % 64 === 0) {
          context.stroke();
          context.beginPath();
        }
      }
      context.stroke();
    }
    this.nameNodes(context);
    Object.assign(context, { strokeStyle: "#fff", lineWidth: 0.8 });
    for (const { zone, x, y, radius } of this.zones()) {
      context.fillStyle = layer.colours[classOf(layer, valueOf(this.view.zones[layer.column], zone))];
      context.beginPath();
      context.arc(x, y, radius, 0, 2 * Math.PI);
      context.fill();
      context.stroke();
    }
    this.drawnAt = frame;
    this.paint();
    this.drawTime = performance.now() - began;
  }

  nameNodes(context) {
    const { shapes, frame } = this, [, from, to] = this.data.names;
    const shown = this.under(0, 0, this.width, this.height), nodes = new Map();
    for (let link = 0, count = 0; link < shapes.count; link++) {
      if (!shapes.meets(link, shown)) continue;
      if (++count > FEW_LINKS) return;
      nodes.set(from[link], shapes.first[link]).set(to[link], shapes.first[link + 1] - 2);
    }
    Object.assign(context, { font: "12px system-ui, sans-serif", textAlign: "left" });
    const taken = [], line = 14;
    for (const [name, at] of nodes) {
      const [x, y] = [frame.x + frame.scale * shapes.points[at], frame.y + frame.scale * shapes.points[at + 1]];
      const radius = Math.max(3, this.thickness(WIDTHS + 2));
      Object.assign(context, { fillStyle: "#fff", strokeStyle: "#566173", lineWidth: 1 });
      context.beginPath();
      context.arc(x, y, radius, 0, 2 * Math.PI);
      context.fill();
      context.stroke();
      // The first corner that no other name covers, towards the middle if it can be.
      const width = context.measureText(name).width, sides = [x + radius, x - radius - width];
      if (x > this.width / 2) sides.reverse();
      const corners = [y - radius - 2, y + radius + line - 2].flatMap(base => sides.map(left => ({ left, base, width })));
      const apart = (a, b) => Math.abs(a.base - b.base) >= line || a.left > b.left + b.width + 3 || b.left > a.left + a.width + 3;
      const place = corners.find(corner => taken.every(other => apart(corner, other)));
      if (!place) continue;
      taken.push(place);
      Object.assign(context, { fillStyle: "#1a2433", strokeStyle: "#fff", lineWidth: 4 });
      context.strokeText(name, place.left, place.base);
      context.fillText(name, place.left, place.base);
    }
  }

  /** Copies the last picture to the screen, moved to the present frame, and marks what is picked. */
  paint() {
    const { frame, drawnAt, picked } = this, grown = frame.scale / drawnAt.scale;
    const context = this.canvas.getContext("2d");
    context.setTransform(this.density, 0, 0, this.density, 0, 0);
    context.clearRect(0, 0, this.width, this.height);
    const [x, y] = [frame.x - grown * drawnAt.x, frame.y - grown * drawnAt.y];
    context.drawImage(this.picture, x, y, grown * this.width, grown * this.height);
    if (!picked) return;
    Object.assign(context, { strokeStyle: "#101828", lineWidth: 2.5, lineJoin: "round" });
    context.beginPath();
    if (picked.radius) context.arc(picked.x, picked.y, picked.radius, 0, 2 * Math.PI);
    else {
      const line = this.onScreen(picked.link, this.asides());
      line.forEach((point) => context.lineTo(...point));
      const [[ax, ay], [bx, by]] = line.slice(-2), way = Math.atan2(by - ay, bx - ax);
      context.lineTo(bx - 12 * Math.cos(way - 0.45), by - 12 * Math.sin(way - 0.45)); // an arrow's barb
    }
    context.stroke();
  }

  onScreen(link, aside) {
    const line = [];
    this.shapes.trace(link, this.frame, aside(link), (x, y) => line.push([x, y]));
    return line;
  }

  nearest(x, y, reach) {
    const zone = this.zones().findLast((each) => Math.hypot(each.x - x, each.y - y) <= each.radius + 2);
    if (zone) return zone;
    const near = this.under(x, y, x, y), aside = this.asides();
    let best = null;
    for (let link = 0; link < this.shapes.count; link++) {
      if (!this.shapes.meets(link, near)) continue;
      const line = this.onScreen(link, aside);
      for (let at = 1; at < line.length; at++) {
        const distance = distanceToSegment(x, y, ...line[at - 1], ...line[at]);
        if (distance < reach) [best, reach] = [{ link }, distance];
      }
    }
    return best;
  }

  point(x, y, reach) {
    const { tooltip, view, data } = this;
    const picked = (this.picked = this.nearest(x, y, reach));
    this.paint();
    tooltip.hidden = !picked;
    if (!picked) return;
    const at = picked.zone ?? picked.link;
    const [id, from, to] = data.names.map((names) => names[at]);
    const [title, columns] = picked.radius
      ? [`Zone ${view.zoneNames[at]}`, Object.values(view.zones)]
      : [`Link ${id}: ${from} \u2192 ${to}`, [...Object.values(view.links), ...data.columns]];
    const rows = columns.map((column) => [column.label, textOf(column, at)]).filter(([, text]) => text);
    const cells = rows.flatMap(([label, text]) => [element("dt", "", label), element("dd", "", text)]);
    tooltip.replaceChildren(element("strong", "", title), element("dl", "", ...cells));
    const beside = (place, size, room) =>
      Math.max(0, Math.min(room - size, place + 16 + size > room ? place - 16 - size : place + 16));
    tooltip.style.left = `${beside(x, tooltip.offsetWidth, this.width)}px`;
    tooltip.style.top = `${beside(y, tooltip.offsetHeight, this.height)}px`;
  }

  listen() {
    const { canvas } = this, held = new Map();
    const on = (name, action) => canvas.addEventListener(name, action, { passive: false });
    const place = (event) => {
      const box = canvas.getBoundingClientRect();
      return [event.clientX - box.left, event.clientY - box.top];
    };
    let dragged = 0;
    on("pointerdown", (event) => {
      canvas.setPointerCapture(event.pointerId);
      held.set(event.pointerId, place(event));
      dragged = 0;
    });
    on("pointermove", (event) => {
      const [x, y] = place(event), before = held.get(event.pointerId);
      if (!before) return this.point(x, y, 10);
      const other = [...held].find(([id]) => id !== event.pointerId)?.[1];
      held.set(event.pointerId, [x, y]);
      dragged += Math.hypot(x - before[0], y - before[1]);
      if (!other) return this.pan(x - before[0], y - before[1]);
      const apart = ([across, down]) => Math.hypot(across - other[0], down - other[1]) || 1;
      this.zoom(apart([x, y]) / apart(before), ...other);
    });
    on("pointerup", (event) => {
      held.delete(event.pointerId);
      if (dragged < 6) this.point(...place(event), event.pointerType === "touch" ? 22 : 10);
    });
    on("pointercancel", (event) => held.delete(event.pointerId));
    on("pointerleave", (event) => event.pointerType === "touch" || this.point(-1e6, -1e6, 0));
    on("dblclick", (event) => this.zoom(2, ...place(event)));
    on("wheel", (event) => {
      // With nothing left to zoom out of, the wheel goes back to the page.
      if (event.deltaY >= 0 && this.frame.scale <= this.fitted.scale) return;
      event.preventDefault();
      this.zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.06 : 0.003)), ...place(event));
    });
    on("keydown", (event) => {
      const way = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] }[event.key];
      const factor = { "+": 2, "=": 2, "-": 0.5, 0: 0 }[event.key];
      if (event.ctrlKey || event.metaKey || (!way && factor === undefined)) return;
      event.preventDefault();
      if (way) this.pan(...way);
      else this.zoom(factor);
    });
  }
}

for (const holder of document.querySelectorAll(".map")) holder.map = new LinkMap(holder);
