/** The lab's page: it joins the controls, the workers and the panels. */

import type { Values } from "../ct/arrays";
import type { Data } from "../data";
import { grey, paint } from "../display/colours";
import * as scans from "../display/scans";
import { ARC, DIRECTION, element, find, type Point, panel, Slider } from "../display/widgets";
import type { Scan, Settings } from "../messages";
import { enableDrawing } from "./drawing";
import { Engine } from "./engine";
import { Experiments } from "./experiments";
import markup from "./lab.html";
import { remember, rememberedDrawing } from "./memory";
import { readObject } from "./pixels";
import { Results } from "./results";
import { type Brush, Sketch } from "./sketch";
import { acceptFiles } from "./upload";

const RANGES = {
  arc: ARC,
  direction: DIRECTION,
  count: { label: "Views", min: 4, max: 180, value: 120, text: String },
  noise: { label: "Noise", min: 0, max: 10, step: 0.1, value: 1.5, text: (x: number) => `${x}%` },
};
const BRUSH_WIDTH = { label: "Brush", min: 2, max: 60, value: 8, text: (x: number) => `${x} px` };
const OBJECT_NOTE = `<span class="lab-by-mouse">draw here</span><span class="lab-by-touch">press
  Draw</span>; orange: the rays`;
const OBJECT_PREFIX = "object/";
/** In the address, for a drawing or the reader's image. */
const OWN_OBJECT = "own";
const NO_DRAWING = "This link's drawing stayed in the tab where it was made. The scan is the same.";

export class Lab {
  readonly root = element(markup);
  readonly engine: Engine;
  readonly results: Results;
  readonly experiments: Experiments;
  readonly sketch: Sketch;
  scan: Scan | undefined;
  private readonly sliders = {} as Record<keyof Settings, Slider>;
  private readonly brushWidth = new Slider(BRUSH_WIDTH, () => {});
  private readonly object = panel("Object", "The object", OBJECT_NOTE);
  private readonly sinogram = panel("Sinogram", "The measured views", scans.SINOGRAM_AXES);
  private readonly spectrum = panel("Spectrum", "The measured frequencies", "beige: not measured");
  private pointer: Point | undefined;

  constructor(
    private readonly data: Data,
    failed: (reason: string) => void,
  ) {
    this.results = new Results(this.root, data.constants, () => this.remember());
    this.engine = new Engine(data, {
      scanned: (scan, isLatest) => this.showScan(scan, isLatest),
      iterated: (iterate) => this.results.iterated(iterate),
      failed,
    });
    this.experiments = new Experiments(this.root, {
      choose: (name, settings) => {
        this.results.reset();
        this.setSliders(settings);
        this.choose(name);
      },
      adjust: (settings) => this.adjust(settings),
    });
    for (const [name, range] of Object.entries(RANGES)) {
      const slider = new Slider(range, () => this.changed());
      this.sliders[name as keyof Settings] = slider;
      find(this.root, ".lab-settings").append(slider.root);
    }
    find(this.root, ".lab-source").prepend(this.object.root);
    find(this.root, ".lab-scan").prepend(this.sinogram.root, this.spectrum.root);
    this.sketch = this.restore(new URLSearchParams(location.search), this.addObjects());
    this.addDrawing();
    this.addUpload();
    this.showObject();
    this.run();
  }

  /** Set the controls from the address, and return its object. */
  private restore(address: URLSearchParams, names: string[]): Sketch {
    for (const [name, slider] of Object.entries(this.sliders)) slider.read(address.get(name));
    this.results.restore(address);
    const wanted = address.get("object");
    if (wanted === OWN_OBJECT) {
      const drawing = rememberedDrawing();
      if (drawing) return new Sketch(drawing);
      this.say(NO_DRAWING);
    }
    const name = names.find((one) => one === wanted) ?? names[0];
    return new Sketch(this.imageOf(name), name);
  }

  private remember(): void {
    const { name, image } = this.sketch;
    const settings = { object: name ?? OWN_OBJECT, ...this.settings, ...this.results.view };
    remember(settings, name ? undefined : image);
  }

  private get settings(): Settings {
    const { arc, direction, count, noise } = this.sliders;
    return { arc: arc.value, direction: direction.value, count: count.value, noise: noise.value };
  }

  private get brush(): Brush {
    const shade = find<HTMLInputElement>(this.root, "[name=brush]:checked");
    return { value: Number(shade.value), radius: this.brushWidth.value / 2 };
  }

