// Charts over one stretch of time, which zoom together.

const TICK_STEPS = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600];
const MARK_COLOURS = { error: "failed", warning: "warning", info: "soft", moment: "text" };

function firstFrom(times, time) {
  let low = 0, high = times.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (times[middle] < time) low = middle + 1;
    else high = middle;
  }
  return low;
}

// The rows of a line that are in view: all, or else the lowest and highest under each pixel.
function rowsInView({ times, values }, [start, end], pixels) {
  const first = Math.max(firstFrom(times, start) - 1, 0), stop = Math.min(firstFrom(times, end) + 1, times.length);
  const run = Math.ceil((stop - first) / pixels), rows = [];
  for (let from = first; from < stop; from += run) {
    let low = from, high = from;
    for (let k = from; k < Math.min(from + run, stop); k++) {
      if (values[k] < values[low]) low = k;
      if (values[k] > values[high]) high = k;
    }
    rows.push(...new Set([Math.min(low, high), Math.max(low, high)]));
  }
  return rows;
}

function timeTicks([start, end], pixels) {
  const least = (end - start) / Math.max(pixels / 95, 2);
  const step = TICK_STEPS.find((one) => one >= least) ?? 3600 * Math.ceil(least / 3600), tickvals = [];
  for (let k = Math.max(Math.ceil(start / step), 0); k * step <= end; k++) tickvals.push(k * step);
  return { tickvals, ticktext: tickvals.map((time) => clock(time, step >= 1 ? 0 : step >= 0.1 ? 1 : 2)) };
}

function reading(chart, line, row) {
  const category = chart.categories?.[line.values[row]];
  const value = category ? category.join(": ") : line.values[row].toFixed(line.decimals);
  return `${chart.lines.length > 1 ? `${line.name} ` : ""}${value} at ${clock(line.times[row])}, frame ${line.frames[row]}`;
}

function markTraces(marks, [start, end]) {
  return Object.entries(MARK_COLOURS).flatMap(([kind, name]) => {
    const seen = marks.filter((one) => one.kind === kind).flatMap(({ label, stretches }) =>
      stretches.filter(([from, to]) => to >= start && from <= end).map(([from, to]) => ({ label, from, to })));
    if (!seen.length) return [];
    const own = colour(name), shared = { yaxis: "y2", showlegend: false };
    const tint = (alpha) => own.replace("rgb(", "rgba(").replace(")", `, ${alpha})`);
    // Of those that would fall on one another, the first stands for all.
    const apart = new Map(seen.toReversed().map((one) => [`${one.label} ${Math.round((300 * one.from) / (end - start))}`, one]));
    const flags = [...apart.values()], wide = seen.filter((one) => one.to - one.from > (end - start) / 300);
    // A band over all that is in view would only muddy it.
    const bands = [...new Set([...flags, ...wide])].filter(({ from, to }) => Math.min(to, end) - Math.max(from, start) < 0.95 * (end - start));
    const isMoment = kind === "moment";
    return [
      {
        ...shared, mode: "lines", fill: "toself", fillcolor: tint(0.07), hoverinfo: "skip",
        line: { width: 1, color: tint(isMoment ? 0.15 : 0.35) },
        x: bands.flatMap(({ from, to }) => [from, from, to, to, null]), y: bands.flatMap(() => [-1, 2, 2, -1, null]),
      },
      {
        ...shared, name: "marks", x: flags.map((one) => Math.max(one.from, start)), y: flags.map(() => 0.96),
        mode: isMoment ? "text" : "markers", text: flags.map((one) => one.label.split(" ").pop()), textfont: { color: own },
        marker: { symbol: "triangle-down", size: 10, color: own }, cliponaxis: false, hoverinfo: "text",
        hovertext: flags.map(({ label, from, to }) => asText(`${label}, ${clock(from)}${to > from ? ` to ${clock(to)}` : ""}`)),
      },
    ];
  });
}

class Timelines {
  constructor(root) {
    const dataOf = (element) => JSON.parse(element.querySelector(":scope > script").textContent);
    this.root = root;
    this.marks = dataOf(root);
    this.charts = $$("figure", root).map((figure) => ({ ...dataOf(figure), figure, element: figure.querySelector(".chart") }));
    const ends = this.charts.flatMap(({ lines }) => lines.flatMap(({ times }) => [times[0], times.at(-1)]));
    const start = Math.min(...ends), end = Math.max(...ends), margin = (end - start) / 100 || 0.5;
    this.view = this.whole = [start - margin, end + margin];
    this.cursor = null;
    for (const button of $$("[data-key]", root)) button.onclick = () => this.press(button.dataset.key);
    for (const chart of this.charts) {
      chart.element.onkeydown = (event) => {
        if (!(event.ctrlKey || event.metaKey || event.altKey) && this.press(event.key, chart)) event.preventDefault();
      };
    }
  }

