"use strict";

function sortBy(header) {
  const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of header.parentNode.cells) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const body = header.closest("table").tBodies[0];
  const rows = [...body.rows].sort((first, second) => {
    const [a, b] = [first, second].map((row) => row.cells[header.cellIndex]);
    if (!a.textContent || !b.textContent) return !a.textContent - !b.textContent; // Empty cells stay last.
    const difference = a.dataset.value - b.dataset.value;
    if (!Number.isNaN(difference)) return sign * difference;
    return sign * a.textContent.localeCompare(b.textContent, undefined, { numeric: true });
  });
  body.append(...rows);
}

function decoded(base64) {
  return Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));
}

function save(blob, name) {
  const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(blob), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

// A figure's picture is the one on the page. Other files are in the page too, gzipped.
async function download(button) {
  if ("picture" in button.dataset) {
    const [, type, content] = button.closest("figure").querySelector("img").src.match(/^data:image\/(\w+);base64,(.*)/);
    save(new Blob([decoded(content)]), button.dataset.picture + "." + type);
  } else {
    const packed = new Blob([decoded(JSON.parse(document.getElementById("files").textContent)[button.dataset.file])]);
    const content = await new Response(packed.stream().pipeThrough(new DecompressionStream("gzip"))).blob();
    save(content, button.dataset.file.split("/").pop());
  }
}

for (const button of document.querySelectorAll("table.sortable th button")) {
  button.addEventListener("click", () => sortBy(button.parentNode));
}
for (const button of document.querySelectorAll("button.download")) {
  button.addEventListener("click", () => download(button));
}
for (const image of document.querySelectorAll("figure > img")) {
  image.addEventListener("click", () => image.parentNode.classList.toggle("enlarged"));
}

// A link to a section unfolds it.
addEventListener("hashchange", () => {
  for (const fold of document.getElementById(location.hash.slice(1))?.children ?? []) {
    if (fold.matches("section > details:not(.table)")) fold.open = true;
  }
});

// Paper cannot unfold, so everything is unfolded while the page is printed.
let unfolded = [];
addEventListener("beforeprint", () => {
  unfolded = [...document.querySelectorAll("details:not([open])")];
  for (const fold of unfolded) fold.open = true;
});
addEventListener("afterprint", () => {
  for (const fold of unfolded) fold.open = false;
});
