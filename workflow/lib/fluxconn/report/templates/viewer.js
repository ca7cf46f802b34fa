// The viewer of networks over time. Its data are described in viewer.py.
function startViewer(figure) {
  const data = JSON.parse(figure.querySelector("script").textContent);
  const [canvas, slider, choice, mark] = ["canvas", "input", "select", ".mark"].map((part) => figure.querySelector(part));
  const size = data.regions.length;
  canvas.width = canvas.height = size;

  let run, codes;
  let cell = null;
  let pinned = false;

  function valueAt(row, column) {
    const [i, j] = [Math.min(row, column), Math.max(row, column)];
    const edge = i * size - (i * (i + 1)) / 2 + j - i - 1;
    return data.values[codes[(slider.value * size * (size - 1)) / 2 + edge]];
  }

  function draw() {
    const image = new ImageData(size, size);
    for (let place = 0; place < size * size; place++) {
      if (place % (size + 1) === 0) continue; // The diagonal stays blank.
      const value = valueAt(Math.floor(place / size), place % size);
      const strength = Math.min(Math.abs(value) / data.limit, 1);
      const fullColour = value < 0 ? [33, 102, 172] : [178, 24, 43];
      image.data.set([...fullColour.map((level) => 255 + (level - 255) * strength), 255], 4 * place);
    }
    canvas.getContext("2d").putImageData(image, 0, 0);
    figure.querySelector("output").textContent = run.steps[slider.value];
    if (cell) show(cell);
  }

  function withinMatrix(place) {
    return place.map((index) => Math.max(0, Math.min(size - 1, Math.floor(index))));
  }

  function show(place) {
    cell = withinMatrix(place);
    const [row, column] = cell;
    let text = data.regions[row];
    if (row !== column) text += " and " + data.regions[column] + ": " + Number(valueAt(row, column).toPrecision(2));
    figure.querySelector(".pointed").textContent = text;
    const percent = (cells) => (100 * cells) / size + "%";
    Object.assign(mark.style, { top: percent(row), left: percent(column), width: percent(1), height: percent(1) });
    mark.hidden = false;
    mark.classList.toggle("pinned", pinned);
  }

  function cellUnder(event) {
    return withinMatrix([event.offsetY, event.offsetX].map((offset) => (offset / canvas.clientWidth) * size));
  }

  function chooseRun() {
    run = data.runs[choice.selectedIndex];
    codes = decoded(run.edges);
    slider.max = run.steps.length - 1;
    draw();
  }

  canvas.addEventListener("pointermove", (event) => {
    if (!pinned) show(cellUnder(event));
  });
  // A second click on the pinned cell frees it.
  canvas.addEventListener("click", (event) => {
    pinned = !(pinned && String(cellUnder(event)) === String(cell));
    show(cellUnder(event));
  });
  canvas.addEventListener("keydown", (event) => {
    const step = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] }[event.key];
    if (!step) return;
    event.preventDefault();
    const [row, column] = cell ?? [0, 1];
    show([row + step[0], column + step[1]]);
  });
  slider.addEventListener("input", draw);
  choice.addEventListener("change", chooseRun);
  chooseRun();
}

document.querySelectorAll(".slider").forEach(startViewer);
