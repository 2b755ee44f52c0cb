// Draws the links and nodes. The `view` is a zoom, where 1 fits the whole network, and the point in the middle.
const HIGHLIGHT = "#ffd500", WORK_WEIGHT = 4.5;
const PAPER_RATIO = 3;  // dots of the canvas for each pixel of the page
const BORDERS = [70, 60];  // pixels that are kept free for labels: across, and up and down

class MapCanvas {
  constructor(model) {
    this.model = model;
    this.canvas = byId("map");
    this.pen = this.canvas.getContext("2d");
    this.view = {};
    this.fit();
  }

  get width() { return this.canvas.clientWidth; }
  get height() { return this.canvas.clientHeight; }
  get ratio() { return this.canvas.closest(".for-paper") ? PAPER_RATIO : window.devicePixelRatio || 1; }
  get isResized() { return this.canvas.width !== Math.floor(this.width * this.ratio) || this.canvas.height !== Math.floor(this.height * this.ratio); }

  scaleToFit(across, up) { return Math.min((this.width - BORDERS[0]) / across, (this.height - BORDERS[1]) / up); }

  // Works out the scale from the view. Call this after any change to the view or to the canvas.
  measure() {
    const { view, width, height, model: { extent } } = this;
    this.scale = view.zoom * this.scaleToFit(...extent);
    this.origin = [width / 2 - view.x * this.scale, height / 2 + view.y * this.scale];
    const [across, up] = [width, height].map((pixels) => (pixels / 2 + 20) / this.scale);
    this.visible = [view.x - across, view.y - up, view.x + across, view.y + up];
  }

  fit() { Object.assign(this.view, { zoom: 1, x: this.model.extent[0] / 2, y: this.model.extent[1] / 2 }); }

  // Shows a box of the map, so that it fills this share of the canvas.
  frame([left, bottom, right, top], share, mostZoom = 2000) {
    const zoom = share * this.scaleToFit(right - left, top - bottom) / this.scaleToFit(...this.model.extent);
    Object.assign(this.view, { zoom: Math.min(Math.max(zoom, 1), mostZoom), x: (left + right) / 2, y: (bottom + top) / 2 });
  }

  pan(dx, dy) {
    this.view.x -= dx / this.scale;
    this.view.y += dy / this.scale;
    this.measure();
  }

  zoom(factor, x = this.width / 2, y = this.height / 2) {
    factor = Math.min(Math.max(this.view.zoom * factor, 0.5), 2000) / this.view.zoom;
    this.view.x += (x - this.width / 2) / this.scale * (1 - 1 / factor);
    this.view.y -= (y - this.height / 2) / this.scale * (1 - 1 / factor);
    this.view.zoom *= factor;
    this.measure();
  }

  isVisible(box) { return box[2] >= this.visible[0] && box[0] <= this.visible[2] && box[3] >= this.visible[1] && box[1] <= this.visible[3]; }

  get visibleLinks() { return this.model.boxes.flatMap((box, i) => this.isVisible(box) ? i : []); }

  onScreen(path) { return path.map((value, k) => k % 2 ? this.origin[1] - value * this.scale : this.origin[0] + value * this.scale); }

  nodeOnScreen(node) { return this.onScreen(this.model.point(node)); }

  // A duplicate is drawn a few pixels beside the pipe that it duplicates.
  linkOnScreen(i) {
    const path = this.onScreen(this.model.paths[i]);
    if (this.model.links.action[i] !== "duplicate") return path;
    const dx = path.at(-2) - path[0], dy = path.at(-1) - path[1], shift = 7 * this.thickness / (Math.hypot(dx, dy) || 1);
    return path.map((value, k) => value + shift * (k % 2 ? dx : -dy));
  }

  // Works out all that depends on the layer, so that moving the map is quick.
  restyle(style) {
    const { model } = this, { links, data } = model, sizes = links[model.state], largest = data.sizes.at(-1) ?? 1;
    const showsWorks = ["action", "year"].includes(model.layer) && model.state === "after";
    Object.assign(this, { style, marksWorks: showsWorks || Boolean(data.differences) });
    this.strokes = model.paths.map((_, i) => {
      if (!model.exists(i) && (!showsWorks || model.isLater(i))) return null;
      const isWork = showsWorks && model.isPipe[i] && links.action[i] !== "keep" && !model.isLater(i);
      const isPlain = showsWorks || data.differences || style.spare || !model.isPipe[i];
      const weight = isWork || data.differences?.links[i] ? WORK_WEIGHT : isPlain ? 2 : 2 + Math.round(8 * sizes[i] / largest) / 2;
      return `${weight} ${model.isPipe[i] ? style.link(i) : SOFT} ${model.exists(i) ? "" : "dashed"}`;
    });
    // The tightest junctions are drawn last, on top. A cut-off one has no pressure, and most may have no hydrant.
    const spares = style.spare ? model.nodes.junctions.map((_, k) => [k, style.spare(k)]).filter(([, spare]) => spare !== null) : [];
    this.dots = spares.sort((a, b) => b[1] - a[1]).map(([k, spare]) => [k, spare < 0 ? FAILING : SPARE[classOf(spare, style.edges)]]);
    this.dots = this.dots.concat((style.failing ?? []).map((k) => [k, FAILING]));
  }

