(() => {
  const { designs, files, first, firstLayer } = JSON.parse(byId("curve-data").textContent);
  const capital = (text) => text[0].toUpperCase() + text.slice(1);
  let picked = null, shown = null, layer = firstLayer;

  // Each design after the first is stored as its differences from the first. This restores it.
  function whole(base, changes) {
    if (changes === null || typeof changes !== "object" || base === null || typeof base !== "object") return changes;
    if (Array.isArray(changes)) return changes.length === 1 && base.length === 1 ? [whole(base[0], changes[0])] : changes;
    if (Array.isArray(base)) return [...base.slice(0, changes["^same"]), ...changes["^rest"]];
    return Object.fromEntries(Object.entries(changes).map(([key, value]) => [key, whole(base[key] ?? null, value)]));
  }

  function element(tag, content, className = "") {
    const made = Object.assign(document.createElement(tag), { className });
    made.append(...content);
    return made;
  }

  function pick(number) {
    if (!(number in designs)) return;
    const design = number ? whole(designs[0], designs[number]) : designs[0];
    picked = number;
    for (const control of document.querySelectorAll("[data-design]")) control.classList.toggle("picked", +control.dataset.design === number);
    byId("picked").textContent = capital(document.querySelector("circle.picked").textContent);
    byId("changes").textContent = design.changes === "nothing" ? "Nothing changes" : design.changes;
    Object.assign(byId("file"), { href: files[number], textContent: files[number] });
    byId("works").replaceChildren(...design.works.map((row) => element("tr", row.map((cell, k) => element("td", [cell], k > 2 ? "n" : "")))));
    byId("more-works").textContent = design.moreWorks ? `And ${design.moreWorks} cheaper works.` : "";
    byId("limits-title").textContent = design.failures.length ? "What still fails, the worst case first" : "Nothing fails. The tightest limits:";
    const lines = design.failures.length ? design.failures : design.tightest;
    const more = design.moreFailures ? [`and ${design.moreFailures} more`] : [];
    byId("failures").replaceChildren(...[...lines, ...more].map((line) => element("li", [`${capital(line)}.`])));
    byId("map-place").replaceChildren(byId("map-parts").content.cloneNode(true));
    byId("layer").addEventListener("change", (event) => { layer = event.target.value; });
    shown = showMap(design.map, shown, layer);
  }

  for (const control of document.querySelectorAll("[data-design]")) {
    control.addEventListener("click", () => pick(+control.dataset.design));
    control.addEventListener("keydown", (event) => { if (event.key === "Enter") pick(+control.dataset.design); });
  }
  document.addEventListener("keydown", (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (!step || ["SELECT", "INPUT"].includes(event.target.tagName)) return;
    pick(picked + step);
    document.querySelector("circle.picked").focus({ preventScroll: true });
  });
  pick(first);
})();
