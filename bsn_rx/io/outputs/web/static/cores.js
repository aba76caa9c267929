// The table of cores, and one core's spectrum and waterfall.

import { byId, count, fixed, percent, table } from "./dom.js";
import { POWER_COLOURS, SharedRange, evenly, figure, glyphs, heatMap, labels, line, range } from "./plot.js";

const WATERFALL_ROWS = 100;

export const coreName = ({ id, name }) => (name ? `${id} ${name}` : `${id}`);

export function coreTable(site, onOpen) {
  const names = new Map(site.cores.map((core) => [core.id, coreName(core)]));
  const lost = (core) => core.damaged_frames + core.queue_drops;
  return table(byId("cores"), [
    { title: "Core", text: true, show: (core) => names.get(core.id) },
    { title: "State", text: true, show: (core) => core.state, bad: (core) => core.state !== "ok" },
    { title: "Carrier (dBFS)", show: (core) => fixed(core.carrier_dbfs) },
    { title: "Headroom (dB)", show: (core) => fixed(core.headroom_db), bad: (core) => core.headroom_db === 0 },
    { title: "Offset (Hz)", show: (core) => count(core.cfo_hz == null ? null : Math.round(core.cfo_hz) || 0) },
    { title: "Sample breaks", show: (core) => count(core.overflows), bad: (core) => core.overflows },
    { title: "Frames dropped", show: (core) => count(Number.isNaN(lost(core)) ? null : lost(core)), bad: lost },
    { title: "Load", show: (core) => percent(core.load) },
  ], { onOpen });
}

export function spectrum(site) {
  const parent = byId("spectrum-plots");
  const { subcarriers, symbol_s } = site.link;
  const [khz, level, time] = [new SharedRange(), range(), range()];
  const now = figure(parent, "Spectrum (dBFS a bin)", { height: 200, x_range: khz.copy(), y_range: level });
  now.xgrid.visible = false;
  const bands = glyphs(now, "VStrip", ["x0", "x1"], { fill_color: "#e6e6e6", line_color: null });
  const numbers = labels(now, { text_align: "center", text_baseline: "top", y_offset: 2, text_font_size: "10px" });
  const trace = line(now, { line_width: 1.2 });
  const past = figure(parent, "Waterfall, newest at the top", { height: 250, x_range: khz.copy(), y_range: time });
  past.yaxis.axis_label = "time (s)";
  const waterfall = heatMap(past, POWER_COLOURS);

  return (data) => {
    parent.hidden = !data.edges_s;
    byId("no-spectrum").hidden = !parent.hidden;
    if (!data.edges_s) return;
    const [rate, bins, width] = [data.sample_rate_hz / 1e3, data.latest_dbfs.length, 1e-3 / symbol_s];
    khz.set(data.band_hz[0] / 1e3, data.band_hz[1] / 1e3);
    level.setv({ start: data.scale[0] - 5, end: data.scale[1] + 15 });
    trace(data.latest_dbfs.map((_, bin) => (bin / bins - 0.5) * rate), data.latest_dbfs);
    const marks = subcarriers.flatMap((cycles, at) =>
      [-1, 1].map((side) => ({ x: data.cfo_hz / 1e3 + side * cycles * width, y: level.end, text: `${at}` })));
    bands({ x0: marks.map(({ x }) => x - width / 2), x1: marks.map(({ x }) => x + width / 2) });
    numbers(spaced(marks, (khz.end - khz.start) * 8 / (parent.clientWidth - 110)));
    const [start, end] = [data.edges_s[0], data.edges_s.at(-1)];
    time.setv({ start, end });
    // Only the bins in view are worth colouring.
    const bin = (frequency) => (frequency / rate + 0.5) * bins;
    const [first, stop] = [Math.max(Math.floor(bin(khz.start)), 0), Math.min(Math.ceil(bin(khz.end)) + 1, bins)];
    const rows = evenly(data.edges_s, data.waterfall_dbfs.map((row) => row.slice(first, stop)), WATERFALL_ROWS);
    const place = { x: ((first - 0.5) / bins - 0.5) * rate, y: start, dw: (stop - first) * rate / bins, dh: end - start };
    waterfall(rows, place, data.scale);
  };
}

// Those marks that have room for their text, where a letter is `letter` wide.
function spaced(marks, letter) {
  const kept = [];
  for (const mark of marks) {
    if (kept.every(({ x }) => Math.abs(x - mark.x) >= letter * mark.text.length)) kept.push(mark);
  }
  return kept;
}
