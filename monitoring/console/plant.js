// The channels, grouped by element, with their limits and their present values.

const ASTRAY_SHARE = 0.05; // of the command
const ASTRAY_LEAST = { MW: 2, "kg/s": 0.02 }; // on a transmission system
const LARGE = { MW: 100, "kg/s": 5 };

export class Plant {
  #values = [];

  constructor(about) {
    this.kinds = about.kinds;
    this.elements = new Map();
    this.channels = new Map();
    about.channels.forEach((entry, place) => {
      const owner = this.#own(entry);
      const channel = { ...entry, place, owner, limits: [] };
      owner.channels.set(entry.quantity, channel);
      this.channels.set(entry.name, channel);
    });
    for (const limit of about.limits) this.channels.get(limit.channel)?.limits.push(limit);
    for (const setpoint of about.setpoints) this.#own(setpoint).setpoints.push(setpoint);
    for (const element of this.elements.values()) {
      const main = element.channels.has("loading_percent") ? "loading_percent" : this.kinds[element.kind]?.main;
      element.main = element.channels.get(main) ?? element.channels.values().next().value;
    }
    /** By unit: 1, or less on a system as small as a feeder, where less is worth showing. */
    this.grain = Object.fromEntries(
      Object.entries(LARGE).map(([unit, large]) => {
        const sizes = about.setpoints.filter((it) => it.unit === unit && it.max).map((it) => it.max);
        return [unit, sizes.length ? Math.min(1, Math.max(...sizes) / large) : 1];
      }),
    );
  }

  #own({ kind, element: name }) {
    const key = `${kind}/${name}`;
    if (!this.elements.has(key)) this.elements.set(key, { key, kind, name, channels: new Map(), setpoints: [] });
    return this.elements.get(key);
  }

  element(kind, name) {
    return this.elements.get(`${kind}/${name}`);
  }

  /** Takes a state's values, and gives each element its most urgent standing alarm and whether it is on manual. */
  read(state) {
    this.#values = state.values;
    const held = new Set(state.overrides.map((override) => override.name));
    for (const element of this.elements.values()) {
      element.alarm = null;
      element.manual = element.setpoints.some((setpoint) => held.has(setpoint.name));
      element.astray = element.setpoints.some((setpoint) => this.#astray(element, setpoint));
    }
    for (const alarm of state.alarms) {
      const owner = this.channels.get(alarm.channel)?.owner;
      if (owner && alarm.active && (!owner.alarm || alarm.priority < owner.alarm.priority)) owner.alarm = alarm;
    }
  }

  /** Whether a device is far from its command, as after a trip or with an empty store. */
  #astray(element, setpoint) {
    const [asked, got] = [`commanded_${setpoint.quantity}`, setpoint.quantity].map((q) => this.reading(element, q));
    if (setpoint.balancing || asked === null || got === null) return false;
    if (["position", "closed"].includes(setpoint.quantity)) return Math.abs(asked - got) > 0.501; // it takes the nearest whole one
    const least = ASTRAY_LEAST[setpoint.unit] * this.grain[setpoint.unit] || 0.02;
    return Math.abs(asked - got) > Math.max(ASTRAY_SHARE * Math.abs(asked), least);
  }

  value(channel) {
    return (channel && this.#values[channel.place]) ?? null;
  }

  named(name) {
    return this.value(this.channels.get(name));
  }

  reading(element, quantity) {
    return this.value(element?.channels.get(quantity));
  }

  /** A channel's bound on the "upper" or "lower" side at present, or null. */
  bound(channel, side) {
    const limit = channel?.limits.find((candidate) => candidate.side === side);
    return limit ? limit.bound + (side === "upper" ? 1 : -1) * (this.named(limit.reach) ?? 0) : null;
  }

  /** A branch's current or power, in per cent of its rating. NaN if it has none. */
  loading({ main }) {
    const rating = main.unit === "%" ? 100 : this.bound(main, "upper");
    return rating ? (100 * (this.value(main) ?? NaN)) / rating : NaN;
  }

  every(kind, quantity) {
    return [...this.channels.values()].filter((channel) => channel.kind === kind && channel.quantity === quantity);
  }
}
