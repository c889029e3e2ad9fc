// Draws each figure from the JSON beside it, and keeps all clock axes on the same stretch of time.
"use strict";

const style = getComputedStyle(document.documentElement);
const [ink, muted, rule] = ["--ink", "--muted", "--rule"].map((name) => style.getPropertyValue(name).trim());
const axis = { gridcolor: "#f0f2f4", zerolinecolor: rule, linecolor: rule, automargin: true, ticklabelstandoff: 4 };
const template = {
  layout: {
    font: { family: style.fontFamily, size: 11, color: muted },
    margin: { l: 54, r: 18, t: 6, b: 30 },
    minreducedheight: 16,
    showlegend: false,
    separators: ".,",
    hovermode: "x unified",
    hoverdistance: -1,
    hoverlabel: { bgcolor: "#fff", bordercolor: rule, font: { color: ink, size: 12 }, namelength: -1 },
    // On a touch screen a drag must scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    xaxis: { ...axis, showline: true, tickangle: 0, spikethickness: -2, spikecolor: muted, spikedash: "solid" },
    yaxis: {
      ...axis,
      fixedrange: true,
      hoverformat: ",.5~r",
      exponentformat: "none",
      separatethousands: true,
      title: { font: { size: 11 }, standoff: 6 },
    },
  },
};
const config = { displayModeBar: false, responsive: true, showTips: false, doubleClick: false };

const plots = [...document.querySelectorAll(".plot")];
const resetButton = document.getElementById("reset-zoom");
const clocks = new Map(); // for each plot with a clock axis: its whole range, and the zoom that it shows
const inView = new Set();
let zoom = null;

async function draw(plot) {
  const { data, layout } = JSON.parse(plot.nextElementSibling.textContent);
  const whole = layout.xaxis.type === "date" && [...layout.xaxis.range];
  await Plotly.newPlot(plot, data, { ...layout, template }, config);
  if (!whole) {
    plot.on("plotly_doubleclick", () => Plotly.relayout(plot, { "xaxis.autorange": true }));
    return;
  }
  clocks.set(plot, { whole, zoom: null });
  plot.on("plotly_doubleclick", () => zoomTo(null));
  plot.on("plotly_relayout", (change) => {
    if ("xaxis.range[0]" in change || "xaxis.range[1]" in change) zoomTo([...plot.layout.xaxis.range]);
  });
  catchUp(plot);
}

// Plots out of view catch up when they are scrolled to, so that a zoom is quick on a long page.
function zoomTo(range) {
  zoom = range;
  resetButton.hidden = !range;
  inView.forEach(catchUp);
}

function catchUp(plot) {
  const clock = clocks.get(plot);
  if (!clock || clock.zoom === zoom) return;
  clock.zoom = zoom;
  Plotly.relayout(plot, { "xaxis.range": [...(zoom ?? clock.whole)] });
}

const watcher = new IntersectionObserver((entries) => {
  for (const { target, isIntersecting } of entries) {
    if (isIntersecting) {
      inView.add(target);
      catchUp(target);
    } else {
      inView.delete(target);
    }
  }
});

async function drawAll() {
  const waiting = new Set(plots);
  while (waiting.size) {
    const plot = [...inView].find((seen) => waiting.has(seen)) ?? waiting.values().next().value;
    waiting.delete(plot);
    await draw(plot);
    await new Promise((resume) => setTimeout(resume));
  }
  document.body.dataset.drawn = "true";
}

plots.forEach((plot) => watcher.observe(plot));
resetButton.addEventListener("click", () => zoomTo(null));
addEventListener("beforeprint", () => plots.forEach(catchUp));
drawAll();
