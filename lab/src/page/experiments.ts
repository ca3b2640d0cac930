/** The guided experiments. Each has a box in book/lab.md, with a paragraph for each of its scans. */

import { element, find } from "../display/widgets";
import type { Settings } from "../messages";

interface Experiment {
  object: string;
  settings: Settings;
  /** A second scan to compare with, and the button that leads there. */
  next: { label: string; settings: Partial<Settings> };
}

const QUARTER_TURN = { label: "Turn the scanner by 90°", settings: { direction: 0 } };

const EXPERIMENTS: Record<string, Experiment> = {
  "lose-an-edge": {
    object: "Bars",
    settings: { arc: 60, direction: 90, count: 60, noise: 1.5 },
    next: QUARTER_TURN,
  },
  "hide-a-feature": {
    object: "Stripes",
    settings: { arc: 100, direction: 90, count: 100, noise: 1 },
    next: QUARTER_TURN,
  },
  "invent-a-feature": {
    object: "Chain",
    settings: { arc: 70, direction: 90, count: 70, noise: 1.5 },
    next: { label: "Scan all 180°", settings: { arc: 180 } },
  },
  "take-few-views": {
    object: "Holes",
    settings: { arc: 180, direction: 90, count: 30, noise: 1 },
    next: { label: "Put them within 45°", settings: { arc: 45 } },
  },
};

const scansOf = ({ settings, next }: Experiment): Settings[] => [
  settings,
  { ...settings, ...next.settings },
];

const isSame = (a: Settings, b: Settings): boolean =>
  Object.entries(a).every(([name, value]) => b[name as keyof Settings] === value);

export interface Bench {
  choose(object: string, settings: Settings): void;
  adjust(settings: Settings): void;
}

export class Experiments {
  private readonly guide: HTMLElement;
  private readonly text: HTMLElement;
  private readonly toggle: HTMLElement;

  constructor(
    private readonly root: HTMLElement,
    private readonly bench: Bench,
  ) {
    this.guide = find(root, ".lab-guide");
    this.text = find(this.guide, "p");
    this.toggle = find(this.guide, "button");
    for (const id of Object.keys(EXPERIMENTS)) {
      const button = element(`<button type="button" data-experiment="${id}"></button>`);
      button.textContent = find(document, `#${id} > .admonition-title`).textContent;
      button.addEventListener("click", () => this.start(id));
      find(root, ".lab-experiments").append(button);
    }
    addEventListener("hashchange", () => this.startFromAddress());
  }

  /** A link such as lab.html#lose-an-edge starts that experiment. */
  startFromAddress(): void {
    const id = location.hash.slice(1);
    if (Object.hasOwn(EXPERIMENTS, id)) this.start(id);
  }

  /** Show the text for exactly this object and scan, if there is one, however they came about. */
  describe(object: string | undefined, settings: Settings): void {
    this.text.replaceChildren();
    for (const [id, experiment] of Object.entries(EXPERIMENTS)) {
      const scans = scansOf(experiment);
      const step = scans.findIndex((scan) => isSame(scan, settings));
      const isShown = object === experiment.object && step >= 0;
      find(this.root, `[data-experiment=${id}]`).ariaPressed = String(isShown);
      if (!isShown) continue;
      const paragraphs = document.querySelectorAll(`#${id} > p:not(.admonition-title)`);
      this.text.innerHTML = paragraphs[step].innerHTML;
      this.toggle.textContent = step ? "Back to the first scan" : experiment.next.label;
      this.toggle.onclick = () => this.bench.adjust(scans[1 - step]);
    }
  }

  private start(id: string): void {
    this.bench.choose(EXPERIMENTS[id].object, EXPERIMENTS[id].settings);
    this.guide.scrollIntoView({ block: "nearest" });
  }
}
