// Draws the layers of plotting/solids.py on a canvas. Upright prisms need no depth buffer:
// layers go from the far one to the near, and in each its walls, the furthest first, and then its face.
"use strict";

function solidElement({ layers, ports }) {
  const [WIDTH, HEIGHT] = [2000, 1000], STEP = 0.15, PIECES = 40;
  const ends = (values) => values.reduce(([low, high], each) => [Math.min(low, each), Math.max(high, each)], [Infinity, -Infinity]);
  const along = (axis) => layers[0].rings.flat().filter((_, n) => n % 2 === axis);
  const bounds = [ends(along(0)), ends(along(1)), ends(layers.flatMap((each) => each.z))];
  const middle = bounds.map(([low, high]) => (low + high) / 2);
  const size = Math.hypot(...bounds.map(([low, high]) => high - low));
  const home = { turn: -0.45, tilt: 0.95, zoom: 1 }, view = { ...home };

  // Long walls are cut into pieces, which sort well by their middles.
  const wallsOf = (ring) => ring.flatMap((x, n) => {
    if (n % 2) return [];
    const y = ring[n + 1], dx = ring[(n + 2) % ring.length] - x, dy = ring[(n + 3) % ring.length] - y;
    const length = Math.hypot(dx, dy), count = Math.ceil((PIECES * length) / size);
    const at = (piece) => [x + (dx * piece) / count, y + (dy * piece) / count];
    return Array.from({ length: count }, (_, piece) => ({ from: at(piece), to: at(piece + 1), normal: [dy / length, -dx / length] }));
  });
  const walls = layers.map(({ rings, z }) => (z[1] > z[0] ? rings.flatMap(wallsOf) : []));
  const shaded = (color, light) =>
    `rgb(${[1, 3, 5].map((n) => Math.round(light * parseInt(color.slice(n, n + 2), 16))).join(" ")})`;

  const canvas = element("canvas", { width: WIDTH, height: HEIGHT, tabindex: 0, role: "img", "aria-label": "The part in 3D" });
  const pen = canvas.getContext("2d");

  // Across the picture, up it, and away from the eye.
  function turned(x, y, z) {
    const [cos, sin] = [Math.cos(view.turn), Math.sin(view.turn)], up = z - middle[2];
    const away = (x - middle[0]) * sin + (y - middle[1]) * cos;
    return [(x - middle[0]) * cos - (y - middle[1]) * sin, away * Math.sin(view.tilt) + up * Math.cos(view.tilt), away];
  }

  const corners = bounds[0].flatMap((x) => bounds[1].flatMap((y) => bounds[2].map((z) => turned(x, y, z))));
  const fitted = 0.46 * Math.min(...[WIDTH, HEIGHT].map((room, axis) => room / ends(corners.map((each) => each[axis]))[1]));

  function seen(x, y, z) {
    const [across, up] = turned(x, y, z);
    return [WIDTH / 2 + fitted * view.zoom * across, HEIGHT / 2 - fitted * view.zoom * up];
  }

  function paint(outlines, fill, edge) {
    pen.beginPath();
    for (const points of outlines) {
      points.forEach((point, n) => pen[n ? "lineTo" : "moveTo"](...point));
      pen.closePath();
    }
    Object.assign(pen, { fillStyle: fill, strokeStyle: edge, lineWidth: 1.2, lineJoin: "round" });
    pen.fill("evenodd");
    pen.stroke();
  }

  function draw() {
    const above = view.tilt > 0, [cos, sin] = [Math.cos(view.turn), Math.sin(view.turn)];
    const depth = ({ from, to }) => (from[0] + to[0]) * sin + (from[1] + to[1]) * cos;
    const order = layers.map((_, n) => (above ? n : layers.length - 1 - n));
    pen.clearRect(0, 0, WIDTH, HEIGHT);
    for (const n of order) {
      const { rings, z, color } = layers[n];
      const facing = walls[n].filter(({ normal }) => normal[0] * sin + normal[1] * cos < 0);
      for (const { from, to, normal } of facing.sort((a, b) => depth(b) - depth(a))) {
        const shade = shaded(color, 0.7 - 0.17 * (normal[0] * cos - normal[1] * sin));
        paint([[seen(...from, z[0]), seen(...to, z[0]), seen(...to, z[1]), seen(...from, z[1])]], shade, shade);
      }
      const face = (ring) => ring.flatMap((x, k) => (k % 2 ? [] : [seen(x, ring[k + 1], z[+above])]));
      paint(rings.map(face), color, shaded(color, 0.45));
    }
    Object.assign(pen, { font: "bold 28px system-ui, sans-serif", textAlign: "center", fillStyle: "#0b63ad", strokeStyle: "white", lineWidth: 6 });
    ports.forEach((port, n) => ["strokeText", "fillText"].forEach((how) => pen[how](`P${n + 1}`, ...seen(...port))));
  }

  let waiting = false, last = null;
  function change(turn, tilt, zoom = 1) {
    view.turn += turn;
    view.tilt = Math.min(Math.max(view.tilt + tilt, -Math.PI / 2), Math.PI / 2);
    view.zoom = Math.min(Math.max(view.zoom * zoom, 0.3), 12);
    if (!waiting) requestAnimationFrame(() => { waiting = false; draw(); });
    waiting = true;
  }

  canvas.onpointerdown = (event) => { last = event; canvas.setPointerCapture(event.pointerId); };
  canvas.onpointerup = canvas.onpointercancel = () => { last = null; };
  canvas.onpointermove = (event) => {
    if (!last) return;
    change((event.clientX - last.clientX) / 150, (event.clientY - last.clientY) / 150);
    last = event;
  };
  canvas.ondblclick = () => { Object.assign(view, home); change(0, 0); };
  canvas.onkeydown = (event) => {
    const keys = { ArrowLeft: [-STEP, 0], ArrowRight: [STEP, 0], ArrowUp: [0, -STEP], ArrowDown: [0, STEP], "+": [0, 0, 1.25], "-": [0, 0, 0.8] };
    if (!(event.key in keys) || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    change(...keys[event.key]);
  };
  canvas.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    change(0, 0, event.deltaY > 0 ? 0.8 : 1.25);
  }, { passive: false });
  draw();
  return canvas;
}
