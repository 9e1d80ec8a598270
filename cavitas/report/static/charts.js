// Draws the charts of plotting/charts.py as SVG, with zoom, a read-out and traces that can be hidden.
"use strict";

// An element with attributes and children. Strings become text, and never markup.
function element(tag, attributes = {}, ...children) {
  const made = tag.startsWith("svg:")
    ? document.createElementNS("http://www.w3.org/2000/svg", tag.slice(4))
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") made.addEventListener(name, value);
    else if (value !== false && value != null) made.setAttribute(name, value === true ? "" : value);
  }
  made.append(...children.flat().filter((child) => child));
  return made;
}

// The panels of a chart, with the numbers of each shape in place of their index.
function unpacked(chart) {
  const bytes = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const arrays = chart.arrays.map((text) => new Float32Array(bytes(text).buffer));
  return chart.panels.map((panel) => ({
    ...panel,
    shapes: panel.shapes.map((shape) => ({ ...shape, x: arrays[shape.x], y: arrays[shape.y] })),
  }));
}

// Two panels to a row; or with `heights`, one under the other.
function chartElement(panels, heights = panels.length === 1 ? [380] : null) {
  const size = (n) => (heights ? [900, heights[n]] : [520, 320]);
  return element("div", { class: heights ? "chart stacked" : "chart" }, panels.map((each, n) => new Panel(each, size(n)).node));
}

// Round figures across a range, about `count` of them, each with its text.
function ticks([low, high], count) {
  const rough = (high - low) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((each) => each * power >= rough);
  const digits = Math.min(Math.max(-Math.floor(Math.log10(step) + 1e-9), 0), 9), found = [];
  for (let n = Math.ceil(low / step - 1e-9); n * step <= high + 1e-9 * step; n++) {
    found.push([n * step, (n * step).toFixed(digits).replace("-", "−")]);
  }
  return found;
}

// A trace's value at a frequency, between its two nearest samples; NaN beyond its ends.
function valueAt({ x, y }, at) {
  let low = 0, high = x.length - 1;
  if (!(at >= x[low] && at <= x[high])) return NaN;
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (x[middle] <= at) low = middle;
    else high = middle;
  }
  return y[low] + ((y[high] - y[low]) * (at - x[low])) / (x[high] - x[low] || 1);
}

class Panel {
  static LEAST_DRAG = 6; // Pixels. A shorter drag is a click.
  static DEEPEST = 1e-4; // Of the whole range: about what float32 resolves.
  static MOST_READ = 10; // With more traces, the read-out has only the nearest.

  constructor(panel, size) {
    Object.assign(this, { panel, size, hidden: new Set(), range: { x: panel.x, y: panel.y }, drag: null });
    this.box = { left: 58, top: 26, width: this.size[0] - 80, height: this.size[1] - 66 };
    this.svg = element("svg:svg", {
      viewBox: `0 0 ${this.size.join(" ")}`, role: "img", "aria-label": panel.title,
      pointerdown: (event) => this.press(event), pointermove: (event) => this.move(event),
      pointerup: (event) => this.release(event), pointercancel: () => this.leave(),
      pointerleave: () => this.drag || this.leave(), dblclick: () => this.show(panel),
    });
    this.svg.addEventListener("wheel", (event) => this.wheel(event), { passive: false });
    this.readout = element("div", { class: "readout", hidden: true });
    this.reset = element("button", { class: "reset", type: "button", click: () => this.show(panel) }, "Whole range");
    this.node = element("div", { class: "panel" }, this.svg, this.reset, this.readout, this.legend());
    this.show(panel);
  }

  get traces() {
    const shown = (each) => !this.hidden.has(`name ${each.name}`) && !this.hidden.has(`network ${each.network}`);
    return this.panel.shapes.filter((each) => each.kind === "trace" && shown(each));
  }

