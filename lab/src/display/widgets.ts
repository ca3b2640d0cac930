/** The parts that the lab and the live figures are built from. */

import { clamp } from "../ct/arrays";
import { SIZE } from "../ct/geometry";
import { paintPixels, type Scale } from "./colours";

export function element<T extends Element = HTMLElement>(markup: string): T {
  const template = document.createElement("template");
  template.innerHTML = markup;
  return find<T>(template.content, "*");
}

export function find<T extends Element = HTMLElement>(root: ParentNode, selector: string): T {
  const found = root.querySelector<T>(selector);
  if (!found) throw new Error(`the page has no ${selector}`);
  return found;
}

export interface Panel {
  root: HTMLElement;
  frame: HTMLElement;
  canvas: HTMLCanvasElement;
  /** For lines over the picture. Its coordinates run from 0 to 100, from the top left. */
  overlay: SVGElement;
  note: HTMLElement;
}

/** A square picture, with a title above it and a note below. */
export function panel(title: string, description: string, note = ""): Panel {
  const root = element(`<div class="live-panel">
    <div class="live-title">${title}</div>
    <div class="live-frame">
      <canvas role="img" aria-label="${description}"></canvas>
      <svg viewBox="0 0 100 100" aria-hidden="true"></svg>
    </div>
    <div class="live-note">${note}</div>
  </div>`);
  return {
    root,
    frame: find(root, ".live-frame"),
    canvas: find(root, "canvas"),
    overlay: find(root, "svg"),
    note: find(root, ".live-note"),
  };
}

export interface Range {
  label: string;
  min: number;
  max: number;
  step?: number;
  value: number;
  text: (value: number) => string;
}

const degrees = (value: number): string => `${value}°`;

export const ARC: Range = { label: "Arc", min: 10, max: 180, value: 120, text: degrees };
export const DIRECTION: Range = { label: "Direction", min: 0, max: 180, value: 90, text: degrees };

export class Slider {
  readonly root: HTMLElement;
  private readonly input: HTMLInputElement;

  constructor(
    private readonly range: Range,
    onInput: () => void,
  ) {
    const { label, min, max, step = 1 } = range;
    this.root = element(`<label class="live-slider">
      <span>${label}</span><span class="live-value" aria-hidden="true"></span>
      <input type="range" min="${min}" max="${max}" step="${step}" aria-label="${label}">
    </label>`);
    this.input = find(this.root, "input");
    this.value = range.value;
    this.input.addEventListener("input", () => {
      this.describe();
      onInput();
    });
  }

  get value(): number {
    return this.input.valueAsNumber;
  }

  set value(value: number) {
    this.input.valueAsNumber = value;
    this.describe();
  }

  /** Take a value from an address, if it is a number. The browser keeps it within the range. */
  read(text: string | null): void {
    const value = Number.parseFloat(text ?? "");
    if (Number.isFinite(value)) this.value = value;
  }

  private describe(): void {
    const text = this.range.text(this.value);
    find(this.root, ".live-value").textContent = text;
    this.input.setAttribute("aria-valuetext", text);
  }
}

/** A strip of the colours from `low` to `high`, with evenly spaced labels. */
export function colourBar(scale: Scale, low: number, high: number, labels: string[]): HTMLElement {
  const spans = labels.map((label) => `<span>${label}</span>`).join("");
  const bar = element(`<div class="live-bar"><canvas></canvas><div>${spans}</div></div>`);
  paintPixels(find(bar, "canvas"), 1, 101, (_, k) => scale(low + ((high - low) * k) / 100));
  return bar;
}

/** In bins from the image's centre, with x to the right and y up. */
export interface Point {
  x: number;
  y: number;
}

export function pointOf(event: PointerEvent, frame: HTMLElement): Point {
  const box = frame.getBoundingClientRect();
  return {
    x: SIZE * ((event.clientX - box.left) / box.width - 0.5),
    y: SIZE * (0.5 - (event.clientY - box.top) / box.height),
  };
}

const ARROWS: Record<string, Point> = {
  ArrowLeft: { x: -1, y: 0 },
  ArrowRight: { x: 1, y: 0 },
  ArrowUp: { x: 0, y: 1 },
  ArrowDown: { x: 0, y: -1 },
};
const BINS_PER_KEY = 2;

export const keepInside = ({ x, y }: Point): Point => ({
  x: clamp(x, -SIZE / 2, SIZE / 2),
  y: clamp(y, -SIZE / 2, SIZE / 2),
});

/** Where an arrow key moves a point. Other keys give nothing. */
export function movedByKey({ x, y }: Point, event: KeyboardEvent): Point | undefined {
  const arrow = ARROWS[event.key];
  if (!arrow || event.altKey) return undefined;
  event.preventDefault();
  event.stopPropagation(); // The theme turns the page on the left and right arrows.
  return keepInside({ x: x + BINS_PER_KEY * arrow.x, y: y + BINS_PER_KEY * arrow.y });
}

/** Make a panel take the focus and all keys, and say what they do. */
export function makeInteractive({ frame }: Panel, instructions: string): void {
  frame.tabIndex = 0;
  frame.setAttribute("role", "application");
  frame.setAttribute("aria-label", instructions);
}
