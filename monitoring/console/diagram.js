// Draws a network, of either kind. The closer the zoom, the more labels find room; abnormal ones come first.

import { clamp, html, set, showRows, svg, write } from "./dom.js";
import { freeDirection, Room } from "./room.js";
import { hasSymbol, mark, symbol, tag } from "./symbols.js";
import { Viewport } from "./viewport.js";
import { elementName } from "./wording.js";

const ROOMY_PX = 100; // between neighbours, for symbols at full size
const SMALLEST = 0.42;
const READINGS_FROM = 0.75; // the size of symbols from which labels carry readings
const LABELLED_LINK_PX = 85;
const MOST_INSISTED = 10; // with more abnormal elements in view, their labels too must find room
const LINE_PX = 12;
const PLAIN_LINKS = ["pipe", "branch", "tie", "switch"];
const LONGEST_NAME = 22;

const ruler = document.createElement("canvas").getContext("2d");
const FONT = getComputedStyle(document.documentElement).fontFamily;

function textWidth(text, bold) {
  ruler.font = `${bold ? 700 : 400} 10.5px ${FONT}`;
  return text ? ruler.measureText(text).width + 3 : 0;
}

const length = ({ from, to }) => Math.hypot(to.x - from.x, to.y - from.y);

/** The usual length of a link on the page, by its lower third: that is where symbols would first collide. */
function spacing(links) {
  const lengths = links.map(length).sort((a, b) => a - b);
  return lengths[Math.floor(lengths.length / 3)] ?? ROOMY_PX;
}

const moved = ({ x, y }, more = "") => `translate(${x.toFixed(1)} ${y.toFixed(1)}) ${more}`;
const shortened = (name) => (name.length > LONGEST_NAME ? `${name.slice(0, LONGEST_NAME - 1)}…` : name);
const marksOf = ({ alarm, manual, astray }) =>
  [alarm?.priority, manual && "manual", astray && "astray"].filter(Boolean);

/** `look` is what differs between grid and gas: `nodeKind`, `caption(item)`, `flow(link)`, `width(link)`, `paint(item)`. */
export class Diagram {
  #labelled = "";
  #flooded = false;

  constructor(panel, layout, session, look, letters) {
    Object.assign(this, { panel, session, look, onDraw: () => {} });
    this.layers = Object.fromEntries(
      ["lines", "symbols", "labels", "marks"].map((name) => [name, svg("g", { class: name })]),
    );
    this.canvas = svg("svg", { tabindex: 0 }, ...Object.values(this.layers));
    panel.append(html("div", { class: "canvas" }, this.canvas));

    const nodes = new Map(
      layout.nodes.map((node) => [
        node.name,
        this.#item({ ...node, kind: look.nodeKind }, node.type ?? (node.loaded ? "loaded" : look.nodeKind)),
      ]),
    );
    this.nodes = [...nodes.values()];
    this.links = layout.links.map((link) => this.#link(link, nodes));
    this.devices = layout.devices.map((device) => this.#device(device, nodes, letters));
    this.items = [...this.nodes, ...this.devices, ...this.links];
    for (const twins of Map.groupBy(this.links, (link) =>
      JSON.stringify([link.data.from, link.data.to].sort()),
    ).values()) {
      twins.forEach((link, i) => (link.lane = (i - (twins.length - 1) / 2) * (link.from === twins[0].from ? 1 : -1)));
    }

    const extent = ["x", "y"].map((axis) => Math.max(...layout.nodes.map((node) => node[axis])));
    this.view = new Viewport(
      this.canvas,
      extent,
      nodes.size > 40 ? [0.05, 0.055] : nodes.size > 16 ? [0.11, 0.085] : [0.15, 0.16],
      () => this.draw(),
    );
    const enlarge = html("button", { title: "Show this diagram alone", "aria-pressed": "false" }, "Enlarge");
    enlarge.addEventListener("click", () => set(enlarge, { "aria-pressed": panel.classList.toggle("alone") }));
    panel.querySelector(".head").append(html("span", { class: "last tools" }, ...this.view.buttons(), enlarge));

    session.on("state", () => this.update());
    session.on("selection", (reveal) => this.#showSelection(reveal));
  }

  find(element) {
    return this.items.find((item) => item.element === element);
  }

  #item(data, shape) {
    const element = this.session.plant.element(data.kind, data.name);
    const pick = element ? { click: () => this.session.select(element), "data-element": element.key } : {};
    const title = () => svg("title", {}, elementName(data));
    const glyph = symbol(shape);
    const item = { data, element, shape, glyph, pick, title, marks: svg("g", pick) };
    item.group = svg("g", pick, title(), svg("circle", { class: "halo", r: data.kind === "bus" ? 21 : 16 }), glyph);
    item.label = svg("text", pick, svg("tspan", { class: "name" }), svg("tspan", { class: "reading" }));
    this.layers.symbols.append(item.group);
    this.layers.labels.append(item.label);
    this.layers.marks.append(item.marks);
    return item;
  }

  #link(data, nodes) {
    const link = this.#item(
      data,
      PLAIN_LINKS.includes(data.kind) && data.type !== "trafo" ? null : (data.type ?? data.kind),
    );
    Object.assign(link, {
      from: nodes.get(data.from),
      to: nodes.get(data.to),
      line: svg("path", { class: "line" }),
      casing: svg("path", { class: "casing" }),
    });
    link.track = svg("g", link.pick, link.title(), link.casing, link.line);
    this.layers.lines.append(link.track);
    if (!link.shape)
      link.group.replaceChildren(
        link.title(),
        (link.arrow = svg("path", { class: "arrow", d: "M-4-4.5L5 0L-4 4.5Z" })),
      );
    return link;
  }

