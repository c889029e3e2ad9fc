// One trend: a channel against its plan and its limits.

import { clamp, html, set, svg, write } from "./dom.js";
import { amount, clock, number, scaleOf } from "./wording.js";

const MARGIN = { left: 44, right: 10, top: 6, bottom: 18 };
const TIME_TICKS_S = [10, 60, 300, 600, 900, 1800, 3600, 7200, 10800, 14400, 21600, 43200, 86400];

function valueTick(span, most) {
  const decade = 10 ** Math.floor(Math.log10(span / most));
  return decade * [1, 2, 5, 10].find((times) => span / (times * decade) <= most);
}

function multiples(tick, low, high) {
  const first = Math.ceil(low / tick - 1e-9);
  return Array.from({ length: Math.max(0, Math.floor(high / tick + 1e-9) - first + 1) }, (_, i) => (first + i) * tick);
}

/** A gap is left where a value is unknown. */
function trace(times, values, x, y) {
  const move = (i) => (i && values[i - 1] !== null ? "L" : "M");
  return values
    .map((value, i) => (value === null ? "" : `${move(i)}${x(times[i]).toFixed(1)} ${y(value).toFixed(1)}`))
    .join("");
}

/** The knots of the plan within a stretch of time, cut off at its ends. */
function planWithin({ time_s: times, values }, from, to) {
  const at = (time) => {
    const i = clamp(
      times.findLastIndex((knot) => knot <= time),
      0,
      Math.max(times.length - 2, 0),
    );
    return values[i] + (((values[i + 1] - values[i]) * (time - times[i])) / (times[i + 1] - times[i]) || 0);
  };
  const within = [from, ...times.filter((time) => time > from && time < to), to];
  return { times: within, values: within.map(at) };
}

export class Chart {
  #shown = null;
  #pointer = null;

  /** `subject` has the channel's `name`, `quantity` and `unit`, a `title`, and `banded` to shade between the limits. */
  constructor(subject, { seek, close }) {
    this.subject = subject;
    this.readout = html("output");
    this.canvas = svg("svg", { role: "img", "aria-label": subject.title });
    this.cursor = svg("path", { class: "cursor" });
    const caption = html("figcaption", {}, html("span", { title: subject.title }, subject.title), this.readout);
    if (close) caption.append(html("button", { "aria-label": "Remove this trend", click: close }, "×"));
    const frame = html("div", { class: "canvas" }, this.canvas);
    this.figure = html("figure", { "data-channel": subject.name }, caption, frame);
    new ResizeObserver(([{ contentRect }]) => {
      this.box = contentRect;
      this.#draw();
    }).observe(frame);
    const point = (offset) => {
      this.#pointer = offset;
      this.#readOut();
    };
    set(frame, {
      pointermove: (event) => point(event.clientX - frame.getBoundingClientRect().x),
      pointerleave: () => point(null),
      click: () => this.timeAt && this.#pointer !== null && seek(this.timeAt(this.#pointer)),
    });
  }

  show(times, series, from, to) {
    this.#shown = { times, series, from, to };
    this.#draw();
  }

  /** The time on show, and the value then if it is known better than from the trend's thinned points. */
  mark(time_s, value) {
    this.now = { time_s, value };
    this.#readOut();
  }

  #draw() {
    if (!this.#shown || !this.box?.width) return;
    const { times, series, from, to } = this.#shown;
    const { factor } = scaleOf(this.subject);
    const [right, bottom] = [this.box.width - MARGIN.right, this.box.height - MARGIN.bottom];
    const plan = series.plan && planWithin(series.plan, from, to);
    const [low, high] = this.#range(
      [series.values, series.lower, series.upper, plan?.values].flatMap((row) => row ?? []),
    );
    const x = (time) => MARGIN.left + ((time - from) / (to - from)) * (right - MARGIN.left);
    const y = (value) => bottom - ((value - low) / (high - low)) * (bottom - MARGIN.top);
    Object.assign(this, {
      x,
      bottom,
      timeAt: (offset) => clamp(from + ((offset - MARGIN.left) / (right - MARGIN.left)) * (to - from), from, to),
    });