  async zoom(start, end) {
    const [first, last] = this.whole, length = Math.min(Math.max(end - start, 0.1), last - first);
    start = Math.min(Math.max((start + end - length) / 2, first), last - length);
    this.view = [start, start + length];
    await this.draw();
  }

  show([start, end]) {
    const margin = Math.max((end - start) / 4, 0.5);
    this.cursor = start;
    this.zoom(start - margin, end + margin);
    this.charts[0].element.focus();
  }

  press(key, chart) {
    const [start, end] = this.view, length = end - start;
    const centre = this.cursor !== null && this.cursor >= start && this.cursor <= end ? this.cursor : (start + end) / 2;
    const actions = {
      "+": () => this.zoom(centre - length / 4, centre + length / 4),
      "-": () => this.zoom(centre - length, centre + length),
      0: () => this.zoom(...this.whole),
      PageUp: () => this.zoom(start - length / 2, end - length / 2),
      PageDown: () => this.zoom(start + length / 2, end + length / 2),
      ArrowLeft: () => this.step(chart, centre, -1),
      ArrowRight: () => this.step(chart, centre, 1),
    };
    return actions[key === "=" ? "+" : key]?.();
  }

  async step(chart, from, by) {
    const [line] = chart.lines, near = firstFrom(line.times, from), [start, end] = this.view;
    const row = Math.min(Math.max(near + (by > 0 && line.times[near] > from ? 0 : by), 0), line.times.length - 1);
    this.cursor = line.times[row];
    const rowOf = ({ times }) => Math.min(firstFrom(times, this.cursor), times.length - 1);
    chart.figure.querySelector("output").value = chart.lines.map((one) => reading(chart, one, rowOf(one))).join("; ");
    if (this.cursor < start || this.cursor > end) await this.zoom(this.cursor - (end - start) / 2, this.cursor + (end - start) / 2);
    Plotly.Fx.hover(chart.element, { xval: this.cursor });
  }

  async draw() {
    const turn = (this.turn = Symbol());
    this.root.querySelector(".range").value = `${clock(Math.max(this.view[0], 0))} to ${clock(this.view[1])}`;
    for (const chart of this.charts) {
      if (turn !== this.turn) return; // A later zoom has taken over.
      await this.drawOne(chart);
      await new Promise(setTimeout);
    }
  }

  async drawOne(chart) {
    const { element } = chart, pixels = Math.max(element.clientWidth - 70, 50), isNew = !element.on;
    const lines = chart.lines.map((line, k) => {
      const rows = rowsInView(line, this.view, pixels);
      return {
        name: asText(line.name), x: rows.map((row) => line.times[row]), y: rows.map((row) => line.values[row]),
        text: rows.map((row) => asText(reading(chart, line, row))), hoverinfo: "text",
        mode: rows.length < pixels / 25 ? "lines+markers" : "lines", marker: { size: 5 },
        line: { color: lineColour(k), width: 1.5, simplify: false, shape: chart.categories?.length ? "hvh" : "linear" },
      };
    });
    const { trace, ...limits } = limitParts(chart.limits, (this.view[0] + this.view[1]) / 2);
    await plot(element, [...lines, trace, ...markTraces(this.marks, this.view)], {
      ...limits, hovermode: "x", showlegend: lines.length > 1,
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // A finger has to scroll the page.
      xaxis: axis({ range: [...this.view], fixedrange: false, showline: true, ...timeTicks(this.view, pixels) }),
      yaxis: axis({ nticks: 5, exponentformat: "none", rangemode: chart.from_zero ? "tozero" : "normal", ...categoryAxis(chart.categories) }),
      yaxis2: { overlaying: "y", range: [0, 1], visible: false, fixedrange: true },
    });
    if (!isNew) return;
    element.on("plotly_relayout", () => this.zoom(...element.layout.xaxis.range));
    element.on("plotly_doubleclick", () => this.zoom(...this.whole));
  }
}
