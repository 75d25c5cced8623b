// What the planner planned and saw at each moment of a failure. clips.py packs it.

// The last tick has no view of its own, so it keeps the one before.
function viewAt(step) {
  const { views, row } = player;
  return views?.[Math.min(Math.floor(step), row.steps - 1)] ?? [null, null];
}

const isUnseen = (car, step) => {
  const [, seen] = viewAt(step);
  return Boolean(car && seen && !seen.some(([id]) => id === car));
};

function drawPlannerView(pen, pixel, path, step) {
  const [plan, seen] = viewAt(step);
  pen.setLineDash([]);
  if (plan) {
    Object.assign(pen, { strokeStyle: "#5ff2c0", fillStyle: "#5ff2c0", lineWidth: 2 * pixel });
    trace(pen, plan);
    pen.stroke();
    for (const [x, y] of plan) {
      pen.beginPath();
      pen.arc(x, y, 2.5 * pixel, 0, 2 * Math.PI);
      pen.fill();
    }
  }
  Object.assign(pen, { strokeStyle: "#ff5ce1", lineWidth: 1.5 * pixel });
  pen.setLineDash([4 * pixel, 3 * pixel]);
  const tick = Math.min(Math.floor(step), player.row.steps - 1);
  for (const [car, x, y, heading] of seen ?? []) {
    // Between ticks an outline moves with its road user, so that only the sensors' error shows.
    const moved = (field) => path.value(field, car, step) - path.value(field, car, tick);
    const [length, width] = [LENGTH, WIDTH].map((field) => path.value(field, car, step));
    pen.save();
    pen.translate(x + moved(X), y + moved(Y));
    pen.rotate(heading);
    pen.strokeRect(-length / 2, -width / 2, length, width);
    pen.restore();
  }
  pen.setLineDash([]);
}

function describeViews(views, cause) {
  const moments = Object.values(views ?? {});
  const causes = {
    sensing: "Sensing was the cause: with perfect sensing it does not fail.",
    latency: "Latency was the cause: without it, it does not fail.",
    sensing_and_latency: "Sensing and latency both had a part: with perfect sensors it does not fail.",
    planning: "Planning was the cause: it fails with perfect sensors too.",
  };
  return [
    moments.some(([plan]) => plan) && "The green line is its plan.",
    moments.some(([, seen]) => seen) && "Dashed boxes are what it saw, and it did not see those that are faded.",
    causes[cause],
  ].filter(Boolean).join(" ");
}
