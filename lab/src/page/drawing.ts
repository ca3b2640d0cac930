/** Drawing on the object's panel, with a mouse, a finger or the keyboard. */

import { makeInteractive, movedByKey, type Panel, type Point, pointOf } from "../display/widgets";
import type { Brush, Sketch } from "./sketch";

export interface Pen {
  brush(): Brush;
  /** Whether a finger draws. Otherwise it scrolls the page. */
  takesTouch(): boolean;
  /** The brush is over this point, or has left the panel. */
  hovered(point: Point | undefined): void;
  drew(): void;
}

export function enableDrawing(panel: Panel, sketch: Sketch, pen: Pen): void {
  const { frame } = panel;
  let place: Point = { x: 0, y: 0 };
  let isPressed = false;
  let isDrawing = false;

  function moveTo(point: Point, draws: boolean): void {
    if (draws) {
      if (!isDrawing) sketch.begin();
      sketch.stroke(place, point, pen.brush());
      pen.drew();
    }
    isDrawing = draws;
    place = point;
    pen.hovered(point);
  }

  frame.addEventListener("pointerdown", (event) => {
    if (event.button !== 0 || !event.isPrimary) return;
    if (event.pointerType !== "mouse" && !pen.takesTouch()) return;
    isPressed = true;
    frame.setPointerCapture(event.pointerId);
    moveTo(pointOf(event, frame), false);
    moveTo(place, true);
  });
  frame.addEventListener("pointermove", (event) => {
    if (event.isPrimary) moveTo(pointOf(event, frame), isPressed);
  });
  frame.addEventListener("lostpointercapture", () => {
    isPressed = false;
  });
  frame.addEventListener("pointerleave", () => pen.hovered(undefined));

  makeInteractive(panel, "The object. Arrow keys move the brush; Shift or the space bar draws.");
  frame.addEventListener("focus", () => frame.matches(":focus-visible") && moveTo(place, false));
  frame.addEventListener("blur", () => pen.hovered(undefined));
  frame.addEventListener("keydown", (event) => {
    const moved = movedByKey(place, event);
    if (moved) {
      moveTo(moved, event.shiftKey);
    } else if (event.key === " " || event.key === "Enter") {
      event.preventDefault();
      moveTo(place, true);
    }
  });
}
