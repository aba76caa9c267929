// The table of tags, the map, and one tag in detail.

import { byId, count, duration, element, fixed, percent, setText, table } from "./dom.js";
import { BLUE, SharedRange, figure, glyphs, labels, line, range } from "./plot.js";

const MOST_LABELS = 160;

const heard = ({ last_heard_s }) =>
  last_heard_s == null ? "never" : last_heard_s < 1 ? "now" : `${duration(last_heard_s)} ago`;

export function tagTable(site, actions) {
  const delivery = [
    { title: "Delivery", sort: "delivery", show: (tag) => percent(tag.delivery) },
    { title: "Lately", sort: "delivery_lately", show: (tag) => percent(tag.delivery_lately),
      bad: (tag) => (tag.delivery_lately ?? 1) < 0.9 },
  ];
  return table(byId("tag-table"), [
    { title: "Tag", sort: "id", show: (tag) => tag.id },
    ...(site.tags_named ? [{ title: "Name", sort: "name", text: true, show: (tag) => tag.name ?? "" }] : []),
    { title: "Value", sort: "value", text: true, show: (tag) => tag.value },
    { title: "Last heard", sort: "last_heard_s", show: heard },
    { title: "Overdue", sort: "overdue", show: (tag) => (tag.overdue ? "overdue" : ""), bad: (tag) => tag.overdue },
    { title: "SINR (dB)", sort: "sinr_db", show: (tag) => fixed(tag.sinr_db) },
    ...(site.counts_sent ? delivery : [{ title: "Readings", sort: "readings", show: (tag) => count(tag.readings) }]),
    { title: "Clock (ppm)", sort: "clock_ppm", show: (tag) => fixed(tag.clock_ppm, 0) },
    { title: "Core", sort: "core", show: (tag) => tag.core },
    { title: "Subchannel", sort: "subchannel", show: (tag) => tag.subchannel },
  ], actions);
}

export function map(site, onOpen) {
  const { ids, position_m } = site.placed_tags;
  const cores = site.cores.filter((core) => core.position_m);
  if (!ids.length && !cores.length) {
    setText(byId("legend"), "The site gives no positions: add position_m to its cores and tags for a map.");
    return () => {};
  }
  byId("legend").append("Delivered lately: ", ...site.grades.map(([label, colour]) =>
    element("span", {}, element("b", { style: `color: ${colour}` }, "● "), label)));
  const parent = byId("map-plot");
  const plot = figure(parent, "", {
    height: 480, min_border_right: 8, match_aspect: true, x_axis_label: "x (m)", y_axis_label: "y (m)",
  });
  const few = ids.length <= MOST_LABELS;
  const [x, y] = [0, 1].map((axis) => position_m.map((place) => place[axis]));
  const dots = glyphs(plot, "Scatter", ["x", "y", "fill_color"], { size: few ? 11 : 5, line_color: null });
  const at = ({ position_m: [x, y] }) => ({ x, y });
  const places = cores.map(at);
  glyphs(plot, "Scatter", ["x", "y"], { marker: "triangle", size: 15, fill_color: "black" })(
    { x: places.map(({ x }) => x), y: places.map(({ y }) => y) });
  const named = few ? ids.map((id, row) => ({ x: x[row], y: y[row], text: `${id}` })) : [];
  const all = [...position_m, ...cores.map((core) => core.position_m)];
  const extent = (axis) => all.reduce((most, p) => Math.max(most, p[axis]), -Infinity)
    - all.reduce((least, p) => Math.min(least, p[axis]), Infinity);
  const mPerPx = 1.1 * Math.max(extent(0) / (parent.clientWidth - 60), extent(1) / 420);
  const style = { text_baseline: "middle", text_font_size: "11px" };
  labels(plot, { ...style, x_offset: 7 })(apart(named, mPerPx));
  labels(plot, { ...style, y_offset: -16, text_align: "center", background_fill_color: "white" })(
    cores.slice(0, MOST_LABELS).map((core) => ({ ...at(core), text: `core ${core.id}` })));
  plot.x_range.range_padding = plot.y_range.range_padding = 0.2;
  plot.add_tools(new Bokeh.HoverTool({ renderers: [dots.renderer], tooltips: [["tag", "@id"]] }));
  plot.add_tools(new Bokeh.TapTool({ renderers: [dots.renderer] }));
  const { selected } = dots.renderer.data_source;
  selected.properties.indices.change.connect(() => {
    const [row] = selected.indices;
    if (row === undefined) return;
    selected.indices = [];
    onOpen(ids[row]);
  });

  let shown;
  return ({ grades }) => {
    if (shown === (shown = grades.join(""))) return;
    dots({ x, y, id: ids, fill_color: grades.map((grade) => site.grades[grade][1]) });
  };
}

