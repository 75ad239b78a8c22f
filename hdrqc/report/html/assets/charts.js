// What every chart shares: the theme, and the way that it is handed to Plotly.
"use strict";

const $$ = (selector, within = document) => [...within.querySelectorAll(selector)];
const prefersDark = matchMedia("(prefers-color-scheme: dark)");
const isDark = () => (document.documentElement.dataset.theme ?? (prefersDark.matches ? "dark" : "light")) === "dark";

function watchTheme(redraw) {
  const button = document.getElementById("theme");
  const label = () => (button.textContent = isDark() ? "Light theme" : "Dark theme");
  const changed = () => (label(), redraw());
  button.onclick = () => {
    document.documentElement.dataset.theme = isDark() ? "light" : "dark";
    changed();
  };
  prefersDark.addEventListener("change", changed);
  label();
}

// One of the style sheet's colours, which only an element can resolve for the present theme.
function colour(name) {
  const style = document.head.style;
  style.color = `var(--${name})`;
  return getComputedStyle(document.head).color;
}

// After Okabe and Ito, whose hues stay apart with any colour vision.
const lineColour = (k) => [colour("accent"), "#e08a00", "#009e73", "#cc79a7", "#d55e00", colour("soft")][k % 6];

// Plotly reads tags in any text that it is given.
const asText = (text) => String(text).replace(/[&<>]/g, (c) => ({ "&": "&amp;", "<": "&lt;", ">": "&gt;" })[c]);

function clock(seconds, decimals = 3) {
  const unit = 10 ** decimals, ticks = Math.round(Math.abs(seconds) * unit);
  const minutes = Math.floor(ticks / (60 * unit)), rest = (ticks % (60 * unit)) / unit;
  const hours = minutes >= 60 ? `${Math.floor(minutes / 60)}:` : "";
  const padded = rest.toFixed(decimals).padStart(decimals ? decimals + 3 : 2, "0");
  return `${seconds < 0 && ticks ? "-" : ""}${hours}${String(minutes % 60).padStart(2, "0")}:${padded}`;
}

function axis(own) {
  const rule = colour("rule");
  return { gridcolor: rule, linecolor: rule, zeroline: false, fixedrange: true, ...own };
}

// For scores that are labels, and are drawn at their ranks.
function categoryAxis(categories) {
  if (!categories?.length) return {};
  const range = [-0.5, categories.length - 0.2];
  return { range, tickvals: categories.map((_, rank) => rank), ticktext: categories.map(([label]) => `${label}`) };
}

// Levels as dashed lines, and a trace without which the axis would leave them out.
function limitParts(limits, x) {
  const failed = colour("failed");
  const across = { type: "line", xref: "paper", x0: 0, x1: 1, line: { color: failed, width: 1, dash: "dash" } };
  return {
    shapes: limits.map(({ value }) => ({ ...across, y0: value, y1: value })),
    annotations: limits.map(({ label, value }, k) => ({
      xref: "paper", x: k % 2 ? 1 : 0.04, xanchor: k % 2 ? "right" : "left", y: value, text: asText(label), showarrow: false,
      yanchor: "middle", font: { color: failed, size: 11 }, bgcolor: colour("card"), opacity: 0.9,
    })),
    trace: {
      x: limits.map(() => x), y: limits.map((one) => one.value),
      mode: "markers", marker: { opacity: 0, size: 12 }, hoverinfo: "skip", showlegend: false,
    },
  };
}

function plot(element, traces, layout) {
  const font = { family: getComputedStyle(document.body).fontFamily, size: 12, color: colour("soft") };
  const shared = {
    font, paper_bgcolor: "rgba(0,0,0,0)", plot_bgcolor: "rgba(0,0,0,0)", dragmode: false,
    width: element.clientWidth, height: element.clientHeight, margin: { l: 56, r: 14, t: 8, b: 26 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    hoverlabel: { bgcolor: colour("card"), bordercolor: colour("soft"), font: { ...font, color: colour("text") } },
  };
  return Plotly.react(element, traces, { ...shared, ...layout }, { displayModeBar: false, showTips: false, doubleClick: false });
}
