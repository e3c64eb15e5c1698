// What each camera finds of the plate, while calibration views are taken.
import { $, element, write } from "./dom.js";

const card = () => element("li", "", element("h2"), element("p", "", element("b"), element("span", "note")), element("p", "verdict"));

export function plate({ cameras }) {
  const list = $("plate-cameras");
  $("plate").hidden = !cameras[0]?.marks;
  if ($("plate").hidden) return;
  if (list.children.length !== cameras.length) list.replaceChildren(...cameras.map(card));
  cameras.forEach(({ name, marks }, n) => {
    const [title, figure, verdict] = list.children[n].children;
    list.children[n].dataset.level = marks.level;
    write(title, `Camera ${name}`);
    write(figure.firstChild, String(marks.count));
    write(figure.lastChild, marks.kind);
    write(verdict, marks.advice || `The origin is the ${marks.origin}.`);
  });
}
