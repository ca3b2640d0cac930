/** The discrete gradient and divergence of `psido_utils.solvers.primal_dual`. */

import type { Values } from "../ct/arrays";
import { SIZE } from "../ct/geometry";

/** A vector at each pixel. */
export interface Field {
  down: Values;
  right: Values;
}

export const zeros = (): Values => new Float32Array(SIZE * SIZE);

const FLAT: Field = { down: zeros(), right: zeros() };

/** Forward differences, less the `expected` ones. One that would leave the image is zero. */
export function gradient(image: Values, expected = FLAT): Field {
  const [down, right] = [zeros(), zeros()];
  for (let i = 0; i < image.length; i++) {
    if (i + SIZE < image.length) down[i] = image[i + SIZE] - image[i] - expected.down[i];
    if ((i + 1) % SIZE) right[i] = image[i + 1] - image[i] - expected.right[i];
  }
  return { down, right };
}

/** Minus the adjoint of `gradient`. */
export function divergence({ down, right }: Field): Values {
  const result = zeros();
  for (let i = 0; i < result.length; i++) {
    result[i] = down[i] + right[i];
    if (i >= SIZE) result[i] -= down[i - SIZE];
    if (i % SIZE) result[i] -= right[i - 1];
  }
  return result;
}

/** TV's dual step: `dual + step · slopes`, with each vector then cut to its pixel's `limit`. */
export function ascend(dual: Field, step: number, slopes: Field, limits: Values): Field {
  const [down, right] = [zeros(), zeros()];
  for (let i = 0; i < down.length; i++) {
    const y = dual.down[i] + step * slopes.down[i];
    const x = dual.right[i] + step * slopes.right[i];
    const shrink = limits[i] / Math.max(Math.sqrt(x * x + y * y), limits[i]);
    down[i] = y * shrink;
    right[i] = x * shrink;
  }
  return { down, right };
}

/** The dual step for the constraint u ≥ 0. */
export function ascendBound(dual: Values, step: number, image: Values): Values {
  const result = zeros();
  for (let i = 0; i < result.length; i++) result[i] = Math.min(dual[i] + step * image[i], 0);
  return result;
}
