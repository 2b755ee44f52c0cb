// Finds what lies at a point of the map, and gives the lines of its tooltip.
function itemAt(map, x, y, reach) {
  const { model } = map, shown = map.visibleLinks.filter((i) => map.strokes[i]);
  const nearest = (items, distanceOf) => items.reduce((best, item) => {
    const distance = distanceOf(item);
    return distance < best.distance ? { item, distance } : best;
  }, { distance: reach }).item;
  const toNode = (node) => { const at = map.nodeOnScreen(node); return Math.hypot(at[0] - x, at[1] - y); };
  const toLink = (i) => {
    const path = map.linkOnScreen(i);
    let least = Infinity;
    for (let k = 2; k < path.length; k += 2) {
      const dx = path[k] - path[k - 2], dy = path[k + 1] - path[k - 1], px = x - path[k - 2], py = y - path[k - 1];
      const share = Math.min(Math.max((px * dx + py * dy) / (dx * dx + dy * dy || 1), 0), 1);
      least = Math.min(least, Math.hypot(px - share * dx, py - share * dy));
    }
    return least;
  };
  // A failing junction is drawn on top of its neighbours, so it comes first here too.
  const failing = map.dots.filter(([, colour]) => colour === FAILING).map(([k]) => model.nodes.junctions[k]);
  const node = nearest(failing, toNode) ?? nearest(shown.flatMap((i) => [model.links.start[i], model.links.end[i]]), toNode);
  if (node !== undefined) return { node };
  const link = nearest(shown, toLink);
  return link === undefined ? null : { link };
}

const userColumns = (columns, i) => Object.entries(columns).filter(([, cells]) => cells[i]).map(([header, cells]) => `${header}: ${cells[i]}`);

function nodeDetails(model, node) {
  const { data, results } = model, { units } = data, junction = model.junctionOf.get(node);
  if (data.differences?.nodes[node]) return data.differences.nodes[node][1];
  const lines = [`${data.sources[node] || "junction"} ${model.nodes.id[node]}`], margin = results?.margin[junction];
  if (margin !== undefined) {  // the figures are those of the case and the time at which it is nearest to a limit
    const name = data.caseNames[results.case[junction]], time = data.times[results.time?.[junction]];
    const when = `${name ? ` in case '${name}'` : ""}${time ? ` at ${time}` : ""}`, pressure = results.pressure[junction];
    const atMaximum = Boolean(results.atMaximum?.includes(junction)), side = (margin < 0) === atMaximum ? "above" : "below";
    lines.push(pressure === null ? `cut off${when}` : `pressure ${format(pressure)} ${units.pressure}${when}`);
    if (pressure !== null) lines.push(`margin ${format(margin)} ${units.pressure}: ${side} its ${atMaximum ? "maximum" : "minimum"}`);
  } else if (junction !== undefined && results?.others[0] != null) {
    lines.push(results.others[0] < 0 ? "not among the worst in this case, but it may fail" : `margin at least ${format(results.others[0])} ${units.pressure} in this case`);
  }
  const flows = model.hydrant(junction);
  if (flows) lines.push(`fire flow ${flows.available === null ? "unlimited" : format(flows.available)} of ${format(flows.required)} ${units.flow}`);
  return [...lines, ...userColumns(model.nodes.columns, node)];
}

function linkDetails(model, i) {
  const { data, links, results } = model, { units } = data, hasWorks = model.state === "after" && !model.isLater(i);
  if (data.differences) return data.differences.links[i]?.[1] ?? [links.id[i]];
  const equipment = hasWorks ? links.equipment[i] ?? [] : [], columns = userColumns(links.columns, i);
  if (!model.isPipe[i] || model.isNew.has(i)) return [`${model.isPipe[i] ? "pipe" : links.action[i]} ${links.id[i]}`, ...equipment, ...columns];
  const velocity = results?.velocity[i];
  const figures = [`length ${format(links.length[i])} ${units.length}`,
    ...(velocity === undefined || model.isLater(i) ? [] : [`highest velocity ${format(velocity)} ${units.velocity}`])];
  if (!hasWorks) return [`pipe ${links.id[i]}`, `diameter ${format(links.before[i])} ${units.diameter}`, ...figures, ...columns];
  const isResized = links.action[i] === "size" && links.before[i] !== links.after[i];
  return [`pipe ${links.id[i]}: ${links.action[i]}${links.project[i] ? `, project ${links.project[i]}` : ""}`, ...equipment,
    `diameter ${isResized ? `${format(links.before[i])} \u2192 ` : ""}${format(links.after[i])} ${units.diameter}`,
    ...(links.product[i] ? [links.product[i]] : []), ...figures,
    ...(links.cost[i] ? [`cost ${format(links.cost[i])} ${data.currency}`] : []), ...columns];
}
