// The scheme of the paper's section 3.1, with the conventions of cf.Binned and the mass N = 1.

/**
 * @typedef {object} Settings
 * @property {string} family "niwa" or "aizenman_bak"
 * @property {number} p
 * @property {number} q
 * @property {number} alpha
 * @property {number} beta
 * @property {number} h
 * @property {number} dt
 * @property {number} L
 * @property {number} T
 */

const SCHEME = { papersH: 0.05, widestStart: 30, animals: 10000 };

/** The power of s + r in the rate b. @param {Settings} settings */
function splitExponent({ family, beta }) {
  return family === "niwa" ? beta - 1 : beta;
}

/** Doty-Humphrey's generator sfc32, since Math.random takes no seed. @param {number} seed */
function uniformNumbers(seed) {
  const state = Int32Array.of(0, seed, 0, 1);
  const next = () => {
    const result = state[0] + state[1] + state[3]++;
    state[0] = state[1] ^ (state[1] >>> 9);
    state[1] = state[2] + (state[2] << 3);
    state[2] = ((state[2] << 21) | (state[2] >>> 11)) + result;
    return (result >>> 0) / 2 ** 32;
  };
  for (let i = 0; i < 20; i++) next();
  return next;
}

class BinnedProcess {
  /** Start as cf.simulate does by default. @param {Settings} settings @param {number} seed */
  constructor(settings, seed) {
    const { widestStart, animals } = SCHEME;
    const { h } = settings;
    const bins = Math.round(settings.L / h);
    const startBins = Math.min(bins, widestStart / h);
    this.h = h;
    this.dt = settings.dt;
    this.steps = 0;
    this.jumps = 0;
    this.random = uniformNumbers(seed);
    this.binOf = Int32Array.from({ length: animals }, () => this.random() * startBins);
    this.counts = new Int32Array(bins);
    for (const bin of this.binOf) this.counts[bin]++;

    // a depends only on the merged size, which may lie beyond L.
    this.sizes = Float64Array.from({ length: 2 * bins }, (_, bin) => (bin + 0.5) * h);
    this.merging = this.sizes.map((x) => settings.q * x ** settings.alpha);
    // partners[m] is h f(m h), for a move up by m bins.
    this.partners = new Float64Array(bins + 1);
    // rows[l][k] is the rate from bin l to the bins up to k. Splits include k = l.
    this.rows = Array.from({ length: bins }, (_, source) => {
      const row = new Float64Array(bins);
      const perSize = h * settings.p * this.sizes[source] ** (splitExponent(settings) - 1);
      for (let k = 0, sum = 0; k <= source; k++) row[k] = sum += perSize * this.sizes[k];
      return row;
    });
    this.splitting = Float64Array.from(this.rows, (row, source) => row[source]);
    this.chances = new Float64Array(bins);
    this.gauge = { readings: 0, due: 0, lost: 0, growth: 0, refused: 0, lowest: 0 };
  }

  /** m h is a bin edge, so ρ̂ there is the mean of the two bins that meet. Returns the sum. */
  estimatePartners() {
    const bins = this.counts.length;
    let sum = 0;
    for (let m = 1; m <= bins; m++) {
      const neighbours = this.counts[m - 1] + (m < bins ? this.counts[m] : 0);
      sum += this.partners[m] = neighbours / (2 * SCHEME.animals * m * this.h);
    }
    return sum;
  }

  /** Complete a row with the merges that stay below L, and return λ. @param {number} source */
  totalRate(source) {
    const { merging, partners } = this;
    const row = this.rows[source];
    let sum = row[source];
    for (let k = source + 1; k < row.length; k++) row[k] = sum += merging[k] * partners[k - source];
    return sum;
  }

  /** Each animal jumps at most once, among the partners at the start of the step. */
  step() {
    const { binOf, counts, chances, splitting, random, dt } = this;
    const mergingBound = this.estimatePartners() * this.merging[counts.length - 1];
    chances.fill(-1);
    for (let animal = 0; animal < binOf.length; animal++) {
      const source = binOf[animal];
      const draw = random();
      // In a short step this bound settles most draws, and most rows are never summed.
      if (draw >= (splitting[source] + mergingBound) * dt) continue;
      if (chances[source] < 0) chances[source] = -Math.expm1(-this.totalRate(source) * dt);
      if (draw >= chances[source]) continue;

      const row = this.rows[source];
      const goal = random() * row[row.length - 1];
      let target = 0;
      for (let high = row.length - 1; target < high;) {
        const middle = (target + high) >> 1;
        if (row[middle] > goal) high = middle;
        else target = middle + 1;
      }
      binOf[animal] = target;
      counts[source]--;
      counts[target]++;
      this.jumps++;
    }
    this.steps++;
  }

  /** E[X^power], counting only the groups below a bin edge. @param {number} power */
  mean(power, below = Infinity) {
    const counts = this.counts.subarray(0, Math.round(below / this.h));
    const sum = counts.reduce((sum, count, bin) => sum + count * this.sizes[bin] ** power, 0);
    return sum / SCHEME.animals;
  }

  /** Add a reading of what dt, L and h distort, and return the averages that a cf.Run reports. */
  readDistortion() {
    const { gauge, counts, merging, partners } = this;
    this.estimatePartners();
    counts.forEach((count, source) => {
      if (!count) return;
      const due = this.totalRate(source) * this.dt;
      gauge.due += count * due;
      gauge.lost += count * (due + Math.expm1(-due));
      for (let m = 1; m < partners.length; m++) {
        const growth = count * m * merging[source + m] * partners[m];
        gauge.growth += growth;
        if (source + m >= counts.length) gauge.refused += growth;
      }
    });
    gauge.lowest += counts[0] / SCHEME.animals;
    gauge.readings++;
    return {
      stepLoss: gauge.lost / gauge.due,
      cutoffLoss: gauge.refused / gauge.growth,
      lowestBin: gauge.lowest / gauge.readings,
    };
  }
}