  // A button for each entry and each further network. A long list is folded away.
  legend() {
    const all = this.panel.shapes.filter((each) => each.kind === "trace");
    const buttons = (key, traces, color) =>
      traces.filter((each, n) => traces.findIndex((other) => other[key] === each[key]) === n).map((each) => {
        const toggle = ({ currentTarget }) => {
          const name = `${key} ${each[key]}`, wasHidden = this.hidden.delete(name);
          if (!wasHidden) this.hidden.add(name);
          currentTarget.setAttribute("aria-pressed", wasHidden);
          this.show(this.range);
        };
        const stroke = { stroke: color || each.color, "stroke-width": 2, "stroke-dasharray": each.dash };
        const swatch = element("svg:svg", {}, element("svg:path", { d: "M0 4H22", ...stroke }));
        return element("button", { type: "button", "aria-pressed": "true", click: toggle }, swatch, each[key]);
      });
    let named = all.filter((each) => !each.minor);
    if (named.length > 2 * Panel.MOST_READ) named = [];
    const rest = buttons("name", all.filter((each) => !named.some((other) => other.name === each.name)));
    return element("div", { class: "legend" },
      buttons("name", named), buttons("network", all.filter((each) => each.network), "#444"),
      this.panel.note && element("span", { class: "quiet" }, this.panel.note),
      rest.length && element("details", {}, element("summary", {}, `each of ${rest.length} traces`), rest));
  }

  across(x) { return ((x - this.range.x[0]) / (this.range.x[1] - this.range.x[0])) * this.box.width; }

  down(y) { return ((this.range.y[1] - y) / (this.range.y[1] - this.range.y[0])) * this.box.height; }

  path({ x, y }) {
    const near = (value) => Math.min(Math.max(value, -1e6), 1e6).toFixed(1);
    let pen = "M", text = "";
    x.forEach((at, n) => {
      if (Number.isFinite(y[n])) text += `${pen}${near(this.across(at))} ${near(this.down(y[n]))}`;
      pen = Number.isFinite(y[n]) ? "L" : "M";
    });
    return text;
  }

  drawn(shape) {
    const { kind, x, color } = shape;
    if (kind === "span") {
      const [left, right] = [this.across(x[0]), this.across(x[1])];
      return element("svg:rect", { x: left, width: Math.max(right - left, 0), height: this.box.height, fill: color });
    }
    if (kind === "area") return element("svg:path", { d: this.path(shape), fill: color });
    if (x.length === 1) return element("svg:path", { d: `${this.path(shape)}l-5 -9h10z`, fill: color });
    return element("svg:path", {
      class: kind, d: this.path(shape), fill: "none", stroke: color,
      "stroke-width": 1.2 * shape.width, "stroke-dasharray": shape.dash || null,
    });
  }

  show({ x, y }) {
    this.range = { x, y };
    this.reset.hidden = x === this.panel.x && y === this.panel.y;
    const { left, top, width, height } = this.box, { panel } = this;
    const [xs, ys] = [ticks(x, width / 75), ticks(y, height / 36)];
    const text = (words, at, level, more = {}) =>
      element("svg:text", { x: at, y: level, "text-anchor": "middle", fill: "#1c2530", ...more }, words);
    const grid = [...xs.map(([at]) => `M${this.across(at)} 0v${height}`), ...ys.map(([at]) => `M0 ${this.down(at)}h${width}`)];
    const ofKind = (...kinds) => panel.shapes.filter((each) => kinds.includes(each.kind)).map((each) => this.drawn(each));
    this.cursor = element("svg:g");
    this.svg.replaceChildren(
      element("svg:svg", { x: left, y: top, width, height },
        ofKind("span", "area"), element("svg:path", { d: grid.join(""), stroke: "#0000001c" }),
        this.traces.sort((a, b) => a.width - b.width).map((each) => this.drawn(each)), ofKind("mask"), this.cursor),
      element("svg:rect", { x: left, y: top, width, height, fill: "none", stroke: "#5b6673" }),
      ...xs.map(([at, words]) => text(words, left + this.across(at), top + height + 16)),
      ...ys.map(([at, words]) => text(words, left - 6, top + this.down(at) + 4, { "text-anchor": "end" })),
      text(panel.title, left + width / 2, top - 9, { "font-size": 14 }),
      text(panel.xLabel, left + width / 2, top + height + 34),
      text(panel.yLabel, -top - height / 2, 12, { transform: "rotate(-90)" }));
  }

