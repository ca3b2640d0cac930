/** Starts the lab. Until it runs, and wherever it cannot, the page shows a still picture. */

import "./display/widgets.css";
import "./page/lab.css";
import { unpackData } from "./data";
import { element, find } from "./display/widgets";
import { Lab } from "./page/lab";

const article = find(document, "article");

let hasFailed = false;

function fail(reason: unknown): void {
  if (hasFailed) return;
  hasFailed = true;
  article.classList.remove("lab-running");
  article.querySelector(".lab")?.remove();
  const notice = element(`<p class="lab-failure" role="alert">
    <span></span> <button type="button">Try again</button>
  </p>`);
  const cause = reason instanceof Error ? reason.message : reason;
  find(notice, "span").textContent = `The lab could not run: ${cause}.`;
  find(notice, "button").addEventListener("click", () => location.reload());
  find(article, ".lab-still").before(notice);
}

async function start(): Promise<void> {
  const lab = new Lab(await unpackData(), fail);
  await lab.engine.started;
  if (hasFailed) return;
  find(article, ".tag_live-lab").before(lab.root);
  article.classList.add("lab-running");
  lab.experiments.startFromAddress();
  Object.assign(window, { psidoLab: lab }); // For the tests, and for the browser's console.
}

start().catch(fail);
