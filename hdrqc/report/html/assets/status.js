// The monitor's status page. Cards are changed in place, so that a refresh never takes the keyboard's focus.
"use strict";

const REFRESH_SECONDS = 2, STALE_SECONDS = 10, HISTORY_SECONDS = 600;
const TONES = { good: "passed", failing: "failed", down: "failed", error: "failed", "not watched": "failed", starting: "info" };
const WORST_FIRST = ["down", "not watched", "error", "failing", "not aligned", "no reference", "starting", "good"];
const cards = new Map(), heading = document.querySelector("h1"), incidents = new IncidentList();
let past = [], latest = 0, features = {};

const isTrouble = (state) => Boolean(state) && !["good", "starting"].includes(state);

// The stream that a link names comes first, and then those in trouble.
const urgency = ({ name, state }) => (name === incidents.asked.stream ? -1 : WORST_FIRST.indexOf(state));

function facts({ info, bitrate, frames, delay, reconnects, corrupt_packets, last_frame, state, display }) {
  const count = (number, what) => number && `${number.toLocaleString("en")} ${what}`;
  return [
    info.codec && `${info.width}x${info.height} ${info.codec}, ${info.fps} fps, ${info.transfer.toUpperCase()}`,
    bitrate && `${(bitrate / 1e6).toFixed(2)} Mb/s`,
    delay !== null && `${Math.abs(delay).toFixed(2)} s ${delay < 0 ? "ahead of" : "behind"} its reference`,
    state === "down" && (last_frame ? `no video for ${Math.round(latest - last_frame)} s` : "no video yet"),
    Object.entries(frames).map(([outcome, number]) => count(number, outcome)).filter(Boolean).join(", "),
    count(reconnects, "reconnects"),
    count(corrupt_packets, "corrupt packets"),
    display,
  ].filter(Boolean).join(" · ");
}

class Card {
  constructor(name) {
    this.root = document.getElementById("stream").content.firstElementChild.cloneNode(true);
    this.part = (className) => this.root.querySelector(`.${className}`);
    this.part("name").textContent = this.root.ariaLabel = this.name = name;
    this.tiles = new Map();
  }

  update(stream) {
    const note = (tone, label, code, text = "", hasIncident = false) => {
      const link = Object.assign(element("a", "", "Incident"), { href: incidentLink(this.name, code) });
      const parts = [code && element("code", "", code), " ", text, " ", hasIncident && features.has_incidents && link];
      return element("li", "", element("span", `badge ${tone}`, label), element("p", "", ...parts.filter(Boolean)));
    };
    const measured = (rule) => (rule in stream.requirement_values ? `is at ${amount(stream.requirement_values[rule])}` : "");
    const whose = { down: "stream", "no reference": "reference", "not watched": "worker" }[stream.state];
    this.root.className = `verdict stream ${TONES[stream.state] ?? "warning"}`;
    this.part("badge").textContent = stream.state;
    this.part("facts").textContent = facts(stream);
    const notes = [
      ...(whose && stream.cause ? [note("failed", whose, "", `${stream.cause[0].toUpperCase()}${stream.cause.slice(1)}.`)] : []),
      ...(stream.error ? [note("failed", "error", "stream_error", stream.error)] : []),
      ...Object.entries(stream.failing).map(([id, message]) => note("failed", "failing", id, message, true)),
      ...Object.entries(stream.requirements).map(([rule, met]) => note(met ? "passed" : "failed", met ? "met" : "not met", rule, measured(rule), !met)),
    ];
    const hadFocus = [...this.part("notes").querySelectorAll("a")].find((link) => link === document.activeElement)?.href;
    this.part("notes").replaceChildren(...notes);
    $$("a", this.part("notes")).find((link) => link.href === hadFocus)?.focus({ preventScroll: true });
    this.part("trouble").textContent = isTrouble(stream.state) ? "" : this.lastTrouble();
    const thumbnail = this.part("thumbnail");
    thumbnail.hidden = !stream.thumbnail;
    if (stream.thumbnail && stream.thumbnail !== this.thumbnailTime) {
      thumbnail.src = `thumbnail.jpg?${new URLSearchParams({ stream: this.name, of: (this.thumbnailTime = stream.thumbnail) })}`;
    }
    // Light is measured before any score is, but scores belong first.
    const first = stream.readings[0]?.name, isNews = first && !this.tiles.has(first);
    for (const reading of stream.readings) if (!this.tiles.has(reading.name)) this.addTile(reading);
    if (isNews && !this.isUsersChoice) this.chosen = first;
    for (const [name, { tile, decimals }] of this.tiles) {
      const { mean, highest, worst, categories } = stream.readings.find((one) => one.name === name) ?? {};
      const meaning = categories?.find(([label]) => label === worst)?.[1];
      tile.children[1].textContent = (mean ?? highest ?? worst)?.toFixed(decimals) ?? "-";
      tile.children[2].textContent = meaning ? `at worst: ${meaning}` : worst === undefined ? "" : `worst ${worst.toFixed(decimals)}`;
    }
  }

  lastTrouble() {
    const [time, streams] = past.findLast(([, streams]) => isTrouble(streams.get(this.name)?.state)) ?? [];
    const { state, cause } = streams?.get(this.name) ?? {};
    return time ? `Last trouble, until ${new Date(1000 * time).toLocaleTimeString()}: ${state}${cause ? ` (${cause})` : ""}` : "";
  }