  // Where the pointer is: in the plot's own pixels, and in its units.
  place(event) {
    const frame = this.svg.getBoundingClientRect(), scale = this.size[0] / frame.width;
    const { left, top, width, height } = this.box, { x, y } = this.range;
    const across = Math.min(Math.max((event.clientX - frame.left) * scale - left, 0), width);
    const down = Math.min(Math.max((event.clientY - frame.top) * scale - top, 0), height);
    return { across, down, scale, x: x[0] + ((x[1] - x[0]) * across) / width, y: y[1] - ((y[1] - y[0]) * down) / height };
  }

  press(event) {
    if (event.button) return;
    this.drag = this.place(event);
    this.svg.setPointerCapture(event.pointerId);
  }

  move(event) {
    const here = this.place(event), { drag, box } = this;
    if (drag) {
      const d = `M${drag.across} ${drag.down}H${here.across}V${here.down}H${drag.across}z`;
      return this.cursor.replaceChildren(element("svg:path", { d, fill: "#0b63ad22", stroke: "#0b63ad" }));
    }
    let read = this.traces.map((trace) => ({ trace, value: valueAt(trace, here.x) })).filter((each) => Number.isFinite(each.value));
    if (read.length > Panel.MOST_READ) {
      const apart = (each) => Math.abs(each.value - here.y) - 1e-4 * each.trace.minor;
      read = read.sort((a, b) => apart(a) - apart(b)).slice(0, 1);
    }
    const dots = read.map(({ trace, value }) => element("svg:circle", { cx: here.across, cy: this.down(value), r: 3, fill: trace.color }));
    this.cursor.replaceChildren(element("svg:path", { d: `M${here.across} 0v${box.height}`, stroke: "#5b6673" }), ...dots);
    const unit = this.panel.yLabel.split(" ")[0];
    const lines = read.map(({ trace, value }) =>
      `${[trace.name, trace.network].filter(Boolean).join(", ")}: ${value.toFixed(Math.abs(value) < 10 ? 3 : 2)} ${unit}`);
    this.readout.textContent = [`${here.x.toFixed(4)} ${this.panel.xLabel}`, ...lines].join("\n");
    const fromLeft = (box.left + here.across) / here.scale, onLeft = here.across > box.width / 2;
    Object.assign(this.readout.style, {
      left: `${fromLeft + (onLeft ? -12 : 12)}px`, top: `${(box.top + 6) / here.scale}px`, translate: onLeft ? "-100%" : "0",
    });
    this.readout.hidden = false;
  }

  // A drag along one axis zooms only that one.
  release(event) {
    const [from, to] = [this.drag, this.place(event)];
    this.leave();
    if (!from) return;
    const span = (axis, pixels) =>
      Math.abs(from[pixels] - to[pixels]) < Panel.LEAST_DRAG ? this.range[axis] : [from[axis], to[axis]].sort((a, b) => a - b);
    const [x, y] = [span("x", "across"), span("y", "down")];
    if (x !== this.range.x || y !== this.range.y) this.zoom({ x, y });
  }

  // Only with Ctrl, or by a pinch, so that the page still scrolls.
  wheel(event) {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    const here = this.place(event), factor = event.deltaY > 0 ? 1.25 : 0.8;
    const [x, y] = ["x", "y"].map((axis) => this.range[axis].map((end) => here[axis] + factor * (end - here[axis])));
    this.zoom({ x, y });
  }

  zoom(range) {
    const share = (axis) => (range[axis][1] - range[axis][0]) / (this.panel[axis][1] - this.panel[axis][0]);
    if (["x", "y"].every((axis) => share(axis) > Panel.DEEPEST && share(axis) < 1 / Panel.DEEPEST)) this.show(range);
  }

  leave() {
    this.drag = null;
    this.readout.hidden = true;
    this.cursor.replaceChildren();
  }
}
