// Line charts in SVG. The style sheet colours them, so they follow the page's theme.

/** @typedef {[number, number][]} Points */
/** @typedef {{ ticks: [number, string][], share: (value: number) => number }} Axis */

/** Round ticks from 0 to at least `most`. @param {number} most */
function roundTicks(most) {
  const decade = 10 ** Math.floor(Math.log10(most / 4));
  const gap = decade * ([1, 2, 5].find((factor) => 4 * factor * decade >= most) ?? 10);
  const length = Math.ceil(most / gap - 1e-9) + 1;
  return Array.from({ length }, (_, i) => Number((i * gap).toPrecision(3)));
}

/** @param {number} most @returns {Axis} */
function linearAxis(most) {
  const ticks = roundTicks(most).filter((tick) => tick <= most);
  return { ticks: ticks.map((tick) => [tick, `${tick}`]), share: (value) => value / most };
}

/** A linear axis that ends on a tick. @param {number} most */
function roundedAxis(most) {
  return linearAxis(Math.max(...roundTicks(most)));
}

/** With a tick at each power of ten. @param {number} least @param {number} most @returns {Axis} */
function logAxis(least, most) {
  const [low, high] = [Math.log10(least), Math.log10(most)];
  /** @type {Axis["ticks"]} */
  const ticks = [];
  for (let power = Math.ceil(low); power <= high; power++) {
    const raised = [...`${power}`].map((sign) => "⁰¹²³⁴⁵⁶⁷⁸⁹"[Number(sign)] ?? "⁻").join("");
    ticks.push([10 ** power, `10${raised}`]);
  }
  return { ticks, share: (value) => (Math.log10(value) - low) / (high - low) };
}

/** Hold each value until the next point. @param {Points} points @returns {Points} */
function staircase(points) {
  return points.flatMap(([x, y], i) => [
    [x, y],
    [points[i + 1]?.[0] ?? x, y],
  ]);
}

/**
 * Draw in the element's own pixels, so that the text has one size on any screen.
 * @param {Element} svg
 * @param {Axis} xAxis
 * @param {Axis} yAxis
 * @param {Record<string, Points>} lines by their class in the style sheet
 * @param {Points} dots
 */
function drawChart(svg, xAxis, yAxis, lines, dots = []) {
  const [left, right, top, bottom] = [44, svg.clientWidth - 16, 8, svg.clientHeight - 20];
  /** @param {number} x */
  const across = (x) => (left + (right - left) * xAxis.share(x)).toFixed(1);
  /** @param {number} y */
  const up = (y) => (bottom - (bottom - top) * yAxis.share(y)).toFixed(1);
  svg.innerHTML = [
    ...yAxis.ticks.map(([y]) => `<path class="grid" d="M${left} ${up(y)}H${right}"/>`),
    ...yAxis.ticks.map(([y, label]) =>
      `<text x="${left - 5}" y="${up(y)}" dy="4" text-anchor="end">${label}</text>`
    ),
    ...xAxis.ticks.map(([x, label]) =>
      `<text x="${across(x)}" y="${bottom + 16}" text-anchor="middle">${label}</text>`
    ),
    ...Object.entries(lines).map(([name, points]) => {
      const corners = points.map(([x, y]) => `${across(x)},${up(y)}`).join(" ");
      return `<polyline class="${name}" points="${corners}"/>`;
    }),
    ...dots.map(([x, y]) => `<circle cx="${across(x)}" cy="${up(y)}" r="2.5"/>`),
  ].join("");
}