  addTile(reading) {
    const tile = element("button", "", element("small", "", reading.name), element("b", ""), element("small", ""));
    tile.onclick = () => {
      [this.chosen, this.isUsersChoice] = [reading.name, true];
      this.draw();
    };
    const before = "highest" in reading ? null : [...this.tiles.values()].find((one) => "highest" in one)?.tile;
    this.part("readings").insertBefore(tile, before ?? null);
    this.tiles.set(reading.name, { ...reading, tile });
  }

  draw() {
    for (const [name, { tile }] of this.tiles) tile.ariaPressed = name === this.chosen;
    const chart = this.part("chart"), { top, bottom } = this.root.getBoundingClientRect();
    chart.hidden = !this.chosen;
    if (!this.chosen || !window.Bokeh?.Plotting || bottom < -200 || top > innerHeight + 200) return;
    const { decimals, categories, highest } = this.tiles.get(this.chosen);
    const own = past.map(([, streams]) => streams.get(this.name) ?? {}), x = past.map(([time]) => time - latest);
    const when = (ago) => new Date(1000 * (latest + ago)).toLocaleTimeString();
    const rankOf = (value) => (categories?.length ? categories.findIndex(([label]) => label === value) : value);
    const lines = [highest === undefined ? "mean" : "highest", "worst"].flatMap((name, k) => {
      const values = own.map(({ readings }) => readings?.[this.chosen]?.[k] ?? NaN);
      const ys = values.map((value) => (Number.isNaN(value) ? value : rankOf(value)));
      return values.every(Number.isNaN) ? [] : { name, values, xs: x, ys, color: lineColour(k), width: k ? 1 : 2 };
    });
    const y = scoreAxis(lines.flatMap((one) => one.ys), categories), color = colour("failed");
    const boxes = x.flatMap((ago, row) =>
      isTrouble(own[row].state) ? { left: x[row - 1] ?? ago - 1, right: ago, bottom: y.range[0], top: y.range[1], color, alpha: 0.12 } : []);
    const span = Math.min(Math.max(60 * Math.ceil(-x[0] / 60), 60), HISTORY_SECONDS), steps = chart.clientWidth < 500 ? 2 : 4;
    const ticks = Array.from({ length: steps + 1 }, (_, k) => [(-k * span) / steps, k ? clock((-k * span) / steps, 0) : "now"]);
    chart.ariaLabel = `Recent ${this.chosen}`;
    chartIn(chart).draw({
      x: { range: [-span, 0], ticks }, y, lines, boxes,
      describe(ago) {
        const row = x.findLastIndex((one) => one <= ago + 1), known = lines.filter(({ values }) => Number.isFinite(values[row]));
        const values = known.map(({ name, values }) => `\n${name} ${values[row].toFixed(decimals)}`).join("");
        const { state = "not watched", cause } = own[row] ?? {};
        return row >= 0 && { x: x[row], words: `${when(x[row])}, ${state}${cause ? `: ${cause}` : ""}${values}` };
      },
    });
  }
}

const drawCards = () => cards.forEach((card) => card.draw());

function headline(text, isLive) {
  if (heading.textContent !== text) heading.textContent = text;
  document.title = `${text} · hdrqc monitor`;
  document.body.classList.toggle("stale", !isLive);
}

function show({ now, age, history }) {
  if (!now) return headline("The monitor is starting", false);
  [latest, features] = [now.time, now];
  const news = history.map(([time, streams]) => [time, new Map(streams.map(([name, state, readings, cause]) => [name, { state, readings, cause }]))]);
  past = [...past, ...news].filter(([time]) => time >= latest - HISTORY_SECONDS && time <= latest);
  const main = document.querySelector("main"), states = new Map();
  for (const [name, card] of cards) if (!now.streams.some((one) => one.name === name)) card.root.remove(), cards.delete(name);
  now.streams.sort((a, b) => urgency(a) - urgency(b)).forEach((stream, k) => {
    if (!cards.has(stream.name)) cards.set(stream.name, new Card(stream.name));
    const card = cards.get(stream.name);
    if (main.children[k] !== card.root) main.insertBefore(card.root, main.children[k] ?? null);
    card.update(stream);
    states.set(stream.state, (states.get(stream.state) ?? 0) + 1);
  });
  const tally = [...states].map(([state, count]) => `${count} ${state}`).join(", ");
  if (age > STALE_SECONDS) headline("The monitor does not respond", false);
  else headline(cards.size ? `${cards.size} stream${cards.size > 1 ? "s" : ""}: ${tally}` : "No streams", true);
  document.getElementById("updated").textContent = `As of ${new Date(1000 * latest).toLocaleTimeString()}.`;
  drawCards();
  // If they cannot be had, those that are shown stay, and the headline says why.
  if (now.has_incidents) incidents.refresh(now.has_pictures).catch(() => {});
}

async function refresh() {
  try {
    const answer = await fetch(`status.json?after=${latest}`, { signal: AbortSignal.timeout(1000 * STALE_SECONDS) });
    show(await answer.json());
  } catch {
    headline("The monitor cannot be reached", false);
  }
  setTimeout(refresh, 1000 * REFRESH_SECONDS);
}

watchTheme(drawCards);
addEventListener("scrollend", drawCards);
addEventListener("load", () => (drawCards(), (document.body.dataset.ready = "true")));
show(JSON.parse(document.getElementById("first").textContent));
setTimeout(refresh, 1000 * REFRESH_SECONDS);