  draw() {
    const { canvas, pen, width, height, ratio } = this;
    Object.assign(canvas, { width: width * ratio, height: height * ratio });
    pen.scale(ratio, ratio);
    this.measure();
    const shown = this.visibleLinks;
    this.thickness = Math.min(1, Math.max(0.25, Math.sqrt(width * height / (shown.length + 1)) / 36));  // thin if crowded
    pen.lineCap = pen.lineJoin = "round";
    this.drawHighlights();
    this.drawLinks(shown);
    this.drawNodes(shown);
    return shown;
  }

  trace(target, i) {
    const path = this.linkOnScreen(i);
    target.moveTo(path[0], path[1]);
    for (let k = 2; k < path.length; k += 2) target.lineTo(path[k], path[k + 1]);
  }

  drawHighlights() {
    const { pen, model } = this, { chosen } = model;
    const halo = (links, colour, lineWidth) => {
      pen.beginPath();
      for (const i of links) this.trace(pen, i);
      Object.assign(pen, { strokeStyle: colour, lineWidth }).stroke();
    };
    if (model.state === "after" && !model.results?.others) halo(model.data.failingLinks, "#f0b9bb", 11);
    halo(model.projects.get(chosen?.project) ?? (chosen?.link === undefined ? [] : [chosen.link]), HIGHLIGHT, 17);
    if (chosen?.node !== undefined) this.circle(chosen.node, 14, HIGHLIGHT);
  }

  drawLinks(shown) {
    const { pen } = this, byStroke = new Map();
    for (const i of shown) {
      const key = this.strokes[i];
      if (key && !byStroke.has(key)) byStroke.set(key, new Path2D());
      if (key) this.trace(byStroke.get(key), i);
    }
    for (const key of [...byStroke.keys()].sort()) {
      const [weight, colour, dashed] = key.split(" ");
      pen.setLineDash(dashed ? [3, 9] : []);
      const thickness = this.marksWorks && +weight === WORK_WEIGHT ? Math.max(this.thickness, 0.7) : this.thickness;  // works stand out
      // Thin lines are drawn many times as fast if they are one dot wide.
      const lineWidth = weight * thickness <= 1.5 ? Math.min(weight * thickness, 1 / this.ratio) : weight * thickness;
      Object.assign(pen, { lineWidth, strokeStyle: colour }).stroke(byStroke.get(key));
    }
    pen.setLineDash([]);
  }

  circle(node, radius, fill, ring, ringWidth = 1.3) {
    const { pen } = this, point = this.model.point(node);
    if (!this.isVisible([...point, ...point])) return;
    pen.beginPath();
    pen.arc(...this.onScreen(point), radius, 0, 7);
    if (fill) Object.assign(pen, { fillStyle: fill }).fill();
    if (ring) Object.assign(pen, { strokeStyle: ring, lineWidth: ringWidth }).stroke();
  }

  marker([x, y], corners, fill, size = Math.max(this.thickness, 0.6)) {
    const { pen } = this;
    pen.beginPath();
    for (const [dx, dy] of corners) pen.lineTo(x + size * dx, y + size * dy);
    pen.closePath();
    Object.assign(pen, { fillStyle: fill, strokeStyle: INK, lineWidth: 1.3 }).fill();
    pen.stroke();
  }

  drawNodes(shown) {
    const { model, style, thickness } = this, { junctions } = model.nodes, radius = thickness * (style.spare ? 5.5 : 2.5);
    if (!style.spare && shown.length < 120) for (const node of junctions) this.circle(node, radius, SOFT);
    for (const [k, colour] of this.dots) this.circle(junctions[k], colour === FAILING ? radius + 1.5 : radius, colour, colour === FAILING && INK);
    for (const i of shown) if (!model.isPipe[i] && this.strokes[i]) this.marker(along(this.linkOnScreen(i), 0.5), [[0, -5], [5, 0], [0, 5], [-5, 0]], "#fff");
    for (const [node, kind] of Object.entries(model.data.sources)) {
      this.marker(this.nodeOnScreen(node), kind === "tank" ? [[0, -7], [7, 5], [-7, 5]] : [[-5, -5], [5, -5], [5, 5], [-5, 5]], INK);
    }
    for (const [node, colour] of style.rings ?? []) this.circle(node, 10, null, colour, 3);
    const { fire, outage } = model.loadCase ?? {};
    if (fire !== undefined) this.circle(junctions[fire], 11, null, INK, 2.5);
    if (outage >= 0) this.marker(along(this.linkOnScreen(outage), 0.5), [[-7, -7], [7, 7], [0, 0], [7, -7], [-7, 7], [0, 0]], INK, 1.2);
  }
}

// Returns the point at this share of a path's legs.
function along(path, share) {
  const legs = path.length / 2 - 1, k = Math.min(Math.floor(share * legs), legs - 1), part = share * legs - k;
  return [0, 1].map((axis) => path[2 * k + axis] * (1 - part) + path[2 * k + 2 + axis] * part);
}
