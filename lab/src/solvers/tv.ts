/** Non-negative total variation, as `psido_utils.tv`. `primal_dual.py` explains the iteration. */

import {
  type ImageMap,
  largestMagnitude,
  mean,
  norm,
  plus,
  scaled,
  type Values,
} from "../ct/arrays";
import type { Constants, Data } from "../data";
import { dct, idct, LAPLACIAN, maximumFilter, precondition, relativeTo } from "./cosines";
import { ascend, ascendBound, divergence, gradient, zeros } from "./differences";
import { largestEigenvalue } from "./lanczos";
import type { Problem } from "./problem";

/** The diagonal of G ≥ R*R in the cosine basis, from the same random probes as in Python. */
function majorant(normal: ImageMap, { arrays, constants }: Data): Values {
  const { PROBES, FLOOR, BOUND_TOLERANCE } = constants.preconditioner;
  let squares = zeros();
  for (let k = 0; k < PROBES; k++) {
    const response = dct(normal(idct(arrays[`probe/${k}`].values)));
    squares = squares.map((sum, i) => sum + response[i] ** 2 / PROBES);
  }
  const rowLengths = maximumFilter(squares.map(Math.sqrt));
  const least = FLOOR * mean(rowLengths);
  const symbol = rowLengths.map((length) => length + least);
  const start = arrays["probe/start"].values;
  return scaled(symbol, largestEigenvalue(relativeTo(normal, symbol), start, BOUND_TOLERANCE));
}

function* iterates(
  problem: Problem,
  G: Values,
  lam: number,
  constants: Constants,
): Generator<Values> {
  const { normal, b } = problem;
  const { GRADIENT_STEP, BOUND_STEP, LEAST_SHARE, MAJORANT_FACTOR } = constants.primal_dual;
  const peak = Math.max(largestMagnitude(precondition(b, G)), lam);
  const gradientStep = GRADIENT_STEP * Math.sqrt((mean(G) * lam) / peak);
  const boundStep = BOUND_STEP * mean(G);
  const coupling = LAPLACIAN.map((eigenvalue) => gradientStep * eigenvalue + boundStep);
  const limits = zeros().fill(lam);

  let [u, average, z] = [zeros(), zeros(), zeros()];
  let y = gradient(u);
  for (let k = 1; k <= constants.iterative.TV_MOST_ITERATIONS; k++) {
    const share = Math.max(3 / (k + 2), LEAST_SHARE);
    const nearAverage = plus(average, share, plus(u, -1, average));
    const residual = plus(normal(nearAverage), -1, b);
    const direction = plus(residual, 1, plus(z, -1, divergence(y)));
    const step = precondition(direction, plus(coupling, MAJORANT_FACTOR * share, G));
    u = plus(u, -1, step);
    const ahead = plus(u, -1, step);
    y = ascend(y, gradientStep, gradient(ahead), limits);
    z = ascendBound(z, boundStep, ahead);
    average = plus(average, share, plus(u, -1, average));
    yield average.map((value) => Math.max(value, 0));
  }
}

/** The iterates until they have settled, with the regularisation parameter of `tv_parameter`. */
export function* tv(problem: Problem, data: Data): Generator<Values> {
  const { NOISE, LAMBDA, EXPONENT, LEAST_LAMBDA } = data.constants.noise;
  const lam = problem.unit * (LAMBDA * (problem.noise / NOISE) ** EXPONENT + LEAST_LAMBDA);
  const G = majorant(problem.normal, data);
  const { TV_TOLERANCE, TV_HORIZON, CT_SYMBOL } = data.constants.iterative;
  const tolerance = TV_TOLERANCE * Math.min(CT_SYMBOL / mean(G), 1);
  let previous = zeros();
  let steps = 0;
  for (const u of iterates(problem, G, lam, data.constants)) {
    yield u;
    steps++;
    const pace = norm(plus(u, -1, previous));
    const spread = norm(plus(u, -1, zeros().fill(mean(u))));
    if (Math.max(steps, TV_HORIZON) * pace < tolerance * spread) return;
    previous = u;
  }
}
