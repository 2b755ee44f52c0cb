// Looks up IDs, and turns the IDs in the page's tables and sentences into links to the map.
// A node and a link may share an ID. So a column or another element says its kind in data-ids.
const KIND_OF_WORD = { node: "node", junction: "node", tank: "node", reservoir: "node", hydrant: "node", pipe: "link", pump: "link", valve: "link" };

class MapIndex {
  constructor(model) {
    const numbered = (names) => new Map(names.map((name, number) => [name, number]));
    this.model = model;
    this.numbers = { node: numbered(model.nodes.id), link: numbered(model.links.id), case: numbered(model.cases.length > 1 ? model.cases.map((each) => each.name) : []) };
  }

  label(kind, name) {
    const { data, links, isPipe } = this.model, number = this.numbers[kind].get(name);
    const noun = kind === "case" ? kind : kind === "node" ? data.sources[number] ?? "junction" : isPipe[number] ? "pipe" : links.action[number];
    return `${noun} ${name}`;
  }

  // Returns the items whose label contains the text. An exact match comes first.
  search(text, most) {
    const wanted = text.trim().toLowerCase(), exact = [], others = [];
    for (const [kind, numbers] of Object.entries(this.numbers)) {
      for (const [name, number] of wanted ? numbers : []) {
        const label = this.label(kind, name), match = { kind, number, label };
        if ([name, label].some((each) => each.toLowerCase() === wanted)) exact[name === text.trim() ? "unshift" : "push"](match);
        else if (others.length < most && label.toLowerCase().includes(wanted)) others.push(match);
      }
    }
    return [...exact, ...others];
  }

  linkAll(root) {
    for (const header of root.querySelectorAll("th[data-ids]")) {
      const columns = header.parentElement.cells.length;
      for (const row of header.closest("table").tBodies[0]?.rows ?? []) if (row.cells.length === columns) row.cells[header.cellIndex].dataset.ids = header.dataset.ids;
    }
    const walker = document.createTreeWalker(root, NodeFilter.SHOW_TEXT), texts = [];
    while (walker.nextNode()) texts.push(walker.currentNode);
    for (const text of texts) {
      const parent = text.parentElement;
      if (parent.closest("li, td, p") && !parent.closest("a, button, code, .n, .no-ids")) this.linkText(text, parent.closest("[data-ids]")?.dataset.ids);
    }
  }

  linkText(textNode, kind) {
    const text = textNode.data, parts = [];
    let end = 0;
    for (const { start, name, kind: itsKind } of this.numbers[kind]?.has(text) ? [{ start: 0, name: text, kind }] : this.idsIn(text, kind)) {
      const link = Object.assign(document.createElement("a"), { href: "#map-figure", textContent: name });
      Object.assign(link.dataset, { kind: itsKind, number: this.numbers[itsKind].get(name) });
      parts.push(text.slice(end, start), link);
      end = start + name.length;
    }
    if (parts.length) textNode.replaceWith(...parts, text.slice(end));
  }

  // An ID such as "12" or "North" counts only where a word such as "pipe" leads to it, as in "pipes 3, 4 and 12".
  * idsIn(text, kind) {
    let isExpected = Boolean(kind);
    for (const { 0: word, 1: quoted, index: start } of text.matchAll(/'([^']+)'|[^\s(]+/g)) {
      if (this.numbers.case.has(quoted)) yield { start: start + 1, name: quoted, kind: "case" };
      const bare = word.replace(/[.,;:)]+$/, ""), noun = bare.toLowerCase().replace(/s$/, "");
      const isPlainlyId = /\d/.test(bare) && /\p{L}/u.test(bare), isCount = /^ more\b/.test(text.substr(start + word.length, 6));
      const kinds = isPlainlyId ? [kind, "node", "link"] : isExpected && !isCount ? [kind] : [];
      const match = kinds.flatMap((each) => [word, bare].map((name) => ({ start, name, kind: each }))).find((each) => this.numbers[each.kind]?.has(each.name));
      if (match) yield match;
      const isNoun = !match && Object.hasOwn(KIND_OF_WORD, noun);
      if (isNoun) kind = KIND_OF_WORD[noun];
      const leadsToId = isNoun && (bare === word || word.endsWith(":"));
      const listGoesOn = match ? word.endsWith(",") || text.startsWith(" and ", start + word.length) : isExpected && word === "and";
      isExpected = Boolean(leadsToId || listGoesOn);
    }
  }
}
