/** The object: an image on a grid twice as fine as the reconstructions', and its history. */

import { clamp, tabulate, type Values } from "../ct/arrays";
import { SIZE } from "../ct/geometry";
import type { Point } from "../display/widgets";

export const FINE_SIZE = 2 * SIZE;
/** In bins. Within this disc, an object stays in the image however the scanner turns. */
const FIELD_RADIUS = SIZE / 2 - 2;
const MOST_UNDOS = 30;

export interface Brush {
  value: number;
  /** In bins. */
  radius: number;
}

const centreOf = (row: number, column: number): Point => ({
  x: (column + 0.5 - SIZE) / 2,
  y: (SIZE - row - 0.5) / 2,
});

/** How much of a fine pixel a shape covers, if the pixel's centre lies `depth` bins inside it. */
const coverage = (depth: number): number => clamp(2 * depth + 0.5, 0, 1);

const FIELD = tabulate(FINE_SIZE, FINE_SIZE, (row, column) => {
  const { x, y } = centreOf(row, column);
  return coverage(FIELD_RADIUS - Math.sqrt(x * x + y * y));
});

export const cutToField = (image: Values): Values => image.map((value, i) => value * FIELD[i]);

function distanceToSegment(point: Point, from: Point, to: Point): number {
  const [dx, dy] = [to.x - from.x, to.y - from.y];
  const [x, y] = [point.x - from.x, point.y - from.y];
  const along = clamp((x * dx + y * dy) / (dx * dx + dy * dy || 1), 0, 1);
  return Math.sqrt((x - along * dx) ** 2 + (y - along * dy) ** 2);
}

export class Sketch {
  private readonly history: Pick<Sketch, "image" | "name">[] = [];

  /** One of the lab's objects has a name, until the reader draws on it. */
  constructor(
    public image: Values,
    public name?: string,
  ) {}

  get canUndo(): boolean {
    return this.history.length > 0;
  }

  /** Start a change that `undo` will take back. */
  begin(image: Values = this.image, name?: string): void {
    this.history.push({ image: this.image, name: this.name });
    if (this.history.length > MOST_UNDOS) this.history.shift();
    this.image = image.slice();
    this.name = name;
  }

  undo(): void {
    Object.assign(this, this.history.pop());
  }

  stroke(from: Point, to: Point, { value, radius }: Brush): void {
    for (let row = 0; row < FINE_SIZE; row++) {
      const { y } = centreOf(row, 0);
      if (y > Math.max(from.y, to.y) + radius + 1 || y < Math.min(from.y, to.y) - radius - 1) {
        continue;
      }
      for (let column = 0; column < FINE_SIZE; column++) {
        const i = row * FINE_SIZE + column;
        const covered = coverage(radius - distanceToSegment(centreOf(row, column), from, to));
        this.image[i] += covered * (value * FIELD[i] - this.image[i]);
      }
    }
  }
}
