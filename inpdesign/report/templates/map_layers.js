// The colours of each layer. A layer has a title, a colour for each link, and the keys of its legend.
// It may colour the junctions by a `spare` value, and may list `failing` junctions to mark as failing.
const VIRIDIS = ["#b5c400", "#6cc24a", "#2fb07c", "#20938c", "#2c728e", "#3b528b", "#472d7b", "#2a0040"];
const SPARE = ["#e69f00", "#9ecae1", "#4292c6", "#08519c", "#08204b"], FAILING = "#c1272d", GREY = "#b9c0c7", INK = "#1d2730", SOFT = "#55616c";
const BY_DESIGN = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#8c510a", "#6a3d9a"];
const MOST_SIZE_COLOURS = 16;  // more could not be told apart, so sizes then share a colour

const classOf = (value, edges) => edges.filter((edge) => value >= edge).length;

// Returns colour number k of so many, which are spread evenly from light to dark.
function rampColour(k, count) {
  const place = count < 2 ? 4 : k * (VIRIDIS.length - 1) / (count - 1), low = Math.min(Math.floor(place), VIRIDIS.length - 2);
  const part = (colour, at) => parseInt(VIRIDIS[colour].slice(at, at + 2), 16);
  const mixed = [1, 3, 5].map((at) => Math.round(part(low, at) + (place - low) * (part(low + 1, at) - part(low, at))));
  return `#${mixed.map((value) => value.toString(16).padStart(2, "0")).join("")}`;
}

// Returns round limits between the colour classes. They hold for every case, before and after the works.
function classEdges(data) {
  const edges = (key, count) => {
    const list = sorted((data.cases[0]?.after ?? data.cases[0]?.before)?.[key] ?? []);
    const top = Math.max(list[Math.floor(0.95 * (list.length - 1))] || 0, 0.05) / count;
    const power = 10 ** Math.floor(Math.log10(top)), step = power * [1, 2, 2.5, 5, 10].find((k) => k * power >= top);
    return Array.from({ length: count - 1 }, (_, k) => +((k + 1) * step).toPrecision(4));
  };
  const wide = edges("margin", 4);
  return { velocity: edges("velocity", 6), margin: [+(wide[0] / 5).toPrecision(3), ...wide] };
}

