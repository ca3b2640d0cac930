/** What the theme leaves undone: links into folds, enlarged figures, and a phone's gestures. */

/** Open the folds round the place that the address names, and go there. */
function revealTarget() {
  const target = document.getElementById(decodeURIComponent(location.hash.slice(1)));
  const closed = ".toggle-hidden, details:not([open])";
  for (let fold = target?.closest(closed); fold; fold = fold.parentElement.closest(closed)) {
    fold.querySelector(":scope > :is(.admonition-title, summary)").click();
    target.scrollIntoView({ behavior: "instant" });
  }
}

/** Show a picture over the page. On a phone it keeps its size, and the reader pans. */
function enlarge(picture) {
  const view = document.createElement("dialog");
  view.className = "psido-enlarged";
  view.innerHTML = '<button type="button">Close</button>';
  view.append(Object.assign(new Image(), { src: picture.src, alt: picture.alt }));
  view.addEventListener("click", () => view.close());
  view.addEventListener("keydown", (event) => event.stopPropagation()); // Arrows turn the page.
  view.addEventListener("close", () => view.remove());
  document.body.append(view);
  view.showModal();
}

const DRAG_PIXELS = 8;

/**
 * A browser moves a slider as soon as a finger lands on it, even to scroll. So on a touch screen
 * book.css makes sliders deaf, and their labels pass on only a tap or a sideways drag.
 */
function slideByTouch(down) {
  const label = down.target;
  const slider = label.querySelector(":scope > [type=range]");
  const track = slider?.getBoundingClientRect();
  if (!track || down.clientY < track.top || down.clientY > track.bottom) return;
  const follow = ({ clientX }) => {
    const [low, high, before] = [Number(slider.min), Number(slider.max), slider.value];
    slider.value = low + ((high - low) * (clientX - track.left)) / track.width;
    if (slider.value !== before) slider.dispatchEvent(new Event("input", { bubbles: true }));
  };
  let isDragging = false;
  label.setPointerCapture(down.pointerId);
  label.onpointermove = (event) => {
    const [across, along] = [event.clientX - down.clientX, event.clientY - down.clientY];
    isDragging ||= Math.abs(across) > Math.max(DRAG_PIXELS, Math.abs(along));
    if (isDragging) follow(event);
  };
  label.onpointerup = follow;
  label.onlostpointercapture = () => {
    label.onpointermove = label.onpointerup = null;
  };
}

addEventListener("hashchange", revealTarget);
addEventListener("DOMContentLoaded", revealTarget);
addEventListener("pointerdown", slideByTouch);
addEventListener("click", ({ target }) => {
  const link = target.closest("a[href]");
  link?.closest("dialog")?.close(); // The theme's drawers
  if (link?.href === location.href) revealTarget(); // The address stays, so no event follows.
  if (!link && target.matches("article img")) enlarge(target);
});