    const parts = [
      svg("rect", {
        class: "plot",
        x: MARGIN.left,
        y: MARGIN.top,
        width: Math.max(right - MARGIN.left, 0),
        height: Math.max(bottom - MARGIN.top, 0),
      }),
    ];
    const line = (kind, d) => parts.push(svg("path", { class: kind, d }));
    if (this.subject.banded && series.lower && series.upper) {
      const outline = trace([...times, ...times.toReversed()], [...series.upper, ...series.lower.toReversed()], x, y);
      line("band", outline);
    }
    const tick = valueTick((high - low) * factor, Math.max(3, bottom / 24));
    for (const value of multiples(tick, low * factor, high * factor)) {
      line("rule", `M${MARGIN.left} ${y(value / factor)}H${right}`);
      const text =
        tick >= 1e4 ? `${number(value / 1e3, 0)}k` : number(value, Math.max(0, -Math.floor(Math.log10(tick) + 1e-9)));
      parts.push(svg("text", { x: MARGIN.left - 4, y: y(value / factor) + 3.5, "text-anchor": "end" }, text));
    }
    const most = Math.max(2, (right - MARGIN.left) / (to > 86400 ? 62 : 44));
    const tick_s =
      TIME_TICKS_S.find((size) => (to - from) / size <= most) ?? 86400 * Math.ceil((to - from) / most / 86400);
    for (const time of multiples(tick_s, from, to)) {
      line("rule", `M${x(time)} ${MARGIN.top}V${bottom + 3}`);
      parts.push(
        svg(
          "text",
          { x: Math.min(x(time), this.box.width - 16), y: bottom + 14, "text-anchor": "middle" },
          clock(time, tick_s < 60),
        ),
      );
    }
    for (const bound of [series.lower, series.upper].filter((row) => row?.length)) {
      const fixed = !this.subject.banded && bound[0] !== null && bound.every((value) => value === bound[0]);
      line(
        this.subject.banded ? "edge" : "limit",
        fixed ? trace([from, to], [bound[0], bound[0]], x, y) : trace(times, bound, x, y),
      );
    }
    if (plan) line("plan", trace(plan.times, plan.values, x, y));
    line("actual", trace(times, series.values, x, y));
    const beyond = series.values.map((value, i) => (this.#beyond(i) ? value : null));
    line("beyond", trace(times, beyond, x, y).replace(/M[^ML]+/g, "$&h0"));
    this.canvas.replaceChildren(...parts, this.cursor);
    this.#readOut();
  }

  #beyond(i) {
    const { values, lower, upper } = this.#shown.series;
    const slack = (this.subject.tolerance ?? 0) + 1e-9;
    return (
      values[i] !== null &&
      (values[i] > (upper?.[i] ?? Infinity) + slack || values[i] < (lower?.[i] ?? -Infinity) - slack)
    );
  }

  #range(candidates) {
    const values = candidates.filter(Number.isFinite);
    const [low, high] = values.length ? [Math.min(...values), Math.max(...values)] : [0, 0];
    const pad = Math.max(
      0.08 * (high - low),
      0.005 * Math.abs(high),
      high - low < 1e-6 ? 1 / scaleOf(this.subject).factor : 0,
    );
    return [low === 0 && high === 0 ? -0.08 * pad : low - pad, high + pad];
  }

  #readOut() {
    if (!this.x || !this.now) return;
    const { times, series, from, to } = this.#shown;
    const pointed = this.#pointer !== null;
    const time = pointed ? this.timeAt(this.#pointer) : this.now.time_s;
    const i = Math.max(
      0,
      times.findLastIndex((candidate) => candidate <= time),
    );
    const value = pointed ? series.values[i] : (this.now.value ?? series.values[i]);
    write(this.readout, (pointed && times.length ? `${clock(times[i])} · ` : "") + amount(value, this.subject));
    this.readout.classList.toggle("beyond", this.#beyond(i));
    set(this.cursor, {
      d: `M${this.x(clamp(pointed ? (times[i] ?? from) : time, from, to))} ${MARGIN.top}V${this.bottom}`,
    });
  }
}
