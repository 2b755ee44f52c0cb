// Lets a mouse or fingers move the map. The wheel and one finger moving up or down still scroll the page.
// `pointAt` gets a position on the canvas and a reach in pixels, or nothing if the pointer has left.
function listenToGestures(map, redraw, pointAt) {
  const MOUSE_REACH = 7, FINGER_REACH = 18, TAP_TRAVEL = 8;  // pixels
  const { canvas } = map, pointers = new Map();
  let travel = 0;
  const place = (event) => { const box = canvas.getBoundingClientRect(); return [event.clientX - box.left, event.clientY - box.top]; };
  const middle = () => [0, 1].map((axis) => [...pointers.values()].reduce((sum, at) => sum + at[axis], 0) / pointers.size);
  const gap = () => { const [one, other = one] = pointers.values(); return Math.hypot(one[0] - other[0], one[1] - other[1]); };

  canvas.addEventListener("pointerdown", (event) => {
    travel = pointers.size ? Infinity : 0;
    pointers.set(event.pointerId, place(event));
    canvas.setPointerCapture(event.pointerId);
  });
  canvas.addEventListener("pointermove", (event) => {
    if (!pointers.has(event.pointerId)) return pointAt(place(event), MOUSE_REACH);
    const from = middle(), apart = gap();
    pointers.set(event.pointerId, place(event));
    const to = middle();
    travel += Math.hypot(to[0] - from[0], to[1] - from[1]);
    map.pan(to[0] - from[0], to[1] - from[1]);
    if (apart) map.zoom(gap() / apart, ...to);
    pointAt();
    redraw();
  });
  canvas.addEventListener("pointerup", (event) => {
    pointers.delete(event.pointerId);
    if (travel < TAP_TRAVEL) pointAt(place(event), event.pointerType === "mouse" ? MOUSE_REACH : FINGER_REACH);
  });
  canvas.addEventListener("pointercancel", (event) => pointers.delete(event.pointerId));
  canvas.addEventListener("pointerleave", (event) => { if (event.pointerType === "mouse") pointAt(); });
  // Without this, the browser would take two fingers for scrolling.
  for (const name of ["touchstart", "touchmove"]) {
    canvas.addEventListener(name, (event) => { if (event.touches.length > 1 && event.cancelable) event.preventDefault(); }, { passive: false });
  }
  canvas.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && !event.metaKey) return;  // a pinch on a touchpad comes with Ctrl too
    event.preventDefault();
    map.zoom(Math.exp(-Math.min(Math.max(event.deltaY, -25), 25) / 100), ...place(event));
    pointAt();
    redraw();
  }, { passive: false });
  canvas.addEventListener("dblclick", (event) => { map.zoom(2, ...place(event)); redraw(); });
}
