/** What the build exports from the package: see tools/lab/export.py. */

import type { Values } from "./ct/arrays";

type Numbers<Name extends string> = Record<Name, number>;

/** The constants of the package's modules of these names, ISTA's defaults and the architecture. */
export interface Constants {
  frame: Numbers<"TOLERANCE" | "NEARLY_COMPLETE">;
  noise: Numbers<"NOISE" | "LAMBDA" | "EXPONENT" | "LEAST_LAMBDA">;
  preconditioner: Numbers<"PROBES" | "FLOOR" | "BOUND_TOLERANCE">;
  primal_dual: Numbers<"GRADIENT_STEP" | "BOUND_STEP" | "LEAST_SHARE" | "MAJORANT_FACTOR">;
  scanner: Numbers<"SYMBOL_FLOOR" | "SYMBOL_MARGIN" | "POWER_ITERATIONS" | "LEAST_NOISE">;
  solver: Numbers<"SHORTEST_ARC" | "LONGEST_STEP" | "MOST_NOISE">;
  iterative: Numbers<"TV_TOLERANCE" | "TV_HORIZON" | "CT_SYMBOL" | "TV_MOST_ITERATIONS">;
  ista: Numbers<"lam" | "step" | "iterations" | "levels">;
  network: Numbers<"warmup" | "stages" | "blocks_per_stage"> & { channels: number[] };
}

export interface Data {
  constants: Constants;
  arrays: Record<string, { shape: number[]; values: Values }>;
}

interface Packed {
  constants: Constants;
  shapes: Record<string, number[]>;
  /** All the arrays, in the order of `shapes`: float32, then gzip, then base64. */
  values: string;
}

declare global {
  /** Set by data.js. It is a script, since a page that is opened from disk cannot fetch files. */
  const psidoLabData: Packed;
}

export async function unpackData(): Promise<Data> {
  if (typeof psidoLabData === "undefined") {
    throw new Error("its data did not load. Check your connection");
  }
  const { constants, shapes, values } = psidoLabData;
  const compressed = await (await fetch(`data:application/gzip;base64,${values}`)).blob();
  const bytes = compressed.stream().pipeThrough(new DecompressionStream("gzip"));
  const all = new Float32Array(await new Response(bytes).arrayBuffer());
  const arrays: Data["arrays"] = {};
  let start = 0;
  for (const [name, shape] of Object.entries(shapes)) {
    const stop = start + shape.reduce((a, b) => a * b, 1);
    arrays[name] = { shape, values: all.slice(start, stop) };
    start = stop;
  }
  return { constants, arrays };
}
