const body = document.querySelector("tbody");
const heads = [...document.querySelectorAll("thead th")];
const sectionOf = (row) => document.querySelector(row.querySelector("a").hash);

document.querySelector("input").addEventListener("input", (event) => {
  const wanted = event.target.value.toLowerCase();
  for (const row of body.rows) {
    row.hidden = !row.cells[0].textContent.toLowerCase().includes(wanted);
    sectionOf(row).hidden = row.hidden;
  }
});

function compare(first, second) {
  if (first.dataset.value === undefined) {
    return first.textContent.localeCompare(second.textContent);
  }
  return first.dataset.value - second.dataset.value;
}

for (const button of document.querySelectorAll("thead button")) {
  button.addEventListener("click", () => {
    const head = button.parentElement;
    const column = head.cellIndex;
    const before = head.getAttribute("aria-sort");
    const rises = before ? before === "descending" : column === 0;
    const rows = [...body.rows];
    rows.sort((a, b) => (rises ? 1 : -1) * compare(a.cells[column], b.cells[column]));
    body.append(...rows);
    heads.forEach((other) => other.removeAttribute("aria-sort"));
    head.setAttribute("aria-sort", rises ? "ascending" : "descending");
  });
}
