// Puts the parts of the map together, and shows a design.
// To show the next design in the same way, pass what this has returned as `earlier`.
function showMap(data, earlier, layer) {
  const MOST_SUGGESTIONS = 20, LINKS_AROUND = 25;  // the second is how many links a found item is shown with
  const model = new MapModel(data), map = new MapCanvas(model), index = new MapIndex(model), tip = byId("tip");
  const edges = earlier?.edges ?? classEdges(data);
  let isDrawDue = false;

  const draw = () => drawLabels(map, map.draw());
  function redraw() {
    if (!isDrawDue) requestAnimationFrame(() => { isDrawDue = false; draw(); });
    isDrawDue = true;
  }

  // Sets these controls, and applies all controls.
  function restyle(values = {}) {
    for (const [id, value] of Object.entries(values)) byId(id).value = value;
    model.readControls();
    map.restyle(layerStyle(model, edges));
    showLegend(model, map.style);
    tip.hidden = true;
    draw();
  }

  function showTip(item, [x, y]) {
    tip.textContent = !item ? "" : (item.link === undefined ? nodeDetails(model, item.node) : linkDetails(model, item.link)).join("\n");
    tip.hidden = !item;
    tip.style.left = "0";  // so that its width does not depend on where it last was
    tip.style.left = `${Math.max(Math.min(x + 14, map.width - tip.offsetWidth), 0)}px`;
    tip.style.top = `${y + 22 + tip.offsetHeight < map.height ? y + 22 : Math.max(y - 22 - tip.offsetHeight, 0)}px`;
  }

  // Centres a point, and zooms in until the links around it can be labelled.
  function centre([x, y]) {
    const distances = sorted(model.boxes.map((box) => Math.hypot((box[0] + box[2]) / 2 - x, (box[1] + box[3]) / 2 - y)));
    const reach = distances[Math.min(LINKS_AROUND, distances.length - 1)] || 1;
    map.frame([x - reach, y - reach, x + reach, y + reach], 1.4);
  }

  const show = {
    node(node) {
      model.chosen = { node };
      centre(model.point(node));
      restyle();
      showTip(model.chosen, map.nodeOnScreen(node));
    },
    link(link) {
      model.chosen = { link };
      centre(along(model.paths[link], 0.5));
      restyle(map.strokes[link] ? {} : { state: "after", layer: data.differences ? "differences" : "action" });
      showTip(model.chosen, along(map.linkOnScreen(link), 0.5));
    },
    project(project) {
      if (!model.projects.has(project)) return;
      model.chosen = { project };
      const box = boundsOf(model.projects.get(project).flatMap((i) => model.paths[i]));
      centre([(box[0] + box[2]) / 2, (box[1] + box[3]) / 2]);
      map.frame(box, 0.6, map.view.zoom);
      restyle({ layer: "action", state: "after" });
    },
    case(number) {
      model.chosen = null;
      restyle({ case: number, layer: model.layer === "velocity" ? "velocity" : "margin" });
      const { fire, outage } = model.loadCase, places = [...model.failingJunctions, ...(fire === undefined ? [] : [fire])];
      const coordinates = [...places.flatMap((k) => model.point(model.nodes.junctions[k])), ...(model.paths[outage] ?? [])];
      if (coordinates.length) centre(coordinates); else map.fit();
      if (coordinates.length) map.frame(boundsOf(coordinates), 0.8, map.view.zoom);
      draw();
    },
  };

  // A long supply main would make the town tiny. So the first view shows most nodes, every project and every failure.
  function firstView() {
    const outlying = model.projects.size > 10 ? 0.1 : 0.02;
    const [across, up] = [0, 1].map((axis) => sorted(model.nodes.xy.filter((_, k) => k % 2 === axis)));
    const most = [outlying, 1 - outlying].flatMap((share) => [across, up].map((list) => list[Math.round(share * (list.length - 1))]));
    const links = [...[...model.projects.values()].flat(), ...data.failingLinks, ...Object.keys(data.differences?.links ?? {})];
    const junctions = [...model.failingJunctions, ...(data.years?.short.flat() ?? [])].map((k) => model.nodes.junctions[k]);
    const nodes = [...junctions, ...Object.keys(data.differences?.nodes ?? {})];
    map.frame(boundsOf(most.concat(links.flatMap((i) => model.paths[i]), nodes.flatMap((node) => model.point(node)))), 0.9);
    if (map.view.zoom < 1.4) map.fit();
  }

  // Opens on what the reader needs most: where it fails, or what changes in an existing network.
  function firstLayer() {
    if (model.failingJunctions.length) return "margin";
    const kept = data.links.action.filter((action) => action === "keep").length;
    if (data.years) return "year";
    return kept > model.paths.length / 3 && data.links.cost.some(Boolean) ? "action" : "diameter";
  }

  function listSingleCases() {
    const group = Object.assign(document.createElement("optgroup"), { label: "Single cases" });
    model.cases.forEach(({ name }, number) => { if (number >= data.cases.length) group.append(new Option(name, number)); });
    if (group.children.length) byId("case").append(group);
  }

  function find(isFinal) {
    const field = byId("find"), matches = index.search(field.value, MOST_SUGGESTIONS);
    byId("find-list").replaceChildren(...matches.map((match) => new Option(match.label)));
    field.setCustomValidity(isFinal && field.value.trim() && !matches.length ? "No pipe, node or case has this name." : "");
    if (isFinal) field.reportValidity();
    if (matches.length && (isFinal || matches[0].label === field.value)) show[matches[0].kind](matches[0].number);
  }

  listenToGestures(map, redraw, (at, reach) => showTip(at && itemAt(map, ...at, reach), at ?? [0, 0]));
  const changeView = (change) => () => { change(); tip.hidden = true; redraw(); };
  byId("zoom-in").addEventListener("click", changeView(() => map.zoom(1.6)));
  byId("zoom-out").addEventListener("click", changeView(() => map.zoom(1 / 1.6)));
  byId("reset").addEventListener("click", changeView(() => { model.chosen = null; map.fit(); }));
  for (const id of ["layer", "state"]) byId(id).addEventListener("change", () => restyle());
  byId("case").addEventListener("change", ({ target }) => target.value < data.cases.length ? restyle() : show.case(+target.value));
  byId("year")?.addEventListener("input", () => restyle({ layer: "year", state: "after" }));
  byId("find").addEventListener("input", () => find(false));
  byId("find").addEventListener("keydown", (event) => { if (event.key === "Enter") find(true); });
  // This is a property and not a listener, so that the next design's map takes its place.
  document.onclick = (event) => {
    const { kind, number } = event.target.closest("[data-kind]")?.dataset ?? {};
    if (!kind) return;
    event.preventDefault();
    byId("map-figure").scrollIntoView({ block: "center" });
    show[kind](+number);
  };

  listSingleCases();
  index.linkAll(document.querySelector("main"));
  byId("layer").value = layer ?? firstLayer();
  model.readControls();
  showLegend(model, layerStyle(model, edges));  // its height decides that of the canvas
  if (earlier) Object.assign(map.view, earlier.view); else firstView();
  restyle();
  earlier?.observer.disconnect();
  const observer = new ResizeObserver(() => { if (map.isResized) draw(); });
  observer.observe(map.canvas);
  // No script runs once the page is laid out for paper, so the map is drawn in that size beforehand.
  const setForPaper = (isOn) => () => { byId("map-figure").classList.toggle("for-paper", isOn); draw(); };
  Object.assign(window, { onbeforeprint: setForPaper(true), onafterprint: setForPaper(false) });
  return { view: map.view, edges, observer, map };
}