function layerStyle(model, edgesOf) {
  const { data, links, results, state } = model, { units } = data;
  const ranges = (edges, first) => [`${first}${format(edges[0])}`,
    ...edges.map((edge, k) => k + 1 < edges.length ? `${format(edge)} to ${format(edges[k + 1])}` : `${format(edge)} or more`)];
  const withFailing = (keys, failing) => failing.length ? [...keys, ["outside its pressure limits", FAILING, "dot"]] : keys;
  const [otherMargin, otherVelocity] = results?.others ?? [null, null];
  return {
    differences() {
      const { classes, links: marked, nodes: ringed } = data.differences;
      const colours = [...BY_DESIGN.slice(0, classes.length - 2), INK, "#7d8790"];
      const used = new Set([...Object.values(marked), ...Object.values(ringed)].map(([k]) => k));
      return { title: "Works", link: (i) => i in marked ? colours[marked[i][0]] : GREY,
        rings: Object.entries(ringed).map(([node, [k]]) => [node, colours[k]]),
        keys: classes.map((label, k) => [label, colours[k]]).filter((_, k) => used.has(k)) };
    },
    year() {
      const { stages, built } = data.years, failing = data.years.short[model.stage];
      const colour = (year) => rampColour(stages.indexOf(year), stages.length);
      return { title: `Works up to ${stages[model.stage]}`, link: (i) => i in built && !model.isLater(i) ? colour(built[i]) : GREY, failing,
        keys: withFailing(stages.slice(0, model.stage + 1).map((year) => [`built in ${year}`, colour(year)]), failing) };
    },
    action() {
      const used = Object.keys(data.actionColours).filter((action) => state === "after" ? links.action.includes(action) : action === "keep");
      const failing = model.failingJunctions;
      return { title: "Action", link: (i) => data.actionColours[state === "after" ? links.action[i] : "keep"], failing,
        keys: withFailing(used.map((action) => [action, data.actionColours[action]]), failing) };
    },
    diameter() {
      const count = Math.min(data.sizes.length, MOST_SIZE_COLOURS), classes = Array.from({ length: count }, () => []);
      const rank = new Map(data.sizes.map((size, k) => [size, Math.floor(k * count / data.sizes.length)]));
      const shown = new Set(links[state].filter((_, i) => model.isPipe[i] && model.exists(i)));
      for (const [size, k] of rank) if (shown.has(size)) classes[k].push(size);
      const label = (group) => group.length > 1 ? `${format(group[0])} to ${format(group.at(-1))}` : format(group[0]);
      const colours = classes.map((_, k) => rampColour(k, count));
      return { title: `${Object.keys(links.product).length ? "Bore" : "Diameter"} (${units.diameter})`, link: (i) => colours[rank.get(links[state][i])] ?? GREY,
        keys: classes.flatMap((group, k) => group.length ? [[label(group), colours[k]]] : []) };
    },
    rating() {
      const ratings = sorted([...new Set(links.rating)]), colour = (rating) => rating === null ? GREY : rampColour(ratings.indexOf(rating), ratings.length);
      return { title: `Rated pressure (${units.pressure})`, link: (i) => colour(state === "after" ? links.rating[i] : null),
        keys: ratings.map((rating) => [format(Math.round(rating)), colour(rating)]) };
    },
    velocity() {
      const edges = edgesOf.velocity, keys = ranges(edges, "under ").map((label, k) => [label, rampColour(k, edges.length + 1)]);
      return { title: `Highest velocity (${units.velocity})`, link: (i) => results?.velocity[i] === undefined ? GREY : keys[classOf(results.velocity[i], edges)][1],
        keys: otherVelocity === null ? keys : [...keys, [`at most ${format(otherVelocity)}`, GREY]], byCase: true };
    },
    margin() {
      const edges = edgesOf.margin, rest = otherMargin < 0 ? "only the worst are drawn, and more fail" : `no dot: at least ${format(otherMargin)}`;
      const others = otherMargin === null ? [] : [[rest, "transparent"]];
      return { title: `Margin to the nearest pressure limit (${units.pressure})`, link: () => GREY, byCase: true,
        spare: results && ((junction) => results.margin[junction] ?? null), edges,
        keys: [["too low or too high (ringed)", FAILING], ...ranges(edges, "0 to ").map((label, k) => [label, SPARE[k]]), ...others] };
    },
    fire() {
      const labels = ["100 to 110%", "110 to 150%", "150 to 200%", "200 to 300%", "more"], { sweep } = model;
      const spare = (junction) => {
        const flows = model.hydrant(junction, sweep);
        return flows ? (flows.available ?? Infinity) / flows.required - 1 : null;
      };
      return { title: `Available fire flow as a share of the required flow in ${sweep.name}`, link: () => GREY, spare, edges: [0.1, 0.5, 1, 2],
        keys: [["under 100% (ringed)", FAILING], ...labels.map((label, k) => [label, SPARE[k]])] };
    },
  }[model.layer]();
}

function showLegend(model, style) {
  const title = document.createElement("b"), inCase = style.byCase && model.cases.length > 1 ? `, ${model.loadCase.name}` : "";
  const unsolved = style.byCase && !model.results ? " EPANET gives no results." : "";
  title.textContent = `${style.title}, ${byId("state").selectedOptions[0].text}${inCase}:${unsolved}`;
  byId("legend").replaceChildren(title, ...(unsolved ? [] : style.keys).map(([label, colour, dot]) => {
    const key = document.createElement("span"), swatch = document.createElement("i");
    swatch.style.color = colour;
    if (style.spare || dot) swatch.className = "dot";
    key.append(swatch, label);
    return key;
  }));
}
