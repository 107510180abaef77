// The equilibria that are known in closed form, as in cogfrag_lib/theory/closed_forms.py.

/** @typedef {{ name: string, mean: number, cdf: (x: number) => number }} Law */

/** The law of X with no step, bins or cut-off. @param {Settings} settings @returns {Law | null} */
function exactLaw(settings) {
  const { p, q, alpha } = settings;
  /** P(X < y) where f is exp(−x). @param {number} y */
  const exponential = (y) => -Math.expm1(-y) - y * Math.exp(-y);

  if (Math.abs(alpha - splitExponent(settings)) < 1e-9) {
    const rate = Math.sqrt(p / q);
    const name = "the exponential f of detailed balance";
    return { name, mean: 2 / rate, cdf: (x) => exponential(rate * x) };
  }
  if (alpha !== 0 || splitExponent(settings) !== -1) return null;

  // Niwa's f mixes exponentials with the rates (4/27) cosh²θ, summed by the trapezoidal rule.
  /** @param {number} x */
  const cdf = (x) => {
    const [decay, spacing] = [4 / 27, 0.125];
    let sum = 0;
    for (let theta = spacing; theta < 12; theta += spacing) {
      const rate = decay * Math.cosh(theta) ** 2;
      const weight = (Math.sinh(theta) * Math.sinh(theta / 3)) / rate ** 2;
      sum += weight * exponential((rate * x * p) / q);
    }
    return (2 * Math.sqrt(decay) * spacing * sum) / Math.PI;
  };
  return { name: "Niwa's equilibrium", mean: (6 * q) / p, cdf };
}
