// Numbers, times and quantities as an operator reads them.

const DAY_S = 86400;
const UNIT_ENDING = /_(mw_min|mj_m3|kg_s|per_h|per_mwh|percent|mwh|mvar|mva|bar|deg|mw|kg|pu|h)$/;
const WORDS = {
  hvf: "HVF",
  co2: "CO2",
  chp: "CHP",
  vm: "voltage",
  va: "angle",
  gcv: "GCV",
  wobbe: "Wobbe",
  linepack: "line pack",
  inject: "injection",
  curtail: "curtailment",
};
const DECIMALS = { pu: 3, bar: 1, "%": 1, kg: 0, "per hour": 0, "MJ/m³": 2 };

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export const spaced = (key) =>
  key
    .split("_")
    .map((word) => WORDS[word] ?? word)
    .join(" ");

export const quantityName = (quantity) => spaced(quantity.replace(UNIT_ENDING, ""));

export const elementName = ({ kind, name }) => `${capital(spaced(kind))} ${name}`;

/** An element's quantity, in few words: the kind is left out where the name is more than a number. */
export function subjectName(element, quantity) {
  return `${["bus", "branch", "switch", "system"].includes(element.kind) || /^\d+$/.test(element.name) ? elementName(element) : element.name}: ${quantityName(quantity)}`;
}

/** Fractions are shown in per cent. */
export function scaleOf({ quantity, unit }) {
  return /(^|_)(hvf|rate)$/.test(quantity) ? { factor: 100, unit: "%" } : { factor: 1, unit };
}

const formats = [0, 1, 2, 3, 4, 5, 6].map(
  (digits) =>
    new Intl.NumberFormat("en", {
      minimumFractionDigits: digits,
      maximumFractionDigits: digits,
      signDisplay: "negative",
    }),
);

export function number(value, decimals) {
  if (!Number.isFinite(value)) return "–";
  const size = Math.abs(value);
  return formats[Math.min(6, decimals ?? (size >= 100 || size < 5e-3 ? 0 : size >= 10 ? 1 : 2))]
    .format(value)
    .replace("-", "−");
}

/** A town's network has a few bar, and a few grams of hydrogen a second. */
function decimalsOf(size, quantity, unit) {
  if (unit === "bar" && size < 10) return 2;
  if (unit === "kg/s" && size >= 5e-5 && size < 0.1) return 4;
  if (/^composition_change|^relative_density/.test(quantity)) return 3;
  return /^(closed|position|moves|refused_moves)$/.test(quantity) ? 0 : DECIMALS[unit];
}

/** A channel's value without its unit. */
export function figure(value, channel) {
  const { factor, unit } = scaleOf(channel);
  return number(Number.isFinite(value) ? value * factor : null, decimalsOf(Math.abs(value), channel.quantity, unit));
}

export const amount = (value, channel) => `${figure(value, channel)}\u00a0${scaleOf(channel).unit}`.trim();

/** From the second day on, the day's number comes first. */
export function clock(time_s, withSeconds = false) {
  const day = Math.floor(time_s / DAY_S - 1e-9);
  const within_s = Math.round(time_s) - Math.max(day, 0) * DAY_S;
  const parts = [within_s / 3600, (within_s / 60) % 60, ...(withSeconds ? [within_s % 60] : [])];
  return (day > 0 ? `d${day + 1} ` : "") + parts.map((part) => String(Math.floor(part)).padStart(2, "0")).join(":");
}

const REASONS = {
  guard: "changed by the guard",
  saturated: "at the end of its range",
  ramp: "ramping",
  store: "limited by its store",
  tripped: "the device has tripped",
  off: "the unit is off",
  stuck: "the actuator is stuck",
  heat: "moved by the thermostat",
  network: "limited by the network",
};

/** What became of an override. */
export function feedback({ asked, applied, reason }, setpoint) {
  const why = reason === "ok" ? "" : `: ${REASONS[reason] ?? reason}`;
  const outcome = reason === "pending" ? "acts from the next step" : `applied ${amount(applied, setpoint)}${why}`;
  return `Asked ${amount(asked, setpoint)}, ${outcome}`;
}
