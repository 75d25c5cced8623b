// The player: a failure beside its escape, with the ego's speed and TTC. clips.py packs the data.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const [X, Y, HEADING, SPEED, LENGTH, WIDTH, PRESENT] = [0, 1, 2, 3, 4, 5, 6];
const INKS = { failure: "#d1495b", escape: "#1f6fd0" };
const SMALLEST = 0.8; // m: a pedestrian is drawn no smaller, so as to be seen
const player = { row: null, paths: {}, step: 0, first: 0, end: 0, playing: false };
const seconds = (steps) => `${(steps * data.dt).toFixed(1)} s`;

function inflate(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate")));
}

async function unpack([first, ticks, vehicles, text, kinds, clock]) {
  const numbers = new Int32Array(await inflate(text).arrayBuffer());
  for (let at = 0; at < numbers.length; at++) if (at % ticks) numbers[at] += numbers[at - 1];
  // Between two ticks the value is blended, and outside the path it is that of the nearer end.
  const read = (series, step) => {
    const tick = Math.min(Math.max(step - first, 0), ticks - 1), below = Math.floor(tick);
    const [a, b] = [below, Math.ceil(tick)].map((each) => numbers[series * ticks + each]);
    return (a + (b - a) * (tick - below)) / 100;
  };
  return {
    first, vehicles, kinds, last: first + ticks - 1,
    signalTime: (step) => clock + (Math.min(step, first + ticks - 1) - first) * data.dt,
    value: (field, vehicle, step) => read(field * vehicles + vehicle, step),
    ttc: (step) => read((PRESENT + 1) * vehicles, step),
  };
}

function trace(pen, points) {
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(x, y);
}

function colourAt(phases, time) {
  const period = phases.reduce((sum, [, length]) => sum + length, 0);
  let left = ((time % period) + period) % period;
  return (phases.find(([, length]) => (left -= length) < 0) ?? phases[0])[0];
}

function drawMap(pen, pixel, signalTime) {
  const stroke = (lines, colour, width, dashes = []) => {
    Object.assign(pen, { strokeStyle: colour, lineWidth: width * pixel });
    pen.setLineDash(dashes);
    for (const line of lines) { trace(pen, line); pen.stroke(); }
  };
  const fill = (outlines, colour) => {
    pen.fillStyle = colour;
    for (const outline of outlines) { trace(pen, outline); pen.fill(); }
  };
  fill(data.map.sidewalks, "#c3c6c2");
  fill(data.map.roads, "#555b66");
  fill(data.map.crossings, "#d9dce1");
  fill([data.map.goal], "#9d7fd199");
  stroke(data.map.markings, "#d9dce1", 1.2, [1.5, 1.5]);
  stroke(data.map.solid_lines, "#d9dce1", 1);
  stroke(data.map.stop_lines, "#d9dce1", 3);
  for (const [line, phases, offset] of data.map.lights) {
    stroke([line], data.colours.lights[colourAt(phases, signalTime - offset)], 3.5);
  }
  stroke(data.map.walls, "#1d2026", 2.5);
}

