/** What survives a reload: the settings in the address, and a drawing in the tab's storage. */

import type { Values } from "../ct/arrays";

const DRAWING_KEY = "psidonet-lab-drawing";
/** Browsers refuse to change the address as often as a drag changes a setting. */
const REST_MILLISECONDS = 150;

let timer = 0;

export function remember(settings: Record<string, unknown>, drawing?: Values): void {
  clearTimeout(timer);
  timer = setTimeout(() => {
    const pairs = Object.entries(settings).map(([name, value]) => [name, String(value)]);
    history.replaceState(null, "", `?${new URLSearchParams(pairs)}`);
    try {
      if (drawing) sessionStorage.setItem(DRAWING_KEY, JSON.stringify([...drawing]));
    } catch {
      // The reader has forbidden storage. After a reload, the lab says that the drawing is gone.
    }
  }, REST_MILLISECONDS);
}

export function rememberedDrawing(): Values | undefined {
  try {
    const text = sessionStorage.getItem(DRAWING_KEY);
    return text ? Float32Array.from(JSON.parse(text)) : undefined;
  } catch {
    return undefined;
  }
}
