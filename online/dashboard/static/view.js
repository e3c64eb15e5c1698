// What this page's user has chosen to look at. Panels share it, and hear of changes.

export const view = { camera: 0, point: null, component: "u", target: 0.01 };

const listeners = [];
export const onViewChange = (listener) => listeners.push(listener);

export function changeView(changes) {
  Object.assign(view, changes);
  listeners.forEach((listener) => listener());
}

export const pointQuery = () => ({ camera: view.camera, ...view.point });
