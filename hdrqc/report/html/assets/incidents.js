// The status page's incidents: the list of them, and the one that a link asks for.
"use strict";

const INCIDENTS_AT_A_TIME = 20;
const CAPTIONS = { stream: "The stream", reference: "Its reference" };

const amount = (value) => Number(value.toPrecision(4)).toLocaleString("en", { maximumFractionDigits: 6 });
const incidentLink = (stream, id) => `?${new URLSearchParams({ stream, id })}`;

function timeOfDay(text) {
  const date = new Date(text);
  return date.toDateString() === new Date().toDateString() ? date.toLocaleTimeString() : date.toLocaleString();
}

class IncidentView {
  constructor(isOpen) {
    this.root = document.getElementById("incident").content.firstElementChild.cloneNode(true);
    this.part = (className) => this.root.querySelector(`.${className}`);
    this.root.open = isOpen;
    this.root.ontoggle = () => this.showPictures();
  }

  update(incident, hasPictures) {
    const { stream, id, message, start, end, worst, unit, severity, interrupted } = incident;
    const lasted = end && `${clock((new Date(end) - new Date(start)) / 1000, 0)} long`;
    const span = end ? `${timeOfDay(start)} to ${timeOfDay(end)}` : `since ${timeOfDay(start)}`;
    const value = worst !== null && `worst ${amount(worst)}${unit ? ` ${unit}` : ""}`;
    this.part("badge").className = `badge ${end ? "info" : severity}`;
    this.part("badge").textContent = end ? "ended" : "ongoing";
    this.part("name").textContent = stream;
    this.part("id").textContent = id;
    this.part("when").textContent = [span, lasted, value, interrupted && "until watching stopped"].filter(Boolean).join(" · ");
    this.part("message").textContent = message;
    Object.assign(this, { incident, hasPictures });
    this.showPictures();
  }

  // Only an open incident fetches its pictures, and again only when a worse moment has replaced them.
  showPictures() {
    const { pictures, worst_at } = this.incident, shown = `${this.hasPictures} ${worst_at} ${pictures}`;
    if (!this.root.open || shown === this.shown) return;
    this.shown = shown;
    const figures = Object.entries(CAPTIONS).flatMap(([role, caption]) => {
      const path = pictures.find((one) => one.endsWith(`-${role}.jpg`));
      if (!path) return [];
      const src = `.${path}?${new URLSearchParams({ of: worst_at })}`;
      const link = Object.assign(element("a", "", Object.assign(element("img", ""), { src, alt: `${caption} at the worst moment` })), { href: src });
      return element("figure", "", link, element("figcaption", "soft small", `${caption} at ${timeOfDay(worst_at)}, tone-mapped`));
    });
    const lack = this.hasPictures ? "It has no pictures." : "Pictures are not served. serve_pictures: true in the config allows them.";
    this.part("pairs").replaceChildren(...(figures.length ? figures : [element("p", "soft small", lack)]));
  }
}

async function fetchIncidents(query) {
  const answer = await fetch(`incidents.json?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(10_000) });
  return answer.json();
}

class IncidentList {
  constructor() {
    this.section = document.getElementById("incidents");
    this.views = new Map();
    this.limit = INCIDENTS_AT_A_TIME;
    this.more = this.section.querySelector("button");
    this.more.onclick = () => ((this.limit += INCIDENTS_AT_A_TIME), this.refresh(this.hasPictures));
    this.asked = Object.fromEntries(new URLSearchParams(location.search));
  }

  async refresh(hasPictures) {
    this.hasPictures = hasPictures;
    if (this.asked.id) await this.showAsked();
    const incidents = await fetchIncidents({ limit: this.limit }), list = this.section.querySelector(".list");
    incidents.sort((a, b) => Boolean(a.end) - Boolean(b.end));
    for (const [key, view] of this.views) if (!incidents.some((one) => one.key === key)) view.root.remove(), this.views.delete(key);
    incidents.forEach((incident, k) => {
      if (!this.views.has(incident.key)) this.views.set(incident.key, new IncidentView(false));
      const view = this.views.get(incident.key);
      view.update(incident, hasPictures);
      if (list.children[k] !== view.root) list.insertBefore(view.root, list.children[k] ?? null);
    });
    const ongoing = incidents.filter((one) => !one.end).length, link = document.querySelector("nav a");
    link.textContent = ongoing ? `Incidents: ${ongoing} ongoing` : "Incidents";
    link.hidden = this.section.hidden = false;
    this.section.querySelector(".none").hidden = incidents.length > 0;
    this.more.hidden = incidents.length < this.limit;
  }

  // An alert's link names a stream, a finding or a rule, and a time. The last that began by then is meant.
  async showAsked() {
    const section = document.getElementById("asked"), found = await fetchIncidents({ ...this.asked, limit: 1 });
    const incident = this.askedView ? found.find((one) => one.key === this.askedView.incident.key) : found[0];
    section.hidden = false;
    if (incident) {
      if (!this.askedView) section.replaceChildren((this.askedView = new IncidentView(true)).root);
      this.askedView.update(incident, this.hasPictures);
      this.asked.at = new Date(incident.start) / 1000 + 0.001; // A later one of its kind must not take its place.
    } else {
      this.askedView = null;
      section.replaceChildren(element("p", "", `No incident of ${this.asked.id} on ${this.asked.stream ?? "any stream"} is kept from that time.`));
    }
  }
}
