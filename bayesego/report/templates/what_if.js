
"use strict";
// Looks predictions up in the grid that what_if.py made. Users' text is only ever set as text.
(() => {
  const section = document.getElementById("sliders");
  const data = JSON.parse(section.dataset.grid);
  const bytes = new DataView(Uint8Array.from(atob(data.table), (c) => c.charCodeAt(0)).buffer);
  const sliders = [...section.querySelectorAll("input")];
  const strides = data.stops.map((_, j) => data.stops.slice(j + 1).reduce((n, s) => n * s.length, 1));
  const [MEAN, LOW, HIGH, DOUBTFUL] = [0, 1, 2, 3];
  const stored = (cell, k) => bytes.getFloat32(4 * (4 * cell + k), true);
  const value = (cell, k) => data.origin + data.unit * stored(cell, k);
  const scaled = (y) => (data.least === null ? y : Math.log(Math.max(y, data.least)));
  const shown = (y) => String(Number(y.toPrecision(data.digits)));

  function update() {
    const cell = sliders.reduce((sum, slider, j) => sum + strides[j] * slider.valueAsNumber, 0);
    const cuts = sliders.map((slider, j) =>
      data.stops[j].map((_, i) => cell + strides[j] * (i - slider.valueAsNumber)));
    const ends = cuts.flat().flatMap((c) => [scaled(value(c, LOW)), scaled(value(c, HIGH))]);
    const [bottom, top] = [Math.min(...ends), Math.max(...ends)];
    const height = (c, k) => 57 - (54 * (scaled(value(c, k)) - bottom)) / (top - bottom || 1);
    sliders.forEach((slider, j) => {
      const row = slider.closest(".slider"), at = slider.valueAsNumber;
      const x = (i) => (200 * i) / Math.max(cuts[j].length - 1, 1);
      const line = (k) => cuts[j].map((c, i) => `${x(i)},${height(c, k)}`);
      row.querySelector("polygon").setAttribute("points", [...line(LOW), ...line(HIGH).reverse()]);
      row.querySelector("polyline").setAttribute("points", line(MEAN));
      row.querySelector("path").setAttribute("d", `M${x(at)} 0V60`);
      row.querySelector("output").textContent = data.stops[j][at];
      slider.setAttribute("aria-valuetext", data.stops[j][at]);
    });
    [MEAN, LOW, HIGH].forEach((k) => {
      section.querySelectorAll(".answer output")[k].textContent = shown(value(cell, k));
    });
    section.querySelectorAll(".doubt").forEach((warning, bit) => {
      warning.hidden = !(stored(cell, DOUBTFUL) & (1 << bit));
    });
  }

  section.addEventListener("input", update);
  section.classList.add("live");
  update();
})();
