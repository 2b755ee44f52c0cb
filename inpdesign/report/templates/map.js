"use strict";
// Draws a design and returns its view. Pass that view and a layer to show the next design in the same way.
function showMap(data, earlier, layer) {
  const byId = (id) => document.getElementById(id);
  const { nodes, links, units } = data;
  const canvas = byId("map"), pen = canvas.getContext("2d"), tip = byId("tip");
  const VIRIDIS = ["#b5c400", "#6cc24a", "#2fb07c", "#20938c", "#2c728e", "#3b528b", "#472d7b", "#2a0040"];
  const SPARE = ["#e69f00", "#9ecae1", "#4292c6", "#08519c", "#08204b"], SHORT = "#c1272d", GREY = "#b9c0c7";
  const BY_DESIGN = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#8c510a", "#6a3d9a"];
  const format = (value) => value === null ? "none" : value.toLocaleString("en-US", { maximumFractionDigits: 2 });

  const point = (node) => [nodes.xy[2 * node], nodes.xy[2 * node + 1]];
  const paths = links.id.map((_, i) => [...point(links.start[i]), ...(links.vertices[i] || []), ...point(links.end[i])]);
  const isPipe = links.action.map((action) => action !== "pump" && action !== "valve");
  const projects = new Map();  // the pipes of each project, the longest first
  const works = links.id.map((_, i) => i).filter((i) => links.project[i]);
  for (const i of works.sort((a, b) => links.project[a] - links.project[b] || links.length[b] - links.length[a])) {
    if (!projects.has(links.project[i])) projects.set(links.project[i], []);
    projects.get(links.project[i]).push(i);
  }
  const extent = [1, 1];
  for (const path of paths) path.forEach((value, k) => { extent[k % 2] = Math.max(extent[k % 2], value); });
  const fine = Math.min(1, Math.max(0.35, 22 / Math.sqrt(paths.length)));  // thinner lines for many pipes
  const view = { zoom: 1, x: extent[0] / 2, y: extent[1] / 2 };
  let width = 0, height = 0, scale = 1, style = null, pending = false;
  const screenX = (x) => width / 2 + (x - view.x) * scale, screenY = (y) => height / 2 - (y - view.y) * scale;

  const state = () => byId("state").value;
  const values = () => (data.cases[byId("case").value] || {})[state()];
  const sweep = () => data.fires.find((fire) => fire.name === (data.cases[byId("case").value] || {}).name) || data.fires[0];
  function hydrant(junction) {
    const flows = sweep()?.hydrants[junction];
    return flows && { required: flows[0], available: flows[state() === "after" ? 2 : 1] };
  }
  const isNew = new Set(links.isNew);
  const stage = () => +byId("year").value, byYear = () => byId("layer").value === "year";
  const isLater = (i) => byYear() && data.years.built[i] > data.years.stages[stage()];
  const isUnlaid = (i) => links.action[i] === "duplicate" || isNew.has(i) || !links.before[i];
  const exists = (i) => data.differences ? links.action[i] !== "duplicate" : isLater(i) ? !isUnlaid(i) : state() === "after" ? links.action[i] !== "omit" : links.action[i] !== "duplicate" && !isNew.has(i);
  const sorted = (list) => list.filter((value) => value !== null).sort((a, b) => a - b);
  const both = (key) => data.cases.slice(0, 1).flatMap((loadCase) => (loadCase.after || loadCase.before || {})[key] || []);

  // Returns round limits for the colour classes. They are the same before and after, so that the two can be compared.
  function limits(list, count) {
    const top = Math.max(sorted(list)[Math.floor(0.95 * (list.length - 1))] || 0, 0.05) / count;
    const power = 10 ** Math.floor(Math.log10(top));
    const step = power * [1, 2, 2.5, 5, 10].find((k) => k * power >= top);
    return Array.from({ length: count - 1 }, (_, k) => +((k + 1) * step).toPrecision(4));
  }
  const classOf = (value, edges) => edges.filter((edge) => value >= edge).length;
  const ranges = (edges, first) => [`${first}${format(edges[0])}`,
    ...edges.map((edge, k) => k + 1 < edges.length ? `${format(edge)} to ${format(edges[k + 1])}` : `${format(edge)} or more`)];
  const spread = (k, count) => VIRIDIS[count < 2 ? 4 : Math.round(k * (VIRIDIS.length - 1) / (count - 1))];

  const LAYERS = {
    differences() {
      const { classes, links: marked, nodes: ringed } = data.differences;
      const colours = [...BY_DESIGN.slice(0, classes.length - 2), "#1d2730", "#7d8790"];
      const used = new Set([...Object.values(marked), ...Object.values(ringed)].map(([k]) => k));
      return { title: "Works", link: (i) => i in marked ? colours[marked[i][0]] : GREY,
        rings: Object.entries(ringed).map(([node, [k]]) => [node, colours[k]]),
        keys: classes.map((label, k) => [label, colours[k]]).filter((_, k) => used.has(k)) };
    },
    year() {
      const { stages, built, short } = data.years, colour = (year) => spread(stages.indexOf(year), stages.length);
      const keys = stages.slice(0, stage() + 1).map((year) => [`built in ${year}`, colour(year)]);
      return { title: `Works up to ${stages[stage()]}`, link: (i) => i in built && !isLater(i) ? colour(built[i]) : GREY, short: short[stage()],
        keys: short[stage()].length ? [...keys, ["outside its pressure limits", SHORT, "dot"]] : keys };
    },
    action() {
      const colour = (i) => data.actionColours[state() === "after" ? links.action[i] : "keep"];
      const used = Object.keys(data.actionColours).filter((action) => state() === "after" ? links.action.includes(action) : action === "keep");
      const margins = values()?.margin || [], short = margins.flatMap((margin, k) => margin < 0 ? [k] : []);
      const keys = used.map((action) => [action, data.actionColours[action]]);
      return { title: "Action", link: colour, short, keys: short.length ? [...keys, ["outside its pressure limits", SHORT, "dot"]] : keys };
    },
    diameter() {
      const sizes = sorted([...new Set(links[state()].filter((_, i) => isPipe[i] && exists(i)))]);
      const count = Math.min(sizes.length, VIRIDIS.length), classes = Array.from({ length: count }, () => []);
      const rank = new Map(sizes.map((size, k) => [size, Math.floor(k * count / sizes.length)]));
      for (const [size, k] of rank) classes[k].push(size);
      const label = (group) => group.length > 1 ? `${format(group[0])} to ${format(group.at(-1))}` : format(group[0]);
      return { title: `${Object.keys(links.product).length ? "Bore" : "Diameter"} (${units.diameter})`, link: (i) => spread(rank.get(links[state()][i]), count),
        keys: classes.map((group, k) => [label(group), spread(k, count)]) };
    },
    rating() {
      const ratings = sorted([...new Set(links.rating)]), colour = (rating) => rating === null ? GREY : spread(ratings.indexOf(rating), ratings.length);
      return { title: `Rated pressure (${units.pressure})`, link: (i) => colour(state() === "after" ? links.rating[i] : null),
        keys: ratings.map((rating) => [format(Math.round(rating)), colour(rating)]) };
    },
    velocity() {
      const edges = limits(both("velocity"), 6), results = values();
      return { title: `Highest velocity (${units.velocity})`, link: (i) => results ? spread(classOf(results.velocity[i], edges), 6) : GREY,
        keys: ranges(edges, "under ").map((label, k) => [label, spread(k, 6)]) };
    },
    margin() {
      const wide = limits(both("margin"), 4), edges = [+(wide[0] / 5).toPrecision(3), ...wide], results = values();
      return { title: `Margin to the nearest pressure limit (${units.pressure})`, link: () => GREY,
        spare: results && ((k) => results.margin[k]), edges,
        keys: [["too low or too high (ringed)", SHORT], ...ranges(edges, "0 to ").map((label, k) => [label, SPARE[k]])] };
    },
    fire() {
      const edges = [0.1, 0.5, 1, 2], labels = ["100 to 110%", "110 to 150%", "150 to 200%", "200 to 300%", "more"];
      const spare = (k) => hydrant(k) ? (hydrant(k).available ?? Infinity) / hydrant(k).required - 1 : null;
      return { title: `Available fire flow as a share of the required flow in ${sweep().name}`, link: () => GREY, spare, edges,
        keys: [["under 100% (ringed)", SHORT], ...labels.map((label, k) => [label, SPARE[k]])] };
    },
  };

  function restyle() {
    style = LAYERS[byId("layer").value]();
    const title = document.createElement("b"), loadCase = data.cases[byId("case").value];
    const varies = data.cases.length > 1 && ["margin", "velocity"].includes(byId("layer").value);
    title.textContent = `${style.title}, ${byId("state").selectedOptions[0].text}${varies ? `, ${loadCase.name}` : ""}:`;
    byId("legend").replaceChildren(title, ...style.keys.map(([label, colour, dot]) => {
      const key = document.createElement("span"), swatch = document.createElement("i");
      swatch.style.color = colour;
      if (style.spare || dot) swatch.className = "dot";
      key.append(swatch, label);
      return key;
    }));
    draw();
  }

  // A duplicate is drawn a few pixels beside the pipe that it duplicates.
  function onScreen(i) {
    const path = paths[i].map((value, k) => k % 2 ? screenY(value) : screenX(value));
    if (links.action[i] !== "duplicate") return path;
    const dx = path.at(-2) - path[0], dy = path.at(-1) - path[1], shift = 7 / (Math.hypot(dx, dy) || 1);
    return path.map((value, k) => value + shift * (k % 2 ? dx : -dy));
  }

  function marker(x, y, corners, fill) {
    pen.beginPath();
    for (const [dx, dy] of corners) pen.lineTo(x + dx, y + dy);
    pen.closePath();
    pen.fillStyle = fill;
    pen.fill();
    pen.stroke();
  }

  function drawLinks(grow) {
    const sizes = links[state()], largest = sizes.reduce((most, size, i) => isPipe[i] ? Math.max(most, size) : most, 0.01);
    const acting = (byId("layer").value === "action" || byYear()) && state() === "after", strokes = new Map();
    paths.forEach((_, i) => {
      if (!exists(i) && (!acting || isLater(i))) return;
      const work = acting && isPipe[i] && links.action[i] !== "keep" && !isLater(i);
      const weight = work || data.differences?.links[i] ? 4.5 : acting || data.differences || style.spare || !isPipe[i] ? 2 : 2 + Math.round(8 * sizes[i] / largest) / 2;
      const key = `${weight} ${isPipe[i] ? style.link(i) : "#55616c"} ${exists(i) ? "" : "dashed"}`;
      if (!strokes.has(key)) strokes.set(key, new Path2D());
      const stroke = strokes.get(key), path = onScreen(i);
      stroke.moveTo(path[0], path[1]);
      for (let k = 2; k < path.length; k += 2) stroke.lineTo(path[k], path[k + 1]);
    });
    for (const key of [...strokes.keys()].sort()) {
      const [weight, colour, dashed] = key.split(" ");
      pen.lineWidth = weight * grow;
      pen.strokeStyle = colour;
      pen.setLineDash(dashed ? [3, 9] : []);
      pen.stroke(strokes.get(key));
    }
    pen.setLineDash([]);
  }

  function drawNodes(grow) {
    let order = nodes.junctions.map((_, k) => k);
    // The tightest nodes are drawn last, on top. A cut-off node has no pressure, and most nodes may have no hydrant.
    if (style.spare) order = order.filter((k) => style.spare(k) !== null).sort((a, b) => style.spare(b) - style.spare(a));
    pen.strokeStyle = "#1d2730";
    pen.lineWidth = 1.3;
    const ringed = new Set(style.spare ? order.filter((k) => style.spare(k) < 0) : style.short);
    for (const k of style.spare || paths.length < 120 * view.zoom ** 0.7 ? order : ringed) {
      const [x, y] = point(nodes.junctions[k]), short = ringed.has(k);
      pen.beginPath();
      pen.arc(screenX(x), screenY(y), grow * (style.spare ? 5.5 : 2.5) + (short ? 1.5 : 0), 0, 7);
      pen.fillStyle = short ? SHORT : style.spare ? SPARE[classOf(style.spare(k), style.edges)] : "#55616c";
      pen.fill();
      if (short) pen.stroke();
    }
    paths.forEach((_, i) => {
      const path = isPipe[i] ? null : onScreen(i);
      if (path) marker((path[0] + path[2]) / 2, (path[1] + path[3]) / 2, [[0, -5], [5, 0], [0, 5], [-5, 0]], "#fff");
    });
    for (const [node, kind] of Object.entries(data.sources)) {
      const corners = kind === "tank" ? [[0, -7], [7, 5], [-7, 5]] : [[-5, -5], [5, -5], [5, 5], [-5, 5]];
      marker(screenX(point(node)[0]), screenY(point(node)[1]), corners, "#1d2730");
    }
    for (const [node, colour] of style.rings || []) {
      pen.beginPath();
      pen.arc(screenX(point(node)[0]), screenY(point(node)[1]), 10, 0, 7);
      Object.assign(pen, { strokeStyle: colour, lineWidth: 3 });
      pen.stroke();
    }
    if (nodes.id.length > 50 * view.zoom) return;
    pen.font = "12px sans-serif";
    pen.fillStyle = "#55616c";
    pen.strokeStyle = "#fff";
    pen.lineWidth = 3;
    nodes.id.forEach((id, node) => {
      const x = screenX(point(node)[0]), y = screenY(point(node)[1]) - 8;
      const left = x > width ? x : Math.min(x + 8, width - 2 - pen.measureText(id).width);
      pen.strokeText(id, left, y);
      pen.fillText(id, left, y);
    });
  }

  // Each number stands beside its project's longest pipe, where it hides the fewest pipes and numbers.
  function drawProjects() {
    const size = projects.size > 60 ? 9 : 11, taken = [];
    const dots = [...projects.values()].flat().flatMap((i) => [0.1, 0.5, 0.9].map((share) => along(onScreen(i), share)));
    pen.font = `bold ${size + 2}px sans-serif`;
    pen.textAlign = "center";
    pen.textBaseline = "middle";
    pen.lineWidth = 1.2;
    pen.strokeStyle = "#1d2730";
    for (const [number, pipes] of projects) {
      const inside = ([x, y], edge) => x > edge && y > edge && x < width - edge && y < height - edge;
      const at = pipes.map((i) => along(onScreen(i), 0.5)).find((middle) => inside(middle, 0));
      if (!at || isLater(pipes[0])) continue;
      const near = dots.filter(([x, y]) => Math.hypot(x - at[0], y - at[1]) < 9 * size);
      const spots = Array.from({ length: 60 }, (_, k) => {
        const reach = size * (2 + 1.3 * Math.floor(k / 12)), angle = (k - 1.5) * Math.PI / 6;
        const spot = [at[0] + reach * Math.cos(angle), at[1] + reach * Math.sin(angle)];
        const covers = (points, gap) => points.filter(([x, y]) => Math.hypot(x - spot[0], y - spot[1]) < gap).length;
        return { spot, price: 100 * (covers(taken, 2.3 * size) + !inside(spot, size)) + 2 * covers(near, 1.4 * size) + reach / size };
      });
      const { spot } = spots.reduce((best, other) => other.price < best.price ? other : best);
      taken.push(spot);
      spot.number = number;
      pen.beginPath();
      pen.moveTo(...at);
      pen.lineTo(...spot);
      pen.stroke();
    }
    for (const spot of taken) {
      pen.beginPath();
      pen.ellipse(...spot, size + 2 * (spot.number > 99), size, 0, 0, 7);
      pen.fillStyle = "#fff";
      pen.fill();
      pen.stroke();
      pen.fillStyle = "#1d2730";
      pen.fillText(spot.number, spot[0], spot[1] + 0.5);
    }
  }

  function along(path, share) {
    const legs = path.length / 2 - 1, k = Math.min(Math.floor(share * legs), legs - 1), part = share * legs - k;
    return [0, 1].map((axis) => path[2 * k + axis] * (1 - part) + path[2 * k + 2 + axis] * part);
  }

  function showProject(number) {
    const coordinates = projects.get(number).flatMap((i) => paths[i]);
    const [across, up] = [0, 1].map((axis) => sorted(coordinates.filter((_, k) => k % 2 === axis)));
    const span = Math.max((across.at(-1) - across[0]) / extent[0], (up.at(-1) - up[0]) / extent[1], 0.04);
    Object.assign(view, { zoom: Math.max(0.5 / span, 1), x: (across[0] + across.at(-1)) / 2, y: (up[0] + up.at(-1)) / 2 });
    byId("layer").value = "action";
    byId("state").value = "after";
    restyle();
    canvas.scrollIntoView({ block: "center" });
  }

  function draw() {
    const ratio = Math.max(window.devicePixelRatio || 1, 2);  // sharp on paper too
    width = canvas.clientWidth;
    height = canvas.clientHeight;
    canvas.width = width * ratio;
    canvas.height = height * ratio;
    pen.scale(ratio, ratio);
    pen.lineCap = pen.lineJoin = "round";
    scale = view.zoom * Math.min((width - 70) / extent[0], (height - 60) / extent[1]);
    const grow = Math.min(1, fine * view.zoom ** 0.3);
    drawLinks(grow);
    drawNodes(grow);
    drawProjects();
  }

  function redraw() {
    if (!pending) requestAnimationFrame(() => { pending = false; draw(); });
    pending = true;
  }

  function zoom(factor, x = width / 2, y = height / 2) {
    factor = Math.min(Math.max(view.zoom * factor, 0.5), 2000) / view.zoom;
    view.x += (x - width / 2) / scale * (1 - 1 / factor);
    view.y -= (y - height / 2) / scale * (1 - 1 / factor);
    view.zoom *= factor;
    scale *= factor;
    redraw();
  }

  function distance(x, y, path) {
    let least = Infinity;
    for (let k = 2; k < path.length; k += 2) {
      const dx = path[k] - path[k - 2], dy = path[k + 1] - path[k - 1], px = x - path[k - 2], py = y - path[k - 1];
      const along = Math.min(Math.max((px * dx + py * dy) / (dx * dx + dy * dy || 1), 0), 1);
      least = Math.min(least, Math.hypot(px - along * dx, py - along * dy));
    }
    return least;
  }

  function nearest(count, reach, gap) {
    let closest = -1;
    for (let i = 0; i < count; i++) {
      const away = gap(i);
      if (away < reach) [closest, reach] = [i, away];
    }
    return closest;
  }

  // A junction's pressure and margin, both in the case where it is nearest to breaking a limit.
  function nearestLimit(layer, junction) {
    const margin = layer.margin[junction], atMaximum = layer.atMaximum.includes(junction);
    const side = (margin < 0) === atMaximum ? "above" : "below", name = data.caseNames[layer.case[junction]];
    return [`pressure ${format(layer.pressure[junction])} ${units.pressure}${name ? ` in case '${name}'` : ""}`,
      `margin ${format(margin)} ${units.pressure}: ${side} its ${atMaximum ? "maximum" : "minimum"}`];
  }

  function userColumns(columns, i) {
    return Object.entries(columns).filter(([, cells]) => cells[i]).map(([header, cells]) => `${header}: ${cells[i]}`);
  }

  function details(x, y) {
    const results = values();
    const node = nearest(nodes.id.length, 7, (i) => Math.hypot(screenX(nodes.xy[2 * i]) - x, screenY(nodes.xy[2 * i + 1]) - y));
    if (data.differences?.nodes[node]) return data.differences.nodes[node][1];
    if (node >= 0) {
      const k = nodes.junctions.indexOf(node), lines = [`${data.sources[node] || "junction"} ${nodes.id[node]}`];
      if (results && k >= 0 && results.pressure[k] === null) lines.push("cut off");
      else if (results && k >= 0) lines.push(...nearestLimit(results, k));
      const flows = hydrant(k);
      if (flows) lines.push(`fire flow ${flows.available === null ? "unlimited" : format(flows.available)} of ${format(flows.required)} ${units.flow}`);
      return [...lines, ...userColumns(nodes.columns, node)];
    }
    const i = nearest(paths.length, 7, (k) => exists(k) || (state() === "after" && !data.differences) ? distance(x, y, onScreen(k)) : Infinity);
    if (i < 0) return [];
    if (data.differences) return data.differences.links[i]?.[1] ?? [links.id[i]];
    const equipment = links.equipment[i] || [];
    if (!isPipe[i] || isNew.has(i)) return [`${isPipe[i] ? "pipe" : links.action[i]} ${links.id[i]}`, ...equipment, ...userColumns(links.columns, i)];
    const changed = links.action[i] === "size" && links.before[i] !== links.after[i];
    return [`pipe ${links.id[i]}: ${links.action[i]}${links.project[i] ? `, project ${links.project[i]}` : ""}`, ...equipment,
      `diameter ${changed ? `${format(links.before[i])} \u2192 ` : ""}${format(links.after[i])} ${units.diameter}`,
      ...(links.product[i] ? [links.product[i]] : []),
      `length ${format(links.length[i])} ${units.length}`,
      ...(results ? [`highest velocity ${format(results.velocity[i])} ${units.velocity}`] : []),
      ...(links.cost[i] ? [`cost ${format(links.cost[i])} ${data.currency}`] : []),
      ...userColumns(links.columns, i)];
  }

  let grip = null;
  canvas.addEventListener("pointerdown", (event) => { grip = event; canvas.setPointerCapture(event.pointerId); });
  for (const name of ["pointerup", "pointercancel"]) canvas.addEventListener(name, () => { grip = null; });
  canvas.addEventListener("pointerleave", () => { tip.hidden = true; });
  canvas.addEventListener("pointermove", (event) => {
    if (grip) {
      view.x -= (event.clientX - grip.clientX) / scale;
      view.y += (event.clientY - grip.clientY) / scale;
      grip = event;
      redraw();
    }
    tip.textContent = grip ? "" : details(event.offsetX, event.offsetY).join("\n");
    tip.hidden = !tip.textContent;
    tip.style.left = `${Math.min(event.offsetX + 14, width - tip.offsetWidth)}px`;
    tip.style.top = `${Math.min(event.offsetY + 14, height - tip.offsetHeight)}px`;
  });
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    zoom(event.deltaY < 0 ? 1.25 : 0.8, event.offsetX, event.offsetY);
  }, { passive: false });
  byId("zoom-in").addEventListener("click", () => zoom(1.6));
  byId("zoom-out").addEventListener("click", () => zoom(1 / 1.6));
  byId("reset").addEventListener("click", () => { Object.assign(view, { zoom: 1, x: extent[0] / 2, y: extent[1] / 2 }); redraw(); });
  for (const id of ["layer", "state", "case"]) byId(id).addEventListener("change", restyle);
  byId("year")?.addEventListener("input", () => { byId("layer").value = "year"; byId("state").value = "after"; restyle(); });
  window.onresize = redraw;
  for (const row of document.querySelectorAll("[data-project]")) {
    row.querySelector("button").addEventListener("click", () => showProject(+row.dataset.project));
  }

  // Open on what the reader needs most: where it fails, or what changes in an existing network.
  const kept = links.action.filter((action) => action === "keep").length, worst = values();
  if (worst && worst.margin.some((margin) => margin < 0)) byId("layer").value = "margin";
  else if (kept > paths.length / 3 && links.cost.some(Boolean)) byId("layer").value = "action";
  // A long supply main would make the town tiny, so the first view shows most nodes and every project.
  const outlying = projects.size > 10 ? 0.1 : 0.02, drawn = works.flatMap((i) => paths[i]);
  const [across, up] = [0, 1].map((axis) => {
    const coordinates = sorted(nodes.xy.filter((_, k) => k % 2 === axis)), ends = [outlying, 1 - outlying];
    const shown = sorted([...ends.map((share) => coordinates[Math.round(share * (coordinates.length - 1))]), ...drawn.filter((_, k) => k % 2 === axis)]);
    return { middle: (shown[0] + shown.at(-1)) / 2, size: Math.max(shown.at(-1) - shown[0], 1) };
  });
  const shape = projects.size > 10 ? Math.min(Math.max(across.size / up.size, 1.1), 1.6) : 1.6;  // room for the numbers
  canvas.style.aspectRatio = shape;
  const closer = 0.9 * Math.max(extent[0] / shape, extent[1]) / Math.max(across.size / shape, up.size);
  if (closer > 1.4) Object.assign(view, { zoom: closer, x: across.middle, y: up.middle });
  Object.assign(view, earlier);
  if (layer) byId("layer").value = layer;
  restyle();
  return view;
}