function drawScene(kind) {
  const { paths, step, row } = player, canvas = byId(kind), pen = canvas.getContext("2d");
  const view = data.map.view, metres = view ? Math.min(view[0] * 0.6, 80) : 38;
  const aspect = view && view[0] > 2 * view[1] ? 0.42 : 0.68;
  const width = Math.round(canvas.clientWidth * devicePixelRatio), height = Math.round(width * aspect);
  Object.assign(canvas, { width, height });
  pen.fillStyle = "#e9ede4";
  pen.fillRect(0, 0, width, height);
  if (paths[kind]) {
    const path = step < paths[kind].first ? paths.failure : paths[kind], scale = width / metres;
    // A road that is shown whole gets a camera that stands at the failure.
    const [x, y] = [X, Y].map((field) =>
      view ? path.value(field, 0, step) : paths.failure.value(field, 0, row.steps));
    pen.setTransform(scale, 0, 0, -scale, width / 2 - x * scale, height / 2 + y * scale);
    drawMap(pen, devicePixelRatio / scale, path.signalTime(step));
    for (let car = path.vehicles - 1; car >= 0; car--) {
      const own = (field) => path.value(field, car, step);
      if (car && own(PRESENT) < 0.5) continue;
      const hit = kind === "failure" && step >= row.steps && (car === 0 || car === row.struck);
      const [length, breadth] = [LENGTH, WIDTH].map((field) => Math.max(own(field), SMALLEST));
      pen.save();
      if (kind === "failure" && isUnseen(car, step)) pen.globalAlpha = 0.35;
      pen.translate(own(X), own(Y));
      pen.rotate(own(HEADING));
      pen.fillStyle = car ? data.colours.kinds[path.kinds[car]] : "#3d9bff";
      pen.strokeStyle = hit ? "#ff3b4e" : "#1d2026";
      pen.lineWidth = ((hit ? 3 : 1) * devicePixelRatio) / scale;
      pen.fillRect(-length / 2, -breadth / 2, length, breadth);
      pen.strokeRect(-length / 2, -breadth / 2, length, breadth);
      pen.fillStyle = "#222a36";
      if (breadth > 1) pen.fillRect(length / 8, -breadth * 0.35, length / 7, breadth * 0.7);
      pen.restore();
    }
    if (kind === "failure") drawPlannerView(pen, devicePixelRatio / scale, path, step);
  }
  const label = kind === "failure" ? "Failure" : paths.escape ? "Escape" : row.kind === "none_found" ? "No escape was found from the rewind" : "No escape is stored";
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.font = "600 15px system-ui, sans-serif";
  pen.fillStyle = "#ffffffdd";
  pen.fillRect(6, 6, pen.measureText(label).width + 14, 24);
  pen.fillStyle = INKS[kind];
  pen.fillText(label, 13, 23);
}

