// The grid's one-line diagram and the gas map: what each shows of its elements, and the couplings between them.

import { Diagram } from "./diagram.js";
import { byId, clamp, set, svg, write } from "./dom.js";
import { learnSymbols, showKey } from "./symbols.js";
import { amount, number } from "./wording.js";

// From grey to deep blue: red, orange and yellow are kept for alarms.
const RAMP = [
  [178, 182, 186],
  [126, 188, 208],
  [44, 134, 190],
  [16, 52, 122],
];
const USUAL_HVF_CAP = 0.2;
const NO_FLOW = 1e-3;

function colour(share) {
  const along = clamp(share, 0, 1) * (RAMP.length - 1);
  const i = Math.min(Math.floor(along), RAMP.length - 2);
  return `rgb(${RAMP[i].map((low, k) => Math.round(low + (along - i) * (RAMP[i + 1][k] - low))).join(" ")})`;
}

/** An arrow shows the direction in a branch or a pipe, so their flows have no sign. */
function reading(plant, element, quantity) {
  const channel = element.channels.get(quantity) ?? element.main;
  const value = plant.value(channel);
  return amount(value < 0 && ["branch", "pipe"].includes(element.kind) ? -value : value, channel);
}

function gridLook(plant) {
  return {
    nodeKind: "bus",
    width: ({ from, to }) => (Math.min(from.data.kv, to.data.kv) >= 220 ? 2.8 : 1.6),
    flow: ({ element }) => Math.sign(Math.round(plant.reading(element, "power_mw") / plant.grain.MW)),
    paint: ({ element }) => (["branch", "switch"].includes(element.kind) && plant.value(element.main) === 0 ? "dead" : ""),
    caption({ element }) {
      if (plant.reading(element, "on") === 0) return "off";
      if (plant.reading(element, "closed") === 0) return "open";
      if (element.kind === "switch") return "closed";
      const rated = element.kind === "branch" && element.main.limits.length;
      return rated ? `${number(plant.loading(element), 0)} %` : reading(plant, element, "power_mw");
    },
  };
}

/** The colour scale of a quantity spans its limits, or else the values at hand. */
function scaleRange(plant, quantity) {
  const channels = plant.every("node", quantity);
  const [lows, highs] = ["lower", "upper"].map((side) =>
    channels.map((c) => plant.bound(c, side)).filter(Number.isFinite),
  );
  if (quantity === "hvf") return [0, highs.sort((a, b) => a - b)[highs.length >> 1] || USUAL_HVF_CAP];
  const values = channels.map((channel) => plant.value(channel)).filter(Number.isFinite);
  return [
    Math.floor(Math.min(...(lows.length ? lows : values.map((value) => 0.8 * value)))),
    Math.ceil(Math.max(...highs, ...values)),
  ];
}

/** A pipe reports its mean HVF. Where that lies between those of its ends, it tells how far one blend has displaced the other. */
export function blendAlong(start, mean, end) {
  const front = (mean - end) / (start - end);
  if (!(front > 0 && front < 1))
    return [
      [0, mean],
      [1, mean],
    ];
  const blur = Math.min(0.06, front, 1 - front);
  return [
    [front - blur, start],
    [front + blur, end],
  ];
}

class GasLook {
  nodeKind = "node";
  readingsFrom = 0;
  #gradients = new Map();

  constructor(plant) {
    this.plant = plant;
    this.defs = svg("defs");
  }

  colourBy(quantity) {
    this.mode = quantity;
    this.range = scaleRange(this.plant, quantity);
    const [channel] = this.plant.every("node", quantity);
    write(byId("scale-low"), number(this.range[0] * (quantity === "hvf" ? 100 : 1), 0));
    write(byId("scale-high"), amount(this.range[1], channel).replace(".0", ""));
    byId("scale-ramp").style.background =
      `linear-gradient(to right, ${RAMP.map((_, i) => colour(i / (RAMP.length - 1)))})`;
  }

  width({ data }) {
    return data.kind === "pipe" ? clamp(3.5 + data.diameter_mm / 200, 4, 8) : 3;
  }

  flow({ element }) {
    const flow = this.plant.reading(element, "inflow_kg_s") + this.plant.reading(element, "outflow_kg_s");
    return Math.abs(flow) > NO_FLOW * this.plant.grain["kg/s"] ? flow : 0;
  }

