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

function startSlider(figure) {
  const data = JSON.parse(figure.querySelector("script").textContent);
  const edges = Int8Array.from(atob(data.edges), (letter) => letter.charCodeAt(0));
  const size = data.regions.length;
  const canvas = figure.querySelector("canvas");
  const input = figure.querySelector("input");
  canvas.width = canvas.height = size;

  function correlation(row, column) {
    if (row === column) return 1;
    const [i, j] = [Math.min(row, column), Math.max(row, column)];
    return edges[(input.value * size * (size - 1)) / 2 + i * size - (i * (i + 1)) / 2 + j - i - 1] / 127;
  }

  function draw() {
    const image = new ImageData(size, size);
    for (let cell = 0; cell < size * size; cell++) {
      const r = correlation(Math.floor(cell / size), cell % size);
      const end = r < 0 ? [33, 102, 172] : [178, 24, 43];
      image.data.set([...end.map((level) => 255 + (level - 255) * Math.abs(r)), 255], 4 * cell);
    }
    canvas.getContext("2d").putImageData(image, 0, 0);
    figure.querySelector("output").textContent = "Frame " + data.frames[input.value];
  }

  canvas.addEventListener("pointermove", (event) => {
    const place = (offset, length) => Math.max(0, Math.min(size - 1, Math.floor((offset / length) * size)));
    const [row, column] = [place(event.offsetY, canvas.clientHeight), place(event.offsetX, canvas.clientWidth)];
    figure.querySelector(".pointed").textContent =
      data.regions[row] + " and " + data.regions[column] + ": r = " + correlation(row, column).toFixed(2);
  });
  input.addEventListener("input", draw);
  draw();
}

for (const button of document.querySelectorAll("table.sortable th button")) {
  button.addEventListener("click", () => sortBy(button.parentNode));
}
document.querySelectorAll(".slider").forEach(startSlider);
