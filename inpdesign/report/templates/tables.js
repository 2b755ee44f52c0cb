// Lets the reader sort a table by a column, and keep only the rows that contain some words.
// Totals and other rows that sum up stay at the end. On paper, all rows are shown.
for (const table of document.querySelectorAll("table.sortable")) {
  const LEAST_TO_FILTER = 8;
  const headers = [...table.tHead.rows[0].cells], all = [...table.tBodies[0]?.rows ?? []];
  const rows = all.filter((row) => row.cells.length === headers.length && !row.matches(".total, .rest"));
  if (rows.length < 2) continue;
  const end = all[all.indexOf(rows.at(-1)) + 1] ?? null;
  const byText = new Intl.Collator(undefined, { numeric: true });  // P2 comes before P10

  headers.forEach((header, column) => {
    if (!header.textContent) return;
    // Chromium leaves a real <button> empty where it repeats the header on a printed page.
    const button = Object.assign(document.createElement("span"), { className: "sort", role: "button", tabIndex: 0 });
    button.append(...header.childNodes);
    header.append(button);
    button.addEventListener("keydown", (event) => {
      if (event.key !== "Enter" && event.key !== " ") return;
      event.preventDefault();
      button.click();
    });
    button.addEventListener("click", () => {
      const isNumber = header.matches(".n"), was = header.getAttribute("aria-sort");
      const sign = (was ? was === "descending" : !isNumber) ? 1 : -1;  // the largest number comes first
      const text = (row) => row.cells[column].textContent, number = (row) => parseFloat(text(row).replaceAll(",", ""));
      const byNumber = (a, b) => isNaN(a) - isNaN(b) || sign * (a - b) || 0;
      rows.sort((a, b) => isNumber ? byNumber(number(a), number(b)) : sign * byText.compare(text(a), text(b)));
      for (const row of rows) table.tBodies[0].insertBefore(row, end);
      for (const other of headers) other.removeAttribute("aria-sort");
      header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    });
  });

  if (rows.length < LEAST_TO_FILTER) continue;
  const field = Object.assign(document.createElement("input"), { type: "search", placeholder: "Filter the rows", ariaLabel: "Filter the rows" });
  const count = Object.assign(document.createElement("span"), { className: "note" });
  const bar = Object.assign(document.createElement("div"), { className: "filter controls" });
  bar.append(field, count);
  (table.closest(".scroll") ?? table).before(bar);
  field.addEventListener("input", () => {
    const words = field.value.toLowerCase().split(/\s+/).filter(Boolean);
    for (const row of rows) {
      const text = [...row.cells].map((cell) => cell.textContent).join(" ").toLowerCase();
      row.hidden = !words.every((word) => text.includes(word));
    }
    const note = table.querySelector(".total") ? " The total is that of all rows." : "";
    count.textContent = words.length ? `${rows.filter((row) => !row.hidden).length} of ${rows.length} rows.${note}` : "";
  });
}
