// Asks the server for each part of the page about once a second, and hands the answer to its drawer.

import { coreName, coreTable, spectrum } from "./cores.js";
import { byId, count, duration, element, percent, setChildren, setText } from "./dom.js";
import { map, tagDetail, tagTable } from "./tags.js";
import { timeline } from "./timeline.js";

const PERIOD_MS = 1000;
const TIMEOUT_MS = 10000;
const PAGE_ROWS = 50;

async function ask(view, query = {}) {
  const response = await fetch(`api/${view}?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

// A part of the page that shows one view. Out of sight it is not drawn, to spare the processor.
class Part {
  visible = false;
  #asked = 0;

  constructor(id, view, query, draw) {
    Object.assign(this, { view, query, draw });
    new IntersectionObserver((entries) => {
      this.visible = entries.at(-1).isIntersecting;
      if (this.visible) this.refresh();
    }).observe(byId(id));
  }

  // Gives the function that draws the answer, unless a newer one has been asked for.
  async fetch() {
    const [turn, query] = [++this.#asked, this.query()];
    // If the server has gone, the next request for the status says so.
    const answer = query && await ask(this.view, query).catch(() => null);
    return () => answer && turn === this.#asked && this.draw(answer);
  }

  async refresh() {
    (await this.fetch())();
  }
}

const site = await ask("site");
let status = await ask("status", { page: 1 });
const listing = { sort: "id", offset: 0, limit: PAGE_ROWS };
let openTag = null;

const drawCores = coreTable(site, (id) => {
  byId("spectrum-core").value = id;
  parts.spectrum.refresh();
});
const drawRows = tagTable(site, { onOpen: open, onSort: (sort) => relist({ sort, offset: 0 }) });
const drawTimeline = timeline(site);
const parts = {
  timeline: new Part("timeline", "timeline", () => ({ core: byId("timeline-core").value }),
    (data) => drawTimeline({ ...data, ended: status.ended })),
  spectrum: new Part("spectrum", "spectrum", () => ({ core: byId("spectrum-core").value }), spectrum(site)),
  tags: new Part("tags", "tags", () => ({ ...listing, find: byId("find").value, only: byId("only").value }), drawTags),
  map: new Part("map", "map", () => ({}), map(site, open)),
  tag: new Part("tag", "tag", () => byId("tag").open && { id: openTag }, tagDetail(site)),
};

function open(id) {
  openTag = id;
  byId("tag").showModal();
}

function relist(changes) {
  Object.assign(listing, changes);
  parts.tags.refresh();
}

function drawTags({ tags, matching }) {
  const { offset } = listing;
  if (offset && !tags.length) return relist({ offset: 0 });
  drawRows(tags);
  const rows = `${count(offset + 1)} to ${count(offset + tags.length)} of ${count(matching)}. Click a tag to open it.`;
  setText(byId("rows"), matching ? rows : "No such tags.");
  byId("previous").disabled = !offset;
  byId("next").disabled = offset + tags.length >= matching;
}

function drawVerdict(state, headline, findings) {
  byId("verdict").className = state;
  setText(byId("headline"), headline);
  document.title = `${headline} · bsn-rx`;
  setChildren(byId("findings"), findings, (text) =>
    element("li", {}, ...text.split("`").map((part, at) => (at % 2 ? element("code", {}, part) : part))));
}

function drawStatus() {
  const { readings, sent, tags_heard, tags_silent, tags_overdue, progress, ended } = status;
  drawVerdict(status.state, ended ? `Run ended. Last state: ${status.headline.toLowerCase()}` : status.headline, status.findings);
  setText(byId("clock"), [
    status.frames && `${duration(status.air_time_s)} of air`, progress && !ended && `${Math.floor(100 * progress)}% done`,
  ].filter(Boolean).join(", "));
  const losses = Object.entries(status.losses).map(([cause, number]) => `${cause}: ${count(number)}`);
  setText(byId("figures"), [
    `${count(readings)} readings`, site.counts_sent && sent && `${percent(readings / sent)} delivered`,
    `tags heard: ${count(tags_heard)} of ${count(tags_heard + tags_silent)}`, tags_overdue && `overdue: ${count(tags_overdue)}`, ...losses,
  ].filter(Boolean).join(" · "));
  const log = byId("log");
  // When nothing works, the log is likely to say why.
  if (log.hidden && status.state !== "working") log.open = true;
  log.hidden = !status.warnings.length;
  setChildren(byId("warnings"), status.warnings,
    ({ time, text }) => element("li", {}, `${new Date(1000 * time).toLocaleTimeString()} ${text}`));
  drawCores(status.cores);
}

async function update(seconds) {
  const { ended, started } = status;
  const answer = await ask("status", { page: 1 }).catch(() => null);
  if (!answer) {
    if (!ended) drawVerdict("failing", "No answer from bsn", ["It has stopped or cannot be reached. This is what it last sent."]);
    return;
  }
  const restarted = answer.started !== started;
  // Loading takes seconds of a processor and loses the reader's place, so only another site calls for it.
  if (restarted && JSON.stringify(await ask("site")) !== JSON.stringify(site)) return location.reload();
  status = answer;
  drawStatus();
  const due = (part) => {
    // The server goes with the run, so at its end even the parts out of sight are brought up to date.
    if (status.ended) return restarted || !ended;
    return part.visible && !document.hidden && (restarted || seconds % status.redraw_s === 0);
  };
  // Answers that are drawn together cost the browser one frame.
  const draws = await Promise.all(Object.values(parts).filter(due).map((part) => part.fetch()));
  for (const draw of draws) draw();
}

const receivers = site.cores.filter((core) => core.antennas);
const options = () => receivers.map((core) => new Option(`Core ${coreName(core)}`, core.id));
byId("timeline-core").append(new Option("All cores", ""), ...options());
byId("spectrum-core").append(...options());
for (const name of ["timeline", "spectrum"]) {
  Object.assign(byId(`${name}-core`), { hidden: receivers.length < 2, onchange: () => parts[name].refresh() });
}
byId("find").oninput = byId("only").onchange = () => relist({ offset: 0 });
byId("previous").onclick = () => relist({ offset: Math.max(0, listing.offset - PAGE_ROWS) });
byId("next").onclick = () => relist({ offset: listing.offset + PAGE_ROWS });
byId("close").onclick = () => byId("tag").close();
setText(byId("about"), `bsn-rx ${site.bsn_rx}, carrier ${site.link.carrier_hz / 1e6} MHz.`);

drawStatus();
for (let seconds = 1; ; seconds++) {
  await new Promise((resolve) => setTimeout(resolve, PERIOD_MS));
  await update(seconds).catch(console.error);
}
