// Delivery, noise and SINR over time, and the reallocations.

import { byId, count, element, fixed, setChildren } from "./dom.js";
import { POWER_COLOURS, SINR_COLOURS, SharedRange, evenly, figure, glyphs, heatMap, labels, line, range } from "./plot.js";

const MARK = "#e0218a";
const SHORTEST_SPAN_S = 10;
const LETTER_PX = 6.5;
const MOST_CELLS = 480;

export function timeline(site) {
  const parent = byId("timeline-plots");
  const subchannels = site.link.subcarriers.length;
  const time = new SharedRange();
  const marks = [];
  const strip = (title, height, y_range, line_color = MARK) => {
    const plot = figure(parent, title, { height, x_range: time.copy(), y_range });
    const style = { line_color, line_width: 2, line_dash: "dashed" };
    marks.push(glyphs(plot, "VSpan", ["x"], style));
    marks.at(-1).renderer.level = "annotation";
    // The strips share the time axis under the last.
    plot.xaxis.visible = false;
    return plot;
  };
  const bySubchannel = (title, palette, last) => {
    const height = 50 + 14 * Math.min(Math.max(subchannels, 4), 12) + (last ? 40 : 0);
    const plot = strip(title, height, range(-0.5, subchannels - 0.5), "white");
    plot.xaxis.visible = last;
    plot.xaxis.axis_label = "time (s)";
    const ticks = [...site.link.subcarriers.keys()].filter((at) => at % Math.ceil(subchannels / 12) === 0);
    plot.yaxis.ticker = new Bokeh.FixedTicker({ ticks });
    plot.yaxis.axis_label = "subchannel";
    const draw = heatMap(plot, palette);
    const remark = labels(plot, {
      text_align: "right", text_baseline: "middle", x_offset: -6, text_color: "black",
      background_fill_color: "white", padding: 1,
    });
    return (data, steps, scale, which) => {
      const [start, end] = [data.edges_s[0], data.edges_s.at(-1)];
      const cells = evenly(data.edges_s, steps, MOST_CELLS);
      const rows = site.link.subcarriers.map((_, at) => cells.map((step) => step[at]));
      draw(rows, { x: start, y: -0.5, dw: end - start, dh: subchannels }, scale);
      const remarks = Object.entries(data.remarks).map(([at, words]) => ({ x: end, y: +at, text: words[which] }));
      remark(remarks.filter(({ text }) => text));
    };
  };

  const share = site.counts_sent && strip("Packets delivered (%)", 100, range(-5, 105));
  // Where tags choose their moments, a silence shows in the rate long before it shows as a loss.
  const rate = site.tags_sleep && strip("Readings a second", 100, range());
  if (rate) rate.yaxis.ticker = new Bokeh.BasicTicker({ desired_num_ticks: 3 });
  const [drawShare, drawRate] = [share, rate].map((plot) => plot && line(plot));
  const top = share || rate;
  const headline = labels(top, { text_color: "#b8126d", x_offset: 4, y_offset: -4, text_font_style: "bold" });
  const noise = bySubchannel("Noise and interference (dBFS/Hz)", POWER_COLOURS, false);
  const sinr = bySubchannel("SINR of the tags (dB); white where there is no packet", SINR_COLOURS, true);

  return (data) => {
    listReallocations(data.reallocations);
    parent.hidden = !data.edges_s;
    byId("no-frames").hidden = !parent.hidden;
    if (!data.edges_s) return;
    const edges = data.edges_s;
    time.set(edges[0], Math.max(edges.at(-1), edges[0] + (data.ended ? 0 : SHORTEST_SPAN_S)));
    const corners = edges.slice(1).flatMap((end, at) => [edges[at], end]);
    if (share) drawShare(corners, data.delivery.flatMap((value) => Array(2).fill(value == null ? null : 100 * value)));
    if (rate) {
      rate.y_range.end = 1.1 * Math.max(1, ...data.readings_per_s);
      drawRate(corners, data.readings_per_s.flatMap((value) => [value, value]));
    }
    noise(data, data.noise_dbfs_per_hz, data.noise_scale, 0);
    sinr(data, data.sinr_db, data.sinr_scale, 1);

    const shown = data.reallocations.filter(({ time_s }) => time_s >= edges[0]);
    for (const mark of marks) mark({ x: shown.map(({ time_s }) => time_s) });
    const pxPerS = (parent.clientWidth - 110) / (time.end - time.start);
    headline(shown.map(({ time_s, number, headline }, at) => {
      const letters = ((shown[at + 1]?.time_s ?? time.end) - time_s) * pxPerS / LETTER_PX;
      const fitting = [`${number}: ${headline}`, `${number}: ${headline.split(",")[0]}`, `${number}`];
      return { x: time_s, y: top.y_range.start, text: fitting.find((text) => text.length < letters) ?? "" };
    }));
  };
}

function listReallocations(reallocations) {
  const change = ({ left, tags, before_db, after_db }) =>
    `${fixed(before_db, 0)} dB before and ${fixed(after_db, 0)} dB after for the ${count(tags)} that `
    + (left == null ? "stayed" : `left subchannel ${left}`);
  const notable = ({ left, before_db, after_db }, at) => (at === 0 || left == null) && (before_db ?? after_db) != null;
  setChildren(byId("reallocations"), [...reallocations].reverse(), (each) => [
    element("h3", {}, `${each.number}: at ${fixed(each.time_s)} s, ${each.headline}`),
    element("p", { className: "note" }, `Why: ${each.reason}.`),
    ...each.groups.filter(notable).map((group) => element("p", { className: "note" }, `SINR: ${change(group)}.`)),
  ]);
}