// Leaves out each label that would run into another label or its marker.
function apart(items, mPerPx) {
  const covers = (one, other) => Math.abs(other.y - one.y) < 11 * mPerPx
    && other.x >= one.x && other.x - one.x < (12 + 6.5 * one.text.length) * mPerPx;
  return items.filter((one) => !items.some((other) => other !== one && covers(one, other)));
}

export function tagDetail(site) {
  const parent = byId("tag-plots");
  const time = new SharedRange();
  // Tags may differ in their fields, so each plot is made when first needed, and hidden when not.
  const plots = new Map();
  const overTime = (title) => {
    const holder = element("div");
    parent.insertBefore(holder, title.startsWith("Value") ? plots.get("SINR (dB)").holder : null);
    const plot = figure(holder, title, { height: 120, x_range: time.copy(), min_border_right: 8, min_border_left: 64 });
    plot.yaxis.ticker = new Bokeh.BasicTicker({ desired_num_ticks: 3, num_minor_ticks: 0 });
    const [joined, dots] = [line(plot, { line_width: 1 }), glyphs(plot, "Scatter", ["x", "y"], { size: 4, fill_color: BLUE, line_color: null })];
    return { holder, draw: (x, y) => { joined(x, y); dots({ x, y: y.map((value) => value ?? NaN) }); } };
  };
  let constellation;

  return (tag) => {
    setText(byId("tag-title"), `Tag ${tag.id}${tag.name ? `: ${tag.name}` : ""}`);
    setText(byId("tag-figures"), [
      tag.value, `last heard ${heard(tag)}`, tag.overdue && "overdue", `${count(tag.readings)} readings`,
      site.counts_sent && tag.delivery != null && `${percent(tag.delivery)} delivered`,
    ].filter(Boolean).join(" · "));
    const { time_s, fields, sinr_db, level_dbfs } = tag.trace;
    const series = new Map([
      ["SINR (dB)", sinr_db], ["Level (dBFS), against time (s)", level_dbfs],
      ...fields.map(({ name, unit, values }) => [`Value: ${name}${unit && ` (${unit})`}`, values]),
    ]);
    const margin = Math.max(0.5, 0.02 * (time_s.at(-1) - time_s[0]));
    if (time_s.length) time.set(time_s[0] - margin, time_s.at(-1) + margin);
    for (const [title, values] of series) {
      if (!plots.has(title)) plots.set(title, overTime(title));
      plots.get(title).draw(time_s, values);
    }
    for (const [title, { holder }] of plots) holder.hidden = !series.has(title);
    if (!constellation) {
      const plot = figure(parent, "Constellation: clean symbols lie at ±1", {
        sizing_mode: "fixed", width: 290, height: 250, min_border_right: 8, min_border_left: 64,
        x_range: range(-2.5, 2.5), y_range: range(),
      });
      constellation = { plot, draw: glyphs(plot, "Scatter", ["x", "y"], { size: 3, fill_color: "#08306b", line_color: null }) };
    }
    // Symbols that have no Q would hide one another on a line, so they are spread out in their order.
    const { i, q } = tag.constellation;
    const real = i.length > 0 && q.every((value) => value === 0);
    constellation.plot.y_range.setv(real ? { start: 0, end: i.length } : { start: -2.5, end: 2.5 });
    constellation.plot.yaxis.axis_label = real ? "symbol number" : "Q";
    constellation.draw({ x: i, y: real ? [...i.keys()] : q });
  };
}
