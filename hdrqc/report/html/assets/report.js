// A report's page: its charts, wipes and tables.

function drawCurves(element, chart) {
  const traces = chart.lines.map(({ name, points }, k) => ({
    name: asText(name), x: points.map(([rate]) => rate), y: points.map(([, score]) => score),
    mode: "lines+markers", hoverinfo: "text", line: { color: lineColour(k), width: 2 },
    marker: { size: points.map((one) => (one[3] ? 16 : 7)), symbol: points.map((one) => (one[3] ? "star" : k)), opacity: 1 },
    text: points.map(([rate, score, label]) => asText(
      `${name}, ${label}: ${chart.categories[score]?.[0] ?? +score.toPrecision(5)} at ${Math.round(rate).toLocaleString("en")} kb/s`)),
  }));
  const rates = traces.flatMap((one) => one.x), { trace, ...limits } = limitParts(chart.limits, rates[0]);
  const type = Math.max(...rates) > 8 * Math.min(...rates) ? "log" : "linear";
  return plot(element, [...traces, trace], {
    ...limits, showlegend: traces.length > 1, hovermode: "closest", margin: { l: 56, r: 14, t: 8, b: 44 },
    xaxis: axis({ type, title: { text: "kb/s" }, tickformat: ",~f", showline: true, dtick: type === "log" ? "D2" : undefined }),
    yaxis: axis(categoryAxis(chart.categories)),
  });
}

function drawGamut(element, chart) {
  const size = Math.round(0.9 / chart.cell), grid = () => Array.from({ length: size }, () => Array(size).fill(null));
  const z = grid(), percents = grid();
  for (const [x, y, share] of chart.cells) [z[y][x], percents[y][x]] = [Math.log10(share), 100 * share];
  const outline = (points, own) => {
    const loop = [...points, points[0]];
    return { x: loop.map(([x]) => x), y: loop.map(([, y]) => y), mode: "lines", hoverinfo: "skip", ...own };
  };
  const styles = [
    { color: colour("text"), width: 1 }, { color: "#e08a00", width: 1.5 }, { color: "#009e73", width: 1.5 },
    { color: colour("failed"), width: 2, dash: "dash" },
  ];
  const traces = [
    {
      type: "heatmap", z, customdata: percents, x0: chart.cell / 2, y0: chart.cell / 2, dx: chart.cell, dy: chart.cell,
      zmin: -6, zmax: -1, showscale: false, hoverongaps: false,
      colorscale: isDark() ? [[0, "#2f5680"], [1, "#e2f1ff"]] : [[0, "#a9cdf0"], [1, "#052c54"]],
      hovertemplate: "x %{x:.3f}, y %{y:.3f}: %{customdata:.2r}% of pixels<extra></extra>",
    },
    outline(chart.spectrum, { line: { color: colour("soft"), width: 1, dash: "dot" }, showlegend: false }),
    ...chart.gamuts.map(([name, corners], k) => outline(corners, { name, line: styles[k] })),
    outline([chart.white], { mode: "markers", name: "D65", marker: { symbol: "cross-thin-open", color: "#e08a00", size: 9 } }),
  ];
  return plot(element, traces, {
    margin: { l: 36, r: 8, t: 8, b: 26 }, hovermode: "closest",
    xaxis: axis({ range: [0, 0.8], constrain: "domain", constraintoward: "left", dtick: 0.2 }),
    yaxis: axis({ range: [0, 0.86], scaleanchor: "x", constrain: "domain", dtick: 0.2 }),
  });
}

function setUpMoment(figure) {
  const wipe = figure.querySelector(".wipe"), [slider, opacity] = $$("[type=range]", figure);
  const update = () => {
    figure.style.setProperty("--wipe", `${slider.value}%`);
    figure.style.setProperty("--opacity", opacity.value / 100);
    const chosen = figure.querySelector("[type=radio]:checked").value;
    for (const part of $$("[data-map]", figure)) part.hidden = part.dataset.map !== chosen;
    opacity.parentElement.hidden = !chosen;
  };
  wipe.onpointerdown = wipe.onpointermove = (event) => {
    if (!event.buttons) return;
    wipe.setPointerCapture(event.pointerId);
    slider.value = (100 * event.offsetX) / wipe.clientWidth;
    update();
  };
  figure.oninput = update;
  update();
}

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0], sign = heading.ariaSort === "ascending" ? -1 : 1;
  const text = (row) => row.cells[heading.cellIndex].textContent;
  const order = (a, b) => (a === "-") - (b === "-") || sign * (isNaN(a - b) ? a.localeCompare(b, "en", { numeric: true }) : a - b);
  for (const other of heading.parentElement.cells) other.ariaSort = null;
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
  body.append(...[...body.rows].sort((a, b) => order(text(a), text(b))));
}

async function unpackPlotly() {
  const text = atob(document.getElementById("plotly").textContent), bytes = new Uint8Array(text.length);
  for (let k = 0; k < text.length; k++) bytes[k] = text.charCodeAt(k);
  const script = document.createElement("script");
  script.text = await new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).text();
  document.head.append(script);
}

const DRAWERS = { curves: drawCurves, gamut: drawGamut };
const hasPlotly = unpackPlotly();
const timelinesOf = (root) => (root.timelines ??= new Timelines(root));

// A batch's charts wait until their job is opened.
async function drawAll(within = document) {
  await hasPlotly;
  for (const root of $$(".timelines, [data-kind]:not([data-kind=timeline])", within)) {
    if (root.closest("details:not([open])")) continue;
    if (root.matches(".timelines")) await timelinesOf(root).draw();
    else await DRAWERS[root.dataset.kind](root.querySelector(".chart"), JSON.parse(root.querySelector("script").textContent));
  }
  document.body.dataset.ready = "true";
}

for (const title of $$("main > section:not(.verdict) > h2")) {
  title.id = title.textContent.toLowerCase().replaceAll(" ", "-");
  document.querySelector("nav").append(Object.assign(document.createElement("a"), { href: `#${title.id}`, text: title.textContent }));
}
$$(".moment").forEach(setUpMoment);
for (const heading of $$(".sortable thead th")) heading.onclick = () => sortBy(heading);
for (const job of $$(".job")) job.ontoggle = () => drawAll(job);
for (const link of $$("a[href^='#job']")) link.onclick = () => void (document.querySelector(link.hash).open = true);
for (const button of $$("[data-show]")) {
  const root = button.closest(".job, main").querySelector(".timelines");
  button.hidden = !root;
  button.onclick = () => hasPlotly.then(() => timelinesOf(root).show(JSON.parse(button.dataset.show)));
}
let drawnWidth = innerWidth;
addEventListener("resize", () => {
  if (innerWidth !== drawnWidth) drawAll();
  drawnWidth = innerWidth;
});
watchTheme(drawAll);
drawAll();
