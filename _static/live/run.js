// One run of the panel: what it records, warns of and draws.

const LIVE = { samples: 400, shortestRunMs: 8000, workPerFrameMs: 8, barWidth: 0.5 };

/** @param {number} share */
const percent = (share) => `${(100 * share).toFixed(1)} %`;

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
    this.exactBars = this.law ? this.bars(this.law.cdf) : [];
    this.path = /** @type {Points} */ ([]);
    this.means = /** @type {Points} */ ([]);
    this.warnings = "";
    this.tallest = 0.1;
    this.sample();
  }

  /** The mean of ρ over each bar. @param {(x: number) => number} cdf @returns {Points} */
  bars(cdf) {
    const width = LIVE.barWidth;
    const edges = Array.from({ length: this.settings.L / width }, (_, bar) => bar * width);
    return edges.map((x) => [x + width / 2, (cdf(x + width) - cdf(x)) / width]);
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

  /** @param {Iterable<Element>} charts */
  draw([histogram, path, mean]) {
    const { law, settings } = this;
    /** @param {number} x */
    const shareBelow = (x) =>
      this.process.counts.subarray(0, Math.round(x / SCHEME.h)).reduce((a, b) => a + b, 0) /
      SCHEME.animals;
    const bars = this.bars(shareBelow);
    const outline = staircase([
      [0, 0],
      .../** @type {Points} */ (bars.map(([x, y]) => [x - LIVE.barWidth / 2, y])),
      [settings.L, 0],
    ]);
    /** @param {Points} points */
    const highest = (points) => Math.max(...points.map(([, y]) => y));
    // The axis only grows, or it would flicker with the noise in the tallest bar.
    this.tallest = Math.max(this.tallest, highest([...bars, ...this.exactBars]));
    drawChart(histogram, settings.L, this.tallest, { bars: outline, exact: this.exactBars });
    drawChart(path, settings.T, settings.L, { found: staircase(this.path) });
    /** @type {Points} */
    const exact = law && law.mean <= settings.L ? [0, settings.T].map((t) => [t, law.mean]) : [];
    const top = Math.max(20, highest([...this.means, ...exact]));
    drawChart(mean, settings.T, top, { found: this.means, exact });
  }
}
