/** A point that the reader drags, and the curve that it traces in the sinogram. */

import { tabulate, type Values } from "../ct/arrays";
import { offsetOf, SIZE, type Views } from "../ct/geometry";
import { project } from "../ct/projector";
import { grey, paint } from "../display/colours";
import * as scans from "../display/scans";
import * as widgets from "../display/widgets";
import type { Figure } from "./figure";

const HALF_TURN: Views = { arc: 180, direction: 90, count: 180 };
const RADIUS = 2.5;

const spotAt = ({ x, y }: widgets.Point): Values =>
  tabulate(SIZE, SIZE, (row, column) => {
    const distance = Math.hypot(column - (SIZE - 1) / 2 - x, (SIZE - 1) / 2 - row - y);
    return Math.max(0, Math.min(1, RADIUS + 0.5 - distance));
  });

const written = (value: number): string => String(Math.round(value)).replace("-", "−");

export function sinusoid(redraw: () => void): Figure {
  const image = widgets.panel("a point", "A bright point, and one line through it");
  const sinogram = widgets.panel("its sinogram", "A sine curve, with a dot for that line");
  const view = new widgets.Slider({ ...widgets.DIRECTION, label: "View θ", value: 60 }, redraw);
  let point = { x: 19, y: 40 };

  const moveTo = (place: widgets.Point | undefined): void => {
    point = widgets.keepInside(place ?? point);
    redraw();
  };
  const { frame } = image;
  widgets.makeInteractive(image, "A point. The arrow keys move it.");
  frame.addEventListener("keydown", (event) => moveTo(widgets.movedByKey(point, event)));
  let beforeDrag = point;
  // A finger that goes up or down scrolls the page instead.
  frame.addEventListener("pointercancel", () => moveTo(beforeDrag));
  frame.addEventListener("pointerdown", (event) => {
    beforeDrag = point;
    frame.setPointerCapture(event.pointerId);
    moveTo(widgets.pointOf(event, frame));
  });
  frame.addEventListener("pointermove", (event) => {
    if (frame.hasPointerCapture(event.pointerId)) moveTo(widgets.pointOf(event, frame));
  });

  return {
    panels: [image, sinogram],
    controls: [view.root],
    hint: "Drag the point, or move it with the arrow keys. The slider turns the line.",
    draw() {
      const spot = spotAt(point);
      paint(image.canvas, spot, grey(0, 1));
      scans.paintSinogram(sinogram.canvas, project(spot, HALF_TURN), HALF_TURN);
      image.overlay.innerHTML =
        scans.circleAt({ x: 0, y: 0 }, 0.6, "live-rim") + scans.rayThrough(point, view.value);
      sinogram.overlay.innerHTML = scans.VIEW_TICKS + scans.dotOnSinusoid(point, view.value);
      const offset = written(offsetOf(point.x, point.y, view.value));
      image.note.innerHTML = `<i>x</i> = (${written(point.x)}, ${written(point.y)}),
        <i>s</i>&nbsp;=&nbsp;${offset}`;
      sinogram.note.innerHTML = scans.SINOGRAM_AXES;
    },
  };
}
