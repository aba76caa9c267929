// The few kinds of plot that the page needs, on BokehJS.

import { element } from "./dom.js";

Bokeh.set_log_level("warn");
export const BLUE = "#0072b2";
export const POWER_COLOURS = Bokeh.Palettes.Inferno256;
export const SINR_COLOURS = Bokeh.Palettes.Viridis256;
const BAR_PX = 56;

const field = (name) => ({ field: name });
export const range = (start = 0, end = 1) => new Bokeh.Range1d({ start, end });

// Plots that are shown one by one cannot share a range, so each takes a copy that follows `set`.
export class SharedRange {
  start = 0;
  end = 1;
  #copies = [];

  copy() {
    this.#copies.push(range(this.start, this.end));
    return this.#copies.at(-1);
  }

  set(start, end) {
    Object.assign(this, { start, end });
    for (const copy of this.#copies) copy.setv({ start, end });
  }
}

const toNumber = (value) => value ?? NaN;

// Titles are elements of the page, as Bokeh would read some text as maths. Fixed borders keep
// stacked plots in line.
export function figure(parent, title, options) {
  const plot = Bokeh.Plotting.figure({
    sizing_mode: "stretch_width", tools: [], toolbar_location: null,
    min_border_left: 52, min_border_right: BAR_PX, min_border_top: 6, min_border_bottom: 6,
    ...options,
  });
  for (const axis of [...plot.xaxes, ...plot.yaxes]) axis.minor_tick_line_color = null;
  const holder = element("div");
  parent.append(...(title ? [element("h3", {}, title)] : []), holder);
  // By then the caller has added its glyphs.
  queueMicrotask(() => Bokeh.Plotting.show(plot, holder));
  return plot;
}

// Draws one kind of glyph from these columns, and gives the function that replaces them.
export function glyphs(plot, kind, columns, style = {}) {
  const source = new Bokeh.ColumnDataSource({ data: Object.fromEntries(columns.map((name) => [name, []])) });
  const fields = Object.fromEntries(columns.map((name) => [name, field(name)]));
  const renderer = plot.add_glyph(new Bokeh[kind]({ ...fields, ...style }), source);
  return Object.assign((data) => {
    if (source.get_length() || data[columns[0]].length) source.data = data;
  }, { renderer });
}

export function line(plot, style = {}) {
  const set = glyphs(plot, "Line", ["x", "y"], { line_color: BLUE, line_width: 2, ...style });
  return (x, y) => set({ x, y: y.map(toNumber) });
}

export function labels(plot, style) {
  const set = glyphs(plot, "Text", ["x", "y", "text"], { text_font_size: "12px", ...style });
  return (items) => set({ x: items.map((i) => i.x), y: items.map((i) => i.y), text: items.map((i) => i.text) });
}

// An image with a colour bar. Gives the function that takes rows of values, the rectangle
// {x, y, dw, dh} that they fill, and the two ends of the colours' scale.
export function heatMap(plot, palette) {
  const mapper = new Bokeh.LinearColorMapper({ palette, low: 0, high: 1, nan_color: "white" });
  const set = glyphs(plot, "Image", ["image", "x", "y", "dw", "dh"], { color_mapper: mapper });
  const ticker = new Bokeh.BasicTicker({ desired_num_ticks: 4 });
  plot.add_layout(new Bokeh.ColorBar({ color_mapper: mapper, width: 9, padding: 4, margin: 0, ticker }), "right");
  plot.grid.visible = false;
  return (rows, { x, y, dw, dh }, [low, high]) => {
    const shape = [rows.length, rows[0].length];
    const values = new Float32Array(shape[0] * shape[1]);
    let at = 0;
    for (const row of rows) for (const value of row) values[at++] = toNumber(value);
    const image = Bokeh.require("core/util/ndarray").ndarray(values, { dtype: "float32", shape });
    mapper.setv({ low, high });
    set({ image: [image], x: [x], y: [y], dw: [dw], dh: [dh] });
  };
}

// Steps differ in length and an image's cells do not: this gives the step under each cell.
export function evenly(edges, steps, most) {
  const cells = Math.min(4 * steps.length, most);
  const size = (edges.at(-1) - edges[0]) / cells;
  let step = 0;
  return Array.from({ length: cells }, (_, cell) => {
    while (step < steps.length - 1 && edges[step + 1] < edges[0] + (cell + 0.5) * size) step++;
    return steps[step];
  });
}
