// Writes the numbers of the projects and the IDs. A label that would touch an earlier one is left out.
const LEAST_BADGES = 5, PIXELS_PER_BADGE = 10000, PIXELS_PER_LINK = 5000;  // the room that each needs; IDs appear once there is that much

function drawLabels(map, shown) {
  const { model, pen, width, height } = map, taken = [], { chosen } = model;
  const isFree = ([left, top, right, bottom]) => left > 0 && top > 0 && right < width && bottom < height
    && !taken.some((box) => box[0] < right && left < box[2] && box[1] < bottom && top < box[3]);
  Object.assign(pen, { textAlign: "center", textBaseline: "middle" });

  function writeId(text, [x, y], colour, font) {
    pen.font = font;
    const half = pen.measureText(text).width / 2 + 2;
    const boxes = [[1, -1], [-1, -1], [1, 1], [-1, 1]].map(([right, down]) => [x + right * (half + 4), y + 11 * down])
      .map(([across, middle]) => [across - half, middle - 7, across + half, middle + 7]);
    const box = boxes.find(isFree);
    if (!box) return;
    taken.push(box);
    Object.assign(pen, { fillStyle: colour, strokeStyle: "#fff", lineWidth: 3 });
    pen.strokeText(text, box[0] + half, box[1] + 7);
    pen.fillText(text, box[0] + half, box[1] + 7);
  }
  const writeNode = (node, font = "12px sans-serif") => writeId(model.nodes.id[node], map.nodeOnScreen(node), INK, font);
  const writeLink = (i, font = "italic 12px sans-serif") => writeId(model.links.id[i], along(map.linkOnScreen(i), 0.5), "#00639c", font);

  // A number stands beside its project's longest pipe, where it hides the fewest works.
  function writeProject(number, works) {
    const at = model.projects.get(number).map((i) => along(map.linkOnScreen(i), 0.5)).find(([x, y]) => x > 0 && y > 0 && x < width && y < height);
    if (!at || model.isLater(model.projects.get(number)[0])) return false;
    const half = 10 + 3 * (number > 99), near = works.filter(([x, y]) => Math.hypot(x - at[0], y - at[1]) < 70);
    const spots = Array.from({ length: 36 }, (_, k) => {
      const reach = 22 + 13 * Math.floor(k / 12), angle = (k - 1.5) * Math.PI / 6;
      const [x, y] = [at[0] + reach * Math.cos(angle), at[1] + reach * Math.sin(angle)];
      const hidden = near.filter((dot) => Math.hypot(dot[0] - x, dot[1] - y) < 15).length;
      return { x, y, box: [x - half - 1, y - 11, x + half + 1, y + 11], penalty: 2 * hidden + reach / 11 };
    }).filter((spot) => isFree(spot.box));
    if (!spots.length) return false;
    const { x, y, box } = spots.reduce((best, other) => other.penalty < best.penalty ? other : best);
    taken.push(box);
    Object.assign(pen, { font: "bold 12px sans-serif", lineWidth: 1.2, strokeStyle: INK });
    pen.stroke(new Path2D(`M ${at[0]} ${at[1]} L ${x} ${y}`));
    pen.beginPath();
    pen.ellipse(x, y, half, 10, 0, 0, 7);
    Object.assign(pen, { fillStyle: number === chosen?.project ? HIGHLIGHT : "#fff" }).fill();
    pen.stroke();
    Object.assign(pen, { fillStyle: INK }).fillText(number, x, y + 0.5);
    return true;
  }

  if (chosen?.node !== undefined) writeNode(chosen.node, "bold 13px sans-serif");
  if (chosen?.link !== undefined) writeLink(chosen.link, "bold italic 13px sans-serif");
  if (model.state === "after") {
    const works = shown.filter((i) => model.links.project[i]).flatMap((i) => [0.1, 0.5, 0.9].map((share) => along(map.linkOnScreen(i), share)));
    const [across, up] = model.extent.map((size) => size * map.scale);
    let room = Math.max(Math.min(across, width) * Math.min(up, height) / PIXELS_PER_BADGE, LEAST_BADGES);
    for (const number of new Set([chosen?.project, ...model.projects.keys()])) if (number && room >= 1 && writeProject(number, works)) room -= 1;
  }
  if (shown.length * PIXELS_PER_LINK > width * height) return;
  const drawn = shown.filter((i) => map.strokes[i]);
  for (const node of new Set(drawn.flatMap((i) => [model.links.start[i], model.links.end[i]]))) if (node !== chosen?.node) writeNode(node);
  for (const i of drawn) if (i !== chosen?.link) writeLink(i);
}
