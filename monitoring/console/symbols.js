// The symbols of the diagrams, each drawn about its centre with a radius near 10.

import { html, svg } from "./dom.js";

const path = (d, kind = "stroke") => svg("path", { d, class: kind });
const ring = (r, cx = 0, cy = 0) => svg("circle", { r, cx, cy, class: "body" });

// The networks' own shapes. Those of devices are declared with each kind, and come from the server.
const SHAPES = {
  bus: () => [path("M-16-3H16V3H-16Z", "solid")],
  loaded: () => [...SHAPES.bus(), path("M11 3V10"), path("M7 9H15L11 16Z", "solid")],
  node: () => [svg("circle", { r: 7, class: "body tinted" })],
  trafo: () => [ring(6, -4), ring(6, 4), path("M2 0A6 6 0 1 1 2-.1")],
  trafo3w: () => [ring(6, -4, 3), ring(6, 4, 3), ring(6, 0, -4)],
};

export function learnSymbols(kinds) {
  for (const { symbols } of Object.values(kinds))
    for (const [shape, { body, lines }] of Object.entries(symbols))
      SHAPES[shape] = () => [path(body, "body"), path(lines)];
}

export const hasSymbol = (shape) => Object.hasOwn(SHAPES, shape);

export const symbol = (shape) => svg("g", { class: "symbol" }, ...(SHAPES[shape]?.() ?? []));

// Shape and figure tell an alarm's priority as well as its colour does.
const MARKS = {
  1: ["M-7-7H7V7H-7Z", "1"],
  2: ["M0-9.5L9.5 7H-9.5Z", "2"],
  3: ["M0-9L9 0L0 9L-9 0Z", "3"],
  manual: ["M-7-4A3 3 0 0 1-4-7H4A3 3 0 0 1 7-4V4A3 3 0 0 1 4 7H-4A3 3 0 0 1-7 4Z", "M"],
  astray: ["M-7 0A7 7 0 1 1 7 0A7 7 0 1 1-7 0Z", "≠"],
};

export function mark(name) {
  const [outline, sign] = MARKS[name] ?? MARKS[3];
  return svg(
    "g",
    { class: `mark mark-${name}` },
    svg("path", { d: outline }),
    svg("text", { y: name === 2 ? 5 : 3.6 }, sign),
  );
}

export const tag = (letter) =>
  svg(
    "g",
    { class: "tag" },
    svg("rect", { x: -6, y: -6, width: 12, height: 12, rx: 2 }),
    svg("text", { y: 3.3 }, letter),
  );

export const icon = (drawing, reach = 10) =>
  svg(
    "svg",
    { class: "icon", viewBox: `${-reach} ${-reach} ${2 * reach} ${2 * reach}`, "aria-hidden": "true" },
    drawing,
  );

/** It lists the kinds of device that the case has. */
export function showKey(parent, kinds) {
  const drawn = Object.entries(kinds).flatMap(([name, { label, symbols }]) =>
    Object.keys(symbols).map((shape) => [shape, shape === name ? label : shape]),
  );
  const marks = [
    [1, "urgent"],
    [2, "violation"],
    [3, "warning"],
    ["manual", "manual"],
    ["astray", "off set-point"],
  ];
  parent.append(
    ...drawn.map(([shape, label]) => html("span", {}, icon(symbol(shape), 13), label)),
    html("span", {}, icon(tag("A"), 8), "same device in both"),
    ...marks.map(([name, text]) => html("span", {}, icon(mark(name)), text)),
  );
}
