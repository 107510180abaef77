// Line charts in SVG. The style sheet colours them, so they follow the page's theme.

/** @typedef {[number, number][]} Points */

/** Round ticks from 0 to at least `most`. @param {number} most */
function roundTicks(most) {
  const decade = 10 ** Math.floor(Math.log10(most / 4));
  const gap = decade * ([1, 2, 5].find((factor) => 4 * factor * decade >= most) ?? 10);
  const length = Math.ceil(most / gap - 1e-9) + 1;
  return Array.from({ length }, (_, i) => Number((i * gap).toPrecision(3)));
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
 * @param {number} xMost
 * @param {number} yMost
 * @param {Record<string, Points>} lines by their class in the style sheet
 */
function drawChart(svg, xMost, yMost, lines) {
  const [left, right, top, bottom] = [36, svg.clientWidth - 12, 8, svg.clientHeight - 20];
  const yTicks = roundTicks(yMost);
  /** @param {number} x */
  const across = (x) => (left + ((right - left) * x) / xMost).toFixed(1);
  /** @param {number} y */
  const up = (y) => (bottom - ((bottom - top) * y) / Math.max(...yTicks)).toFixed(1);
  svg.innerHTML = [
    ...yTicks.map((y) => `<path class="grid" d="M${left} ${up(y)}H${right}"/>`),
    ...yTicks.map((y) => `<text x="${left - 5}" y="${up(y)}" dy="4" text-anchor="end">${y}</text>`),
    ...roundTicks(xMost)
      .filter((x) => x <= xMost)
      .map((x) => `<text x="${across(x)}" y="${bottom + 16}" text-anchor="middle">${x}</text>`),
    ...Object.entries(lines).map(([name, points]) => {
      const corners = points.map(([x, y]) => `${across(x)},${up(y)}`).join(" ");
      return `<polyline class="${name}" points="${corners}"/>`;
    }),
  ].join("");
}
