// The equilibria that are known in closed form, as in cogfrag_lib/theory/closed_forms.py, and the
// scale of the sizes for any rates.

/**
 * @typedef {object} Law
 * @property {string} name
 * @property {number} mean
 * @property {(x: number) => number} cdf P(X < x)
 * @property {(x: number) => number} groupsBelow the integral of f from 0 to x
 */

/**
 * The law whose f is a sum of exponentials, each with a rate of decay and a share of the animals.
 * @param {string} name
 * @param {{ rate: number, share: number }[]} terms
 * @returns {Law}
 */
function exponentialMixture(name, terms) {
  /** @param {(rate: number) => number} value */
  const average = (value) => terms.reduce((sum, { rate, share }) => sum + share * value(rate), 0);
  return {
    name,
    mean: average((rate) => 2 / rate),
    cdf: (x) => average((rate) => -Math.expm1(-rate * x) - rate * x * Math.exp(-rate * x)),
    groupsBelow: (x) => average((rate) => -rate * Math.expm1(-rate * x)),
  };
}

/** The law of X with no step, bins or cut-off. @param {Settings} settings @returns {Law | null} */
function exactLaw(settings) {
  const { p, q, alpha } = settings;
  if (Math.abs(alpha - splitExponent(settings)) < 1e-9) {
    const only = { rate: Math.sqrt(p / q), share: 1 };
    return exponentialMixture("the exponential f of detailed balance", [only]);
  }
  if (alpha !== 0 || splitExponent(settings) !== -1) return null;

  // Niwa's f mixes exponentials with the rates (4/27) cosh²θ, summed by the trapezoidal rule.
  const [decay, spacing] = [4 / 27, 0.125];
  const terms = [];
  for (let theta = spacing; theta < 16; theta += spacing) {
    const rate = decay * Math.cosh(theta) ** 2;
    const weight = (Math.sinh(theta) * Math.sinh(theta / 3)) / rate ** 2;
    const share = (2 * Math.sqrt(decay) * spacing * weight) / Math.PI;
    terms.push({ rate: (rate * p) / q, share });
  }
  return exponentialMixture("Niwa's equilibrium", terms);
}

/**
 * About how many times larger the groups are than with the paper's rates for the same family.
 * Merging adds about q x^α to X in unit time, and splitting takes p x^(2 + γ) / 6, where γ is the
 * power in b. The two balance at one size, unless merging wins for large groups.
 * @param {Settings} settings
 */
function sizeUnit(settings) {
  const power = 2 + splitExponent(settings) - settings.alpha;
  if (power < 1e-9) return 1;
  const papersPower = 2 + splitExponent({ ...settings, beta: 0 });
  const unit = ((6 * settings.q) / settings.p) ** (1 / power) / 6 ** (1 / papersPower);
  return Number(Math.min(Math.max(unit, 0.01), 100).toPrecision(2));
}
