// What the map knows: the network's geometry, and the results that its controls have chosen.
// A link or a node is its number in the design's network. A junction has its number in the model.
const byId = (id) => document.getElementById(id);
const format = (value) => value === null ? "none" : value.toLocaleString("en-US", { maximumFractionDigits: 2 });
const sorted = (list) => list.filter((value) => value !== null).sort((a, b) => a - b);

// Returns [left, bottom, right, top] for a list of coordinates x, y, x, y and so on.
function boundsOf(coordinates) {
  const box = [Infinity, Infinity, -Infinity, -Infinity];
  coordinates.forEach((value, k) => {
    box[k % 2] = Math.min(box[k % 2], value);
    box[2 + k % 2] = Math.max(box[2 + k % 2], value);
  });
  return box;
}

class MapModel {
  constructor(data) {
    const { links } = data;
    Object.assign(this, { data, links, nodes: data.nodes });
    this.paths = links.id.map((_, i) => [...this.point(links.start[i]), ...(links.vertices[i] || []), ...this.point(links.end[i])]);
    this.boxes = this.paths.map(boundsOf);
    this.extent = boundsOf([1, 1, ...this.boxes.flat()]).slice(2);
    this.isPipe = links.action.map((action) => action !== "pump" && action !== "valve");
    this.isNew = new Set(links.isNew);
    this.junctionOf = new Map(data.nodes.junctions.map((node, junction) => [node, junction]));
    this.projects = new Map();  // the links of each project, the longest first
    const works = links.id.map((_, i) => i).filter((i) => links.project[i]);
    for (const i of works.sort((a, b) => links.project[a] - links.project[b] || links.length[b] - links.length[a])) {
      if (!this.projects.has(links.project[i])) this.projects.set(links.project[i], []);
      this.projects.get(links.project[i]).push(i);
    }
    this.cases = [...data.cases, ...data.singleCases.map((single) => ({ ...single, name: data.caseNames[single.number] }))];
    this.chosen = null;  // what the reader has looked up: { node }, { link } or { project }
    this.readControls();
  }

  readControls() {
    this.layer = byId("layer").value;
    this.state = byId("state").value;  // "before" or "after" the works
    this.stage = +byId("year")?.value;
    this.loadCase = this.cases[byId("case").value];
    const results = this.loadCase?.[this.state];
    this.results = results?.junctions ? this.filledOut(results) : results;
  }

  // A single case has results only for some junctions and links. The others get undefined.
  filledOut(partial) {
    const spread = (places, values = []) => places.reduce((all, place, k) => { all[place] = values[k]; return all; }, []);
    const [margin, pressure, time] = ["margin", "pressure", "time"].map((key) => spread(partial.junctions, partial[key]));
    return { margin, pressure, time, velocity: spread(partial.links, partial.velocity), others: partial.others,
      atMaximum: partial.atMaximum?.map((k) => partial.junctions[k]), case: spread(partial.junctions, partial.junctions.map(() => this.loadCase.number)) };
  }

  point(node) { return [this.nodes.xy[2 * node], this.nodes.xy[2 * node + 1]]; }

  get failingJunctions() { return (this.results?.margin ?? []).flatMap((margin, junction) => margin < 0 ? [junction] : []); }

  get sweep() {
    const name = this.loadCase?.name ?? "";
    return this.data.fires.find((fire) => name === fire.name || name.startsWith(`${fire.name} at `)) ?? this.data.fires[0];
  }

  hydrant(junction, sweep = this.sweep) {
    const flows = sweep?.hydrants[junction];
    return flows && { required: flows[0], available: flows[this.state === "after" ? 2 : 1] };
  }

  // Whether a link's work comes after the year that is shown.
  isLater(i) { return this.layer === "year" && this.data.years.built[i] > this.data.years.stages[this.stage]; }

  exists(i) {
    const action = this.links.action[i], isAdded = action === "duplicate" || this.isNew.has(i);
    if (this.data.differences) return action !== "duplicate";
    if (this.isLater(i)) return !isAdded && Boolean(this.links.before[i]);
    return this.state === "after" ? action !== "omit" : !isAdded;
  }
}
