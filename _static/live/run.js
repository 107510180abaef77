// One run of the panel: what it records, warns of and draws.

const LIVE = { samples: 400, shortestRunMs: 8000, workPerFrameMs: 8 };
// How many of the scheme's bins make one of a histogram. For f it is the paper's number.
const BINS_PER_BAR = { animals: 10, groups: 20 };

/** @param {number} share */
const percent = (share) => `${(100 * share).toFixed(1)} %`;

/** @param {Points} points */
const highest = (points) => Math.max(...points.map(([, y]) => y));

/** With the library's thresholds. @param {ReturnType<BinnedProcess["readDistortion"]>} found */
function describeDistortion({ stepLoss, cutoffLoss, lowestBin }) {
  const warnings = [
    stepLoss > 0.05 &&
    `dt is too long for these rates: it loses ${percent(stepLoss)} of the jumps.`,
    cutoffLoss > 0.05 &&
    `L is too small for these sizes: it refuses ${percent(cutoffLoss)} of the growth by merging.`,
    lowestBin > 0.1 &&
    `h is too wide for these sizes: ${percent(lowestBin)} of the animals are in the lowest bin.`,
  ];
  return warnings.filter(Boolean).join(" ");
}

class LiveRun {
  /** @param {Settings} settings @param {number} seed */
  constructor(settings, seed) {
    this.settings = settings;
    this.process = new BinnedProcess(settings, seed);
    this.lastStep = Math.round(settings.T / settings.dt);
    this.law = exactLaw(settings);
    this.exactAnimals = this.law ? this.bars(this.law.cdf, BINS_PER_BAR.animals) : [];
    this.exactGroups = this.law ? this.bars(this.law.groupsBelow, BINS_PER_BAR.groups) : [];
    this.path = /** @type {Points} */ ([]);
    this.means = /** @type {Points} */ ([]);
    this.warnings = "";
    this.unit = settings.h / SCHEME.papersH;
    // The axes only grow, or they would flicker with the noise in the tallest bar.
    this.tallest = { animals: 0.1 / this.unit, groups: 1 / this.unit ** 2 };
    this.sample();
  }

  /**
   * The mean of a density over each bar.
   * @param {(x: number) => number} integral of the density, from 0 to x
   * @param {number} binsPerBar
   * @returns {Points}
   */
  bars(integral, binsPerBar) {
    const width = binsPerBar * this.settings.h;
    const length = Math.round(this.settings.L / width);
    const edges = Array.from({ length }, (_, bar) => bar * width);
    return edges.map((x) => [x + width / 2, (integral(x + width) - integral(x)) / width]);
  }

  get finished() {
    return this.process.steps >= this.lastStep;
  }

  sample() {
    const { process } = this;
    const t = process.steps * process.dt;
    this.path.push([t, process.sizes[process.binOf[0]]]);
    this.means.push([t, process.mean(1)]);
    // Like the library, judge the second half only, when the start is forgotten.
    if (2 * process.steps >= this.lastStep) {
      this.warnings = describeDistortion(process.readDistortion());
    }
  }

  /** Step towards a share of the run, for as long as a frame can spare. @param {number} share */
  advance(share) {
    const deadline = performance.now() + LIVE.workPerFrameMs;
    const stride = Math.ceil(this.lastStep / LIVE.samples);
    while (this.process.steps < share * this.lastStep && performance.now() < deadline) {
      this.process.step();
      if (this.process.steps % stride === 0 || this.finished) this.sample();
    }
  }

  /** ρ on linear axes. @param {Element} chart */
  drawAnimals(chart) {
    const { settings, tallest, exactAnimals: exact } = this;
    const found = this.bars((x) => this.process.mean(0, x), BINS_PER_BAR.animals);
    const halfWidth = (BINS_PER_BAR.animals * settings.h) / 2;
    const corners = /** @type {Points} */ (found.map(([x, y]) => [x - halfWidth, y]));
    const bars = staircase([[0, 0], ...corners, [settings.L, 0]]);
    tallest.animals = Math.max(tallest.animals, highest([...found, ...exact]));
    drawChart(chart, linearAxis(settings.L), roundedAxis(tallest.animals), { bars, exact });
  }

  /** f, where an animal counts as 1/X of a group. @param {Element} chart @param {string} view */
  drawGroups(chart, view) {
    const { settings, tallest } = this;
    const found = this.bars((x) => this.process.mean(-1, x), BINS_PER_BAR.groups);
    const width = BINS_PER_BAR.groups * settings.h;
    const oneAnimalAtL = 1 / (SCHEME.animals * settings.L * width);
    /** @param {Points} points */
    const onTheAxis = (points) => points.filter(([, y]) => y >= oneAnimalAtL);
    tallest.groups = Math.max(tallest.groups, highest([...found, ...this.exactGroups]));
    const xAxis = view === "loglog" ? logAxis(0.4 * width, settings.L) : linearAxis(settings.L);
    const yAxis = logAxis(oneAnimalAtL, 10 ** Math.ceil(Math.log10(tallest.groups)));
    drawChart(chart, xAxis, yAxis, { exact: onTheAxis(this.exactGroups) }, onTheAxis(found));
  }

  /** @param {Iterable<Element>} charts @param {string} view "linear", "loglog" or "semilog" */
  draw([histogram, path, mean], view) {
    const { law, settings } = this;
    if (view === "linear") this.drawAnimals(histogram);
    else this.drawGroups(histogram, view);
    const time = linearAxis(settings.T);
    drawChart(path, time, roundedAxis(settings.L), { found: staircase(this.path) });
    /** @type {Points} */
    const exact = law && law.mean <= settings.L ? [0, settings.T].map((t) => [t, law.mean]) : [];
    const top = Math.max(20 * this.unit, highest([...this.means, ...exact]));
    drawChart(mean, time, roundedAxis(top), { found: this.means, exact });
  }
}