function shape(parent, name, attributes, text = "") {
  const element = document.createElementNS(parent.namespaceURI, name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  element.textContent = text;
  parent.append(element);
}

const across = (step) => 36 + (476 * (step - player.first)) / (player.end - player.first);

function drawTrace(id, title, read) {
  const plot = byId(id), { first, end, paths, row } = player;
  const lines = Object.entries(paths).map(([kind, path]) => {
    const steps = Array.from({ length: path.last - path.first + 1 }, (_, n) => path.first + n);
    return [kind, steps.map((step) => [step, read(path, step)])];
  });
  const values = lines.flatMap(([, points]) => points.map(([, value]) => value));
  const [low, high] = [Math.floor(Math.min(0, ...values)), Math.ceil(Math.max(1, ...values))];
  const up = (value) => 136 - (96 * (value - low)) / (high - low);
  plot.replaceChildren();
  shape(plot, "text", { x: 36, y: 14, "font-weight": 600 }, title);
  for (const value of new Set([low, 0, high])) {
    shape(plot, "line", { x1: 36, x2: 512, y1: up(value), y2: up(value), stroke: "#dfe2e7" });
    shape(plot, "text", { x: 30, y: up(value) + 4, "text-anchor": "end" }, value);
  }
  shape(plot, "text", { x: 36, y: 153 }, seconds(first));
  shape(plot, "text", { x: 512, y: 153, "text-anchor": "end" }, seconds(end));
  for (const [step, label, y] of [[paths.escape?.first ?? row.rewound, row.kind === "safety_driver" ? "takeover" : "rewind", 153], [row.last, "last escape", 32]]) {
    if (step === null || step < first) continue;
    const x = across(step);
    shape(plot, "line", { x1: x, x2: x, y1: 36, y2: 140, stroke: "#8a919c", "stroke-dasharray": "3 3" });
    if (y < 100 || x > 95) shape(plot, "text", { x, y, "text-anchor": "middle" }, label);
  }
  for (const [kind, points] of lines) {
    const corners = points.map(([step, value]) => `${across(step)},${up(value)}`).join(" ");
    shape(plot, "polyline", { points: corners, fill: "none", stroke: INKS[kind], "stroke-width": 2 });
  }
  shape(plot, "line", { class: "cursor", y1: 36, y2: 140, stroke: "#2b303a" });
}

function seek(step) {
  player.step = byId("scrubber").value = Math.min(Math.max(step, player.first), player.end);
  byId("clock").textContent = seconds(player.step);
  for (const cursor of document.querySelectorAll(".cursor"))
    for (const name of ["x1", "x2"]) cursor.setAttribute(name, across(player.step));
  drawScene("failure");
  drawScene("escape");
}

function play(on) {
  const token = (player.playing = on && {});
  byId("play").textContent = on ? "Pause" : "Play";
  if (!on) return;
  const from = player.step >= player.end ? player.first : player.step, began = performance.now();
  requestAnimationFrame(function frame(now) {
    if (player.playing !== token) return;
    seek(from + Math.max(0, now - began) / 1000 / data.dt);
    if (player.step >= player.end) play(false);
    else requestAnimationFrame(frame);
  });
}

function describe(row, clip, paths) {
  if (row.kind === "error") return "The planner broke down. The command shows the traceback.";
  if (!clip) return "This page holds no motion of this case. The command runs it again.";
  const from = paths.escape && seconds(paths.escape.first);
  const how = {
    safety_driver: `The safety driver takes over at ${from} (${clip.takeover_reason}), and avoids it.`,
    parameters: `From ${from} it escapes with ${clip.theta}.`,
    safe_policy: `From ${from} it escapes under the safe policy.`,
    braking: `From ${from ?? seconds(row.rewound)} it escapes by braking.`,
    braking_in_lane: `From ${from} it escapes by braking in its lane.`,
    hindsight: `From ${from} it escapes, but only by controls that were found with hindsight.`,
  };
  return [
    "The ego is blue.",
    clip.cause && `The mistake behind it: ${clip.cause.replaceAll("_", " ")}.`,
    how[clip.escaped_by],
    clip.standoff && "That ends in a standoff, short of the goal.",
    row.last !== null && `The last escape found sets out ${seconds(row.steps - row.last)} before the failure.`,
  ].filter(Boolean).join(" ");
}

async function load(row) {
  const clip = data.clips[row.case], paths = {};
  play(false);
  player.wanted = row;
  for (const kind of ["failure", "escape"]) if (clip?.[kind]) paths[kind] = await unpack(clip[kind]);
  const views = clip?.views && (await inflate(clip.views).json());
  if (player.wanted !== row) return;
  byId("title").textContent = `${row.case === data.worst ? "The worst, case" : "Case"} ${row.case}. ${row.mode}${row.deltaV === null ? "" : `, Δv ${row.deltaV.toFixed(1)} m/s`}`;
  byId("reason").textContent = clip?.reason ?? "";
  byId("about").textContent = `${describe(row, clip, paths)} ${describeViews(views, clip?.failure_cause)}`.trim();
  byId("command").textContent = data.command + row.case;
  byId("stage").hidden = !clip;
  if (!clip) return;
  const [first, end] = [paths.failure.first, Math.max(row.steps, paths.escape?.last ?? 0)];
  Object.assign(player, { row, paths, views, first, end });
  Object.assign(byId("scrubber"), { min: first, max: end });
  drawTrace("speed", "The ego's speed (m/s)", (path, step) => path.value(SPEED, 0, step));
  drawTrace("ttc", `Time to collision (s, up to ${data.maxTtc})`, (path, step) => path.ttc(step));
  seek(row.steps);
}

byId("play").onclick = () => {
  if (!player.playing && player.step === player.row.steps) seek(player.first);
  play(!player.playing);
};
byId("scrubber").oninput = (event) => { play(false); seek(Number(event.target.value)); };
addEventListener("resize", () => player.row && seek(player.step));
