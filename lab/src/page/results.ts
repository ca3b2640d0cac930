/** The four reconstructions, their errors, and the controls that choose what they show. */

import { plus, psnr, relativeError, type Values } from "../ct/arrays";
import { stepOf } from "../ct/geometry";
import type { Constants } from "../data";
import { grey, paint, signed } from "../display/colours";
import { colourBar, element, find, type Panel, panel, Slider } from "../display/widgets";
import type { Iterate, Method, Scan } from "../messages";

const NAMES: Record<Method, string> = {
  fbp: "FBP",
  ista: "ISTA",
  tv: "TV",
  "psidonet-a": "ΨDONet-A",
};
const METHODS = Object.keys(NAMES) as Method[];
const ERROR_LIMIT = 0.3;
const IMAGE_SCALE = grey(0, 1);
const ERROR_SCALE = signed(ERROR_LIMIT);

interface Result {
  image: Values;
  /** The object that it belongs to, which the reader may have changed since. */
  truth: Values;
  step?: number;
  /** From the reader's last change to the finished image. */
  milliseconds?: number;
}

function scoresOf({ truth, image }: Result): string {
  const error = relativeError(truth, image);
  if (!Number.isFinite(error)) return "nothing to scan";
  return `<b>RE ${error.toFixed(2)}</b> · PSNR ${psnr(truth, image).toFixed(1)} dB`;
}

export class Results {
  readonly latest: Partial<Record<Method, Result>> = {};
  /** The network's image after its plain blocks, and after each of its stages. */
  stages: Values[] = [];
  private readonly panels = {} as Record<Method, Panel>;
  private readonly stage: Slider;
  private truth: Values = new Float32Array();
  private changedAt = 0;

  constructor(
    private readonly root: HTMLElement,
    private readonly constants: Constants,
    viewChanged: () => void,
  ) {
    const stageCount = constants.network.stages;
    for (const method of METHODS) {
      const made = panel(NAMES[method], `The result of ${NAMES[method]}`, "&nbsp;");
      made.root.dataset.method = method;
      find(made.root, ".live-title").append(element("<small></small>"));
      find(root, ".lab-results").append(made.root);
      this.panels[method] = made;
    }
    this.panels["psidonet-a"].frame.append(element('<div class="lab-caution"></div>'));
    const text = (stage: number): string => `${stage} of ${stageCount}`;
    const range = { label: "Stage", min: 0, max: stageCount, value: stageCount, text };
    this.stage = new Slider(range, () => this.show("psidonet-a"));
    find(root, ".lab-display").append(this.stage.root);
    find(root, ".lab-display").addEventListener("input", viewChanged);
    find(root, ".lab-mode").addEventListener("change", () => this.showAll());
    this.showAll();
  }

  /** What the results show, for the address. */
  get view(): { show: string; stage: number } {
    return { show: this.showsErrors ? "errors" : "images", stage: this.stage.value };
  }

  restore(address: URLSearchParams): void {
    this.stage.read(address.get("stage"));
    if (address.get("show") === "errors") {
      find<HTMLInputElement>(this.root, "[value=errors]").checked = true;
    }
    this.showAll();
  }

  /** Show the finished images, and no error maps. */
  reset(): void {
    this.stage.value = this.constants.network.stages;
    find<HTMLInputElement>(this.root, "[value=images]").checked = true;
    this.showAll();
  }

  /** The reader has changed something, so what is shown is out of date. */
  expire(): void {
    this.changedAt = performance.now();
    for (const { root } of Object.values(this.panels)) {
      root.ariaBusy = "true";
      root.classList.toggle("lab-stale", root.dataset.method !== "fbp");
    }
  }

  scanned(scan: Scan, isLatest: boolean): void {
    const { SHORTEST_ARC, LONGEST_STEP, MOST_NOISE } = this.constants.solver;
    const { settings } = scan;
    const strangers = [
      settings.arc < SHORTEST_ARC && `arcs under ${SHORTEST_ARC}°`,
      stepOf(settings) > LONGEST_STEP && `views over ${LONGEST_STEP}° apart`,
      settings.noise > 100 * MOST_NOISE && `noise over ${100 * MOST_NOISE}%`,
    ];
    const stranger = strangers.find(Boolean);
    find(this.root, ".lab-caution").textContent = stranger ? `not made for ${stranger}` : "";
    this.truth = scan.truth;
    this.record("fbp", scan.fbp, isLatest);
  }

  iterated({ method, image, step, isLast }: Iterate): void {
    if (method === "psidonet-a") this.stages = [...this.stages.slice(0, step), image];
    this.record(method, image, isLast, step);
  }

  private record(method: Method, image: Values, isLast: boolean, step?: number): void {
    const result: Result = { image, step, truth: this.truth };
    const { root } = this.panels[method];
    this.latest[method] = result;
    root.classList.remove("lab-stale");
    root.ariaBusy = String(!isLast);
    this.show(method);
    if (isLast) result.milliseconds = performance.now() - this.changedAt;
  }

  private get showsErrors(): boolean {
    return find<HTMLInputElement>(this.root, "[value=errors]").checked;
  }

  private showAll(): void {
    const errorLabels = [`−${ERROR_LIMIT}`, "result − object", `${ERROR_LIMIT}`];
    const bar = this.showsErrors
      ? colourBar(ERROR_SCALE, -ERROR_LIMIT, ERROR_LIMIT, errorLabels)
      : colourBar(IMAGE_SCALE, 0, 1, ["0", "attenuation", "1"]);
    find(this.root, ".lab-scale").replaceChildren(bar);
    for (const method of METHODS) this.show(method);
  }

  private show(method: Method): void {
    let result = this.latest[method];
    if (!result) return;
    let progress = result.step ? `${result.step} steps` : "";
    if (method === "psidonet-a") {
      const stage = Math.min(this.stage.value, this.stages.length - 1);
      result = { ...result, image: this.stages[stage] };
      progress = `stage ${stage}`;
    }
    const { root, canvas, note } = this.panels[method];
    if (this.showsErrors) paint(canvas, plus(result.image, -1, result.truth), ERROR_SCALE);
    else paint(canvas, result.image, IMAGE_SCALE);
    note.innerHTML = scoresOf(result);
    find(root, "small").textContent = progress;
  }
}
