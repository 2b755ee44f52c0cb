// Opens the folded parts of the page: for the reader on request, and always for paper.
{
  const folded = () => [...document.querySelectorAll("details:not([open])")];
  const setOpen = (parts, open) => parts.forEach((part) => { part.open = open; });
  let openedForPaper = [];
  document.getElementById("open-all")?.addEventListener("click", () => setOpen(folded(), true));
  window.addEventListener("beforeprint", () => setOpen(openedForPaper = folded(), true));
  window.addEventListener("afterprint", () => setOpen(openedForPaper, false));
}
