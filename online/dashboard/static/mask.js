// Polygons drawn on one camera's image. The server keeps them, so every page shows the same.
import { command } from "./api.js";
import { $, isPressed, toggle, write } from "./dom.js";
import { onSheet, onViewChange, view } from "./view.js";

const SNAP = 10; // CSS px from the first or last corner within which a click closes the polygon

export class MaskEditor {
  polygons = [];
  corners = [];
  #camera = null; // its name
  #shown = view.camera;

  constructor(port, redraw) {
    Object.assign(this, { port, redraw });
    toggle($("mask-draw"), (on) => (on ? this.#reset(true) : this.#finish()));
    $("mask-undo").onclick = () => this.#send(this.polygons.slice(0, -1));
    onViewChange(() => {
      if (view.camera === this.#shown) return;
      [this.#shown, this.polygons] = [view.camera, []];
      $("mask-draw").disabled = $("mask-undo").disabled = true; // until a status tells whose mask it is
      this.#reset(false);
    });
    addEventListener("keydown", (event) => {
      if (!this.drawing || event.target instanceof HTMLInputElement) return;
      const undo = () => (this.corners.pop(), redraw());
      const action = { Enter: () => this.#finish(), Escape: () => this.#reset(false), Backspace: undo }[event.key];
      if (action && event.target !== $("stop")) event.preventDefault(), action();
    });
  }

  get drawing() {
    return isPressed($("mask-draw"));
  }

  update(status) {
    const camera = status.cameras[view.camera];
    this.#camera = camera?.name ?? null;
    $("mask-draw").disabled = onSheet(status);
    $("mask-draw").title = onSheet(status) ? "A mask belongs to a camera: choose one above the image" : "";
    this.#show(onSheet(status) ? [] : (camera ?? status).polygons);
  }

  #show(polygons) {
    $("mask-undo").disabled = !polygons.length;
    if (JSON.stringify(polygons) === JSON.stringify(this.polygons)) return;
    this.polygons = polygons;
    this.redraw();
  }

  addCorner(x, y) {
    const near = (corner) => Math.hypot(corner[0] - x, corner[1] - y) * this.port.scale < SNAP;
    if (this.corners.length > 2 && (near(this.corners[0]) || near(this.corners.at(-1)))) return this.#finish();
    this.corners.push([x, y].map((value) => Math.round(10 * value) / 10));
    this.redraw();
  }

  #finish() {
    if (this.corners.length > 2) this.#send([...this.polygons, this.corners]);
    this.#reset(false);
  }

  #reset(drawing) {
    this.corners = [];
    $("mask-draw").setAttribute("aria-pressed", drawing);
    write($("hint"), "Click the corners of what to leave out. Enter closes, Backspace undoes, Esc cancels.");
    $("hint").hidden = !drawing;
    this.redraw();
  }

  async #send(polygons) {
    const camera = this.#camera, { done } = await command("settings", { polygons, camera });
    if (done && camera === this.#camera) this.#show(polygons);
  }
}