  /** Add a button for each exported object, and return their names. */
  private addObjects(): string[] {
    const keys = Object.keys(this.data.arrays).filter((key) => key.startsWith(OBJECT_PREFIX));
    return keys.map((key) => {
      const name = key.slice(OBJECT_PREFIX.length);
      const button = element(`<button type="button" class="lab-object" title="${name}"
        aria-label="${name}"><canvas></canvas></button>`);
      paint(find(button, "canvas"), this.data.arrays[key].values, grey(0, 1));
      button.addEventListener("click", () => this.choose(name));
      find(this.root, ".lab-open").before(button);
      return name;
    });
  }

  private addDrawing(): void {
    find(this.root, ".lab-brush").prepend(this.brushWidth.root);
    const fingerDraws = find(this.root, ".lab-draw");
    fingerDraws.addEventListener("click", () => {
      fingerDraws.ariaPressed = String(fingerDraws.ariaPressed !== "true");
    });
    enableDrawing(this.object, this.sketch, {
      takesTouch: () => fingerDraws.ariaPressed === "true",
      brush: () => this.brush,
      drew: () => this.objectChanged(),
      hovered: (point) => {
        this.pointer = point;
        this.showOverlays();
      },
    });
    find(this.root, ".lab-undo").addEventListener("click", () => this.undo());
    document.addEventListener("keydown", (event) => {
      const isUndo = (event.ctrlKey || event.metaKey) && !event.shiftKey && /^z$/i.test(event.key);
      const isTyping = (event.target as Element).matches("[type=search]");
      if (!isUndo || isTyping) return;
      event.preventDefault();
      this.undo();
    });
    find(this.root, ".lab-clear").addEventListener("click", () => {
      this.replaceObject(new Float32Array(this.sketch.image.length));
    });
  }

  private addUpload(): void {
    const picker = find<HTMLInputElement>(this.root, "[type=file]");
    find(this.root, ".lab-open").addEventListener("click", () => picker.click());
    acceptFiles(this.root, picker, async (file) => {
      try {
        this.replaceObject(await readObject(file));
      } catch (error) {
        this.say((error as Error).message);
      }
    });
  }

  private say(text: string): void {
    const message = find(this.root, ".lab-message");
    message.textContent = text;
    if (text) message.scrollIntoView({ block: "nearest" }); // A file can be dropped anywhere.
  }

  private imageOf(name: string): Values {
    return this.data.arrays[OBJECT_PREFIX + name].values;
  }

  private choose(name: string): void {
    this.replaceObject(this.imageOf(name), name);
  }

  private replaceObject(image: Values, name?: string): void {
    this.sketch.begin(image, name);
    this.objectChanged();
  }

  private undo(): void {
    if (!this.sketch.canUndo) return;
    this.sketch.undo();
    this.objectChanged();
  }

  private objectChanged(): void {
    this.say("");
    this.showObject();
    this.changed();
  }

  private showObject(): void {
    for (const button of this.root.querySelectorAll<HTMLElement>(".lab-object")) {
      button.ariaPressed = String(button.title === this.sketch.name);
    }
    find(this.root, ".lab-undo").ariaDisabled = String(!this.sketch.canUndo);
    paint(this.object.canvas, this.sketch.image, grey(0, 1));
  }

  private setSliders(settings: Partial<Settings>): void {
    for (const [name, value] of Object.entries(settings)) {
      this.sliders[name as keyof Settings].value = value;
    }
  }

  private adjust(settings: Partial<Settings>): void {
    this.setSliders(settings);
    this.changed();
  }

  private changed(): void {
    this.remember();
    this.run();
  }

  private run(): void {
    this.results.expire();
    this.experiments.describe(this.sketch.name, this.settings);
    this.engine.run(this.sketch.image, this.settings);
    this.showOverlays();
  }

  private showScan(scan: Scan, isLatest: boolean): void {
    this.scan = scan;
    scans.paintSinogram(this.sinogram.canvas, scan.sinogram, scan.settings);
    scans.paintSpectrum(this.spectrum.canvas, scan.spectrum, scan.settings);
    this.results.scanned(scan, isLatest);
  }

  /** The rays, and for the point under the brush, its curve in the sinogram. */
  private showOverlays(): void {
    const { pointer } = this;
    const brush = pointer ? scans.circleAt(pointer, this.brush.radius, "live-line") : "";
    this.object.overlay.innerHTML = scans.rayTicks(this.settings) + brush;
    this.sinogram.overlay.innerHTML = scans.VIEW_TICKS + (pointer ? scans.sinusoidOf(pointer) : "");
  }
}