  caption({ element }) {
    const of = (quantity) => reading(this.plant, element, quantity);
    if (element.kind === "node")
      return element.alarm ? of(this.plant.channels.get(element.alarm.channel).quantity) : of(this.mode);
    if (this.plant.reading(element, "on") === 0) return "off";
    const quantity = this.plant.kinds[element.kind].gas_caption;
    return quantity === "ratio" ? `×${of(quantity)}` : of(quantity);
  }

  paint(item) {
    const value = ({ element }) => this.plant.reading(element, this.mode);
    const tint = (level) => colour((level - this.range[0]) / (this.range[1] - this.range[0] || 1));
    if (item.data.kind === "node") item.glyph.style.color = tint(value(item));
    if (!item.line) return "";
    const [start, end] = [value(item.from), value(item.to)];
    let stops = [
      [0, start],
      [1, end],
    ];
    if (this.mode === "hvf")
      stops =
        item.data.kind === "pipe"
          ? blendAlong(start, value(item), end)
          : [
              [0, start],
              [1, start],
            ];
    const gradient = set(this.#gradient(item), { x1: item.from.x, y1: item.from.y, x2: item.to.x, y2: item.to.y });
    stops.forEach(([offset, level], i) =>
      set(gradient.children[i], { offset: offset.toFixed(3), "stop-color": tint(level) }),
    );
    return this.plant.reading(item.element, "commanded_open") === 0 ? "dead" : "";
  }

  #gradient(link) {
    if (!this.#gradients.has(link)) {
      const id = `along-${this.#gradients.size}`;
      this.#gradients.set(
        link,
        this.defs.appendChild(svg("linearGradient", { id, gradientUnits: "userSpaceOnUse" }, svg("stop"), svg("stop"))),
      );
      link.line.style.stroke = `url(#${id})`;
    }
    return this.#gradients.get(link);
  }
}

/** A dashed line joins the two symbols of the selected device, or of every device that is in both networks. */
function showCouplings(session, coupled, diagrams) {
  const overlay = byId("couplings");
  const draw = () => {
    const origin = overlay.getBoundingClientRect();
    const lines = coupled.flatMap((element) => {
      if (!byId("all-couplings").checked && element !== session.selected) return [];
      const [from, to] = diagrams.map((diagram) => {
        const [{ tagAt }, box] = [diagram.find(element), diagram.canvas.getBoundingClientRect()];
        return (
          box.width &&
          tagAt &&
          diagram.view.shows(tagAt) && { x: box.x - origin.x + tagAt.x, y: box.y - origin.y + tagAt.y }
        );
      });
      if (!from || !to) return [];
      const middle = (from.x + to.x) / 2;
      const d = `M${from.x + 6} ${from.y}C${middle} ${from.y} ${middle} ${to.y} ${to.x - 6} ${to.y}`;
      return svg("path", { d, class: element === session.selected ? "selected" : null });
    });
    overlay.replaceChildren(...lines);
  };
  for (const diagram of diagrams) diagram.onDraw = draw;
  byId("all-couplings").addEventListener("change", draw);
  session.on("selection", draw);
}

export function showNetworks(session) {
  const { plant, about } = session;
  const { grid, gas, couplings } = about.diagrams;
  const coupled = couplings.map(({ kind, name }) => plant.element(kind, name));
  const letters = new Map(coupled.map((element, i) => [element, i < 26 ? String.fromCharCode(65 + i) : String(i + 1)]));
  const diagrams = [];
  learnSymbols(about.kinds);
  byId("grid").hidden = !grid;
  byId("gas").hidden = !gas;
  byId("couplings-switch").hidden = !coupled.length;
  if (grid) diagrams.push(new Diagram(byId("grid"), grid, session, gridLook(plant), letters));
  if (gas) {
    const look = new GasLook(plant);
    const map = new Diagram(byId("gas"), gas, session, look, letters);
    map.canvas.prepend(look.defs);
    look.colourBy(byId("colouring").value);
    byId("colouring").addEventListener("change", (event) => {
      look.colourBy(event.target.value);
      map.update();
    });
    diagrams.push(map);
  }
  if (grid && gas) showCouplings(session, coupled, diagrams);
  showKey(byId("key"), about.kinds);
}
