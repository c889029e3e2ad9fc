// Zoom and pan. It maps a diagram's own coordinates to pixels, so symbols and text keep their size.

import { clamp, html } from "./dom.js";

const MOST_STRETCH = 1.7; // how far a diagram is distorted to fill its panel
const MOST_ZOOM = 60;
const DRAG_PX = 4;
const PAN_KEYS = { ArrowLeft: [40, 0], ArrowRight: [-40, 0], ArrowUp: [0, 40], ArrowDown: [0, -40] };

export class Viewport {
  zoom = 1;
  width = 0;
  height = 0;
  #pending = false;

  /** `margin` is the share of the width and of the height that stays free at each edge. */
  constructor(canvas, extent, margin, redraw) {
    Object.assign(this, { canvas, extent, margin, redraw, centre: extent.map((side) => side / 2) });
    new ResizeObserver(([{ contentRect: box }]) => {
      Object.assign(this, { width: box.width, height: box.height });
      redraw();
    }).observe(canvas.parentElement);
    this.#listen(canvas);
  }

  get scale() {
    const [x, y] = [this.width, this.height].map(
      (side, i) => (side * (1 - 2 * this.margin[i])) / Math.max(this.extent[i], 1),
    );
    return [Math.min(x, y * MOST_STRETCH) * this.zoom, Math.min(y, x * MOST_STRETCH) * this.zoom];
  }

  pixel({ x, y }) {
    const [across, down] = this.scale;
    return { x: this.width / 2 + (x - this.centre[0]) * across, y: this.height / 2 + (y - this.centre[1]) * down };
  }

  shows({ x, y }) {
    return x >= 0 && x <= this.width && y >= 0 && y <= this.height;
  }

  pan(right, down) {
    const scale = this.scale;
    this.centre = [right, down].map((by, i) => clamp(this.centre[i] - by / scale[i], 0, this.extent[i]));
    if (this.#pending) return;
    this.#pending = true;
    requestAnimationFrame(() => {
      this.#pending = false;
      this.redraw();
    });
  }

  /** The point at this offset from the middle stays where it is. */
  zoomBy(factor, right = 0, down = 0) {
    const before = this.zoom;
    this.zoom = clamp(before * factor, 1, MOST_ZOOM);
    const grown = this.zoom / before - 1;
    if (this.zoom === 1) this.centre = this.extent.map((side) => side / 2);
    this.pan(...(this.zoom === 1 ? [0, 0] : [-right * grown, -down * grown]));
  }

  buttons() {
    const button = (text, title, factor) =>
      html("button", { title, "aria-label": title, click: () => this.zoomBy(factor) }, text);
    return [button("−", "Zoom out", 1 / 1.6), button("+", "Zoom in", 1.6), button("Fit", "Show all", 0)];
  }

  #listen(canvas) {
    const zoomAt = (event, factor) => {
      const box = canvas.getBoundingClientRect();
      event.preventDefault();
      this.zoomBy(factor, event.clientX - box.x - box.width / 2, event.clientY - box.y - box.height / 2);
    };
    canvas.addEventListener(
      "wheel",
      (event) => zoomAt(event, 1.25 ** clamp(-event.deltaY / (event.deltaMode ? 3 : 100), -2, 2)),
      { passive: false },
    );
    canvas.addEventListener("dblclick", (event) => zoomAt(event, 2));
    canvas.addEventListener("keydown", (event) => {
      if (event.key in PAN_KEYS) this.pan(...PAN_KEYS[event.key]);
      else if (["+", "-"].includes(event.key) && !event.ctrlKey) this.zoomBy(event.key === "+" ? 1.6 : 1 / 1.6);
    });
    let last = null;
    canvas.addEventListener("pointerdown", (event) => (last = event));
    canvas.addEventListener("pointermove", (event) => {
      if (!event.buttons) last = null;
      if (!last) return;
      const moved = [event.clientX - last.clientX, event.clientY - last.clientY];
      if (!canvas.hasPointerCapture(event.pointerId) && Math.hypot(...moved) < DRAG_PX) return;
      canvas.setPointerCapture(event.pointerId); // so a drag that began on a symbol does not click it
      last = event;
      this.pan(...moved);
    });
  }
}