  #device(data, nodes, letters) {
    const device = this.#item(data, hasSymbol(data.type) ? data.type : data.kind);
    Object.assign(device, { node: nodes.get(data.at), stem: svg("path", { class: "stem" }) });
    this.layers.lines.append(device.stem);
    if (letters.has(device.element))
      this.layers.symbols.append((device.tag = set(tag(letters.get(device.element)), device.pick)));
    return device;
  }

  /** Places everything, after a change of zoom or size. */
  draw() {
    if (this.view.width) {
      const bars = this.look.nodeKind === "bus";
      for (const node of this.nodes)
        Object.assign(node, this.view.pixel(node.data), { taken: bars ? [0, Math.PI] : [], angle: 0 });
      this.size = clamp(spacing(this.links) / ROOMY_PX + 0.08, SMALLEST, 1.1);
      for (const node of this.nodes) [node.rx, node.ry] = (bars ? [16, 4] : [8, 8]).map((reach) => reach * this.size);
      this.links.forEach((link) => this.#placeLink(link));
      const neighbours = this.nodes.filter((node) => this.view.shows(node));
      this.devices.forEach((device) => neighbours.push(this.#placeDevice(device, neighbours)));
      for (const item of this.items)
        set(item.group, { transform: moved(item, `rotate(${item.angle}) scale(${this.size})`) });
      this.#labelled = "";
      this.update();
    }
    this.onDraw();
  }

  #placeLink(link) {
    const { from, to } = link;
    const angle = Math.atan2(to.y - from.y, to.x - from.x);
    const aside = link.lane * this.size * (link.shape ? 22 : link.data.kind === "pipe" ? 10 : 8);
    const [start, end] = [from, to].map(({ x, y }) => ({
      x: x - aside * Math.sin(angle),
      y: y + aside * Math.cos(angle),
    }));
    const d = `M${[from, start, end, to].map(({ x, y }) => `${x.toFixed(1)} ${y.toFixed(1)}`).join("L")}`;
    const [width, reach] = [this.look.width(link) * Math.max(this.size, 0.6), (link.shape ? 10 : 5) * this.size];
    set(link.line, { d, "stroke-width": width });
    set(link.casing, { d, "stroke-width": width + 6 });
    Object.assign(link, {
      x: (start.x + end.x) / 2,
      y: (start.y + end.y) / 2,
      rx: reach,
      ry: reach,
      angle: (angle * 180) / Math.PI,
    });
    from.taken.push(angle);
    to.taken.push(angle + Math.PI);
  }

  #placeDevice(device, neighbours) {
    const { node } = device;
    const reach = (device.shape === "load" ? 26 : 35) * this.size;
    const towards = (angle) => ({ x: node.x + reach * Math.cos(angle), y: node.y + reach * Math.sin(angle) });
    const near = neighbours.filter(
      (other) => other !== node && Math.hypot(other.x - node.x, other.y - node.y) < 2 * reach,
    );
    const crowding = (angle) => {
      const { x, y } = towards(angle);
      return near.reduce(
        (sum, other) => sum + 2 * Math.max(0, 1 - Math.hypot(other.x - x, other.y - y) / (32 * this.size)),
        0,
      );
    };
    const angle = freeDirection(node.taken, crowding);
    node.taken.push(angle);
    const radius = (device.shape === "load" ? 7 : 11) * this.size;
    Object.assign(device, towards(angle), { rx: radius, ry: radius, angle: 0 });
    set(device.stem, { d: `M${node.x} ${node.y}L${device.x} ${device.y}` });
    if (device.tag) {
      device.tagAt = { x: device.x + (radius + 5) * Math.cos(angle), y: device.y + (radius + 5) * Math.sin(angle) };
      set(device.tag, { transform: moved(device.tagAt) });
    }
    return device;
  }

  /** Shows the present values. */
  update() {
    if (!this.view.width) return;
    const noted = [];
    for (const item of this.items) {
      const { element } = item;
      if (!element) continue;
      const [marks, chosen] = [marksOf(element), element === this.session.selected];
      const classes = [
        item.data.kind,
        element.alarm && `alarm-${element.alarm.priority}`,
        chosen && "selected",
        this.look.paint(item),
      ];
      for (const part of [item.group, item.track]) if (part) set(part, { class: classes.filter(Boolean).join(" ") });
      showRows(
        item.marks,
        marks,
        (name) => name,
        mark,
        (row, name) => set(row, { transform: `translate(${15 * marks.indexOf(name)} 0)` }),
      );
      item.marks.classList.toggle("unacknowledged", element.alarm?.acknowledged === false);
      item.noted = marks.length > 0 || chosen;
      if (item.noted) noted.push(item.data.kind, item.data.name, marks.length, chosen, element.alarm?.channel);
      if (item.arrow) {
        const flow = this.look.flow(item);
        set(item.arrow, { transform: flow < 0 ? "scale(-1)" : null, display: flow && this.size > 0.5 ? null : "none" });
      }
    }
    const labelled = JSON.stringify([noted, this.look.mode]);
    if (labelled !== this.#labelled) this.#placeLabels();
    this.#labelled = labelled;
    for (const item of this.items) if (item.reads) write(item.label.lastChild, this.look.caption(item));
  }

  /** Labels move only when the view or the set of abnormal elements changes, never with a value. */
  #placeLabels() {
    const room = new Room(this.view.width, this.view.height);
    const around = ({ x, y }, rx, ry) => ({ x: x - rx, y: y - ry, width: 2 * rx, height: 2 * ry });
    this.#flooded = this.items.filter((item) => item.noted && this.view.shows(item)).length > MOST_INSISTED;
    for (const link of this.links) room.line(link.from, link.to);
    for (const item of this.items) {
      if (item.shape) room.take(around(item, this.#reach(item).rx, this.#reach(item).ry));
      if (item.tag) room.take(around(item.tagAt, 6, 6));
      if (item.stem) room.line(item.node, item);
    }
    for (const item of this.items.filter(({ marks }) => marks.children.length)) {
      const [{ rx, ry }, width] = [this.#reach(item), 15 * item.marks.children.length];
      const left = item.tag && item.tagAt.x > item.x - 1; // at a corner of the symbol, clear of its tag and its node
      const top = item.node && item.node.y < item.y - 1 ? item.y + 0.6 * ry - 1 : item.y - 0.6 * ry - 14;
      const box = { x: left ? item.x - 0.6 * rx - width : item.x + 0.6 * rx, y: top, width, height: 15 };
      room.take(box);
      set(item.marks, { transform: moved({ x: box.x + 7.5, y: box.y + 7.5 }) });
    }
    for (const item of this.items.toSorted((a, b) => Boolean(b.noted) - Boolean(a.noted))) {
      const box = item.element && this.view.shows(item) ? this.#label(item, room) : null;
      set(item.label, {
        display: box ? null : "none",
        class: item.noted ? "noted" : item.data.kind === this.look.nodeKind ? "place" : null,
      });
      if (!box) item.reads = false;
    }
  }

  /** The room that a symbol takes, with the ring that it has while in alarm or selected. */
  #reach({ x, y, rx, ry, element }) {
    const ring = element && (element.alarm || element === this.session.selected) ? 15 * this.size : 0;
    return { x, y, rx: Math.max(rx, ring), ry: Math.max(ry, ring) };
  }

  #label(item, room) {
    const isNode = item.data.kind === this.look.nodeKind;
    const minor = item.data.kind === "load" || (item.line && item.data.kind !== "compressor");
    if (!item.noted && !isNode && this.size < (minor ? 0.82 : READINGS_FROM)) return null;
    if (!item.noted && minor && item.line && length(item) < (item.lane ? 2 : 1) * LABELLED_LINK_PX) return null;
    const plain = !item.noted && (item.data.name === item.data.at || (minor && item.line)); // the place names it
    const name = plain ? "" : shortened(item.data.name);
    const caption = item.noted || this.size >= (this.look.readingsFrom ?? READINGS_FROM) ? this.look.caption(item) : "";
    const insisted = item.noted && (!this.#flooded || item.element === this.session.selected);
    for (const lines of [
      [name, caption],
      [name, ""],
    ]) {
      const count = lines.filter(Boolean).length;
      const width = Math.max(
        textWidth(lines[0], item.noted || item.data.kind === "node"),
        textWidth(lines[1], item.noted),
      );
      const box =
        count &&
        room.beside(
          this.#reach(item),
          width,
          count * LINE_PX - 1,
          insisted || (isNode && !lines[1] && this.nodes.length <= 40),
        );
      if (!box) continue;
      const x = box.x + (width * (1 - box.right)) / 2 + box.right;
      set(item.label, { "text-anchor": ["end", "middle", "start"][box.right + 1] });
      [...item.label.children].forEach((span, i) =>
        write(set(span, { x, y: box.y + 9 + (lines[0] ? i * LINE_PX : 0) }), lines[i]),
      );
      item.reads = Boolean(lines[1]);
      return box;
    }
    return null;
  }

  #showSelection(reveal) {
    const item = this.find(this.session.selected);
    if (reveal && item && this.view.width && !this.view.shows(item))
      this.view.pan(this.view.width / 2 - item.x, this.view.height / 2 - item.y);
    this.update();
  }
}
