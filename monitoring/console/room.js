// Finding free room on a diagram: directions for a node's devices, and places for labels.

const TURN = 2 * Math.PI;
const CELL_PX = 3;

/** Of 16 directions, the one furthest from those taken and from other symbols. */
export function freeDirection(taken, crowding) {
  const apart = (a, b) => Math.abs(((((a - b) % TURN) + 1.5 * TURN) % TURN) - TURN / 2);
  const merit = (angle) =>
    Math.min(1.5, ...taken.map((other) => apart(angle, other))) + 0.12 * Math.abs(Math.sin(angle)) - crowding(angle);
  const angles = Array.from({ length: 16 }, (_, i) => (TURN * (i - 4)) / 16);
  return angles.reduce((best, angle) => (merit(angle) > merit(best) + 1e-9 ? angle : best));
}

const TAKEN = 1000;

/** A coarse picture of what has been drawn. Symbols and labels bar a place; lines only make it worse. */
export class Room {
  constructor(width, height) {
    this.columns = Math.ceil(width / CELL_PX);
    this.rows = Math.ceil(height / CELL_PX);
    this.cells = new Uint16Array(this.columns * this.rows);
  }

  #visit({ x, y, width, height }, visit) {
    for (let row = Math.round(y / CELL_PX); row < Math.round((y + height) / CELL_PX); row++) {
      for (let column = Math.round(x / CELL_PX); column < Math.round((x + width) / CELL_PX); column++) {
        visit(row >= 0 && row < this.rows && column >= 0 && column < this.columns ? row * this.columns + column : -1);
      }
    }
  }

  take(box, weight = TAKEN) {
    this.#visit(box, (cell) => cell >= 0 && (this.cells[cell] = Math.max(this.cells[cell], weight)));
  }

  line(from, to) {
    const steps = Math.min(400, Math.ceil(Math.hypot(to.x - from.x, to.y - from.y) / CELL_PX));
    for (let i = 0; i < steps; i++) {
      const [x, y] = [from.x + ((to.x - from.x) * i) / steps, from.y + ((to.y - from.y) * i) / steps];
      this.take({ x: x - 2, y: y - 2, width: 4, height: 4 }, 1);
    }
  }

  /** Takes and returns the best box beside a symbol, or null if there is none and the label need not be shown. */
  beside({ x, y, rx, ry }, width, height, needed) {
    const sides = [
      [1, 0],
      [-1, 0],
      [0, -1],
      [0, 1],
      [1, -1],
      [1, 1],
      [-1, -1],
      [-1, 1],
      [1, -0.5],
      [1, 0.5],
      [-1, -0.5],
      [-1, 0.5],
    ];
    let best = { cost: needed ? Infinity : TAKEN, box: null };
    for (const [right, down] of sides) {
      const gap = right && Math.abs(down) === 1 ? 0 : 3;
      const box = {
        x: x + right * (rx + gap + width / 2) - width / 2,
        y: y + down * (ry + gap + height / 2) - height / 2,
        width,
        height,
      };
      let cost = right && down ? 2 : 0;
      this.#visit(box, (cell) => (cost += cell < 0 ? 3 * TAKEN : this.cells[cell]));
      if (cost < best.cost) best = { cost, box: { ...box, right } };
    }
    if (best.box) this.take({ ...best.box, x: best.box.x - 2, width: width + 4 });
    return best.box;
  }
}
