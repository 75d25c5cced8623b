// A map of outcomes for each family of tests, over two parameters. matrix.py gives the data.
{
  const { reference, family, axes, columns } = JSON.parse(document.getElementById("matrix-data").textContent);
  const values = new Map(axes), KINDS = ["passed", "both", "alone"];
  const MOST_LEVELS = 60, BINS = 12;
  const make = (parent, name, properties = {}) => parent.appendChild(Object.assign(document.createElement(name), properties));
  const short = (value) => (typeof value === "number" ? String(Number(value.toPrecision(3))) : value);

  // The levels of a parameter among some tests: its values, or if they seldom repeat, even bins.
  function levelsOf(name, tests) {
    const all = values.get(name), distinct = [...new Set(tests.map((n) => all[n]))];
    const numeric = typeof distinct[0] === "number";
    if (numeric) distinct.sort((a, b) => a - b);
    if (!numeric || distinct.length <= Math.max(BINS, Math.min(MOST_LEVELS, tests.length / 2))) {
      const places = new Map(distinct.map((value, place) => [value, place]));
      return { name, labels: distinct.map(short), place: (n) => places.get(all[n]) };
    }
    const low = distinct[0], step = (distinct.at(-1) - low) / BINS;
    const labels = Array.from({ length: BINS }, (_, bin) => `≥${short(low + bin * step)}`);
    return { name, labels, place: (n) => Math.min(Math.floor((all[n] - low) / step), BINS - 1) };
  }

  const isWorse = (a, b) => (columns.outcome[a] - columns.outcome[b] || columns.impact[a] - columns.impact[b]) > 0;

  function fillCell(cell, tests, varying) {
    const worst = tests.reduce((a, b) => (isWorse(b, a) ? b : a)), outcome = columns.outcome[worst];
    const failed = tests.filter((n) => columns.outcome[n]).length;
    cell.className = KINDS[outcome];
    cell.title = [
      `Case ${columns.case[worst]}: ${varying.map(({ name }) => `${name}=${values.get(name)[worst]}`).join(", ")}`,
      !outcome ? "Passed" : columns.impact[worst] ? `Crashed at ${columns.impact[worst]} km/h` : "Failed",
      outcome === 1 && `${reference} failed too, at ${columns.theirs[worst]} km/h`,
      tests.length > 1 && `${failed} of the ${tests.length} tests here failed`,
    ].filter(Boolean).join("\n");
    if (!outcome) return;
    const button = make(cell, "button", { textContent: columns.impact[worst] ? Math.round(columns.impact[worst]) : "×" });
    button.onclick = () => {
      const row = rows.find((each) => each.case === columns.case[worst]);
      if (row) watch(row);
    };
  }

  function drawGrid(table, tests, varying, across, up) {
    const cells = Map.groupBy(tests, (n) => `${across.place(n)} ${up.place(n)}`);
    const [xs, ys] = [across, up].map(({ place }) => [...new Set(tests.map(place))].sort((a, b) => a - b));
    table.replaceChildren();
    for (const y of ys.reverse()) {
      const line = table.insertRow();
      make(line, "th", { textContent: up.labels[y] });
      for (const x of xs) {
        const cell = line.insertCell(), own = cells.get(`${x} ${y}`);
        if (own) fillCell(cell, own, varying);
      }
    }
    const foot = table.insertRow();
    for (const label of ["", ...xs.map((x) => across.labels[x])]) make(foot, "th", { textContent: label });
  }

  function drawFamily(title, tests) {
    const varying = axes.map(([name]) => levelsOf(name, tests)).filter(({ labels }) => labels.length > 1);
    const finest = [...varying].sort((a, b) => b.labels.length - a.labels.length);
    const nothing = { name: "", labels: [""], place: () => 0 };
    const figure = make(document.getElementById("matrix"), "figure");
    if (title) make(figure, "h3", { textContent: title });
    const controls = make(figure, "div", { className: "controls" });
    const table = make(make(figure, "div", { className: "scroll" }), "table");
    const view = { across: finest[0] ?? nothing, up: finest[1] ?? nothing, fixed: new Map() };

    function choice(label, texts, chosen, pick) {
      const select = make(make(controls, "label", { textContent: `${label} ` }), "select");
      texts.forEach((text, n) => select.add(new Option(text, n, false, n === chosen)));
      select.oninput = () => { pick(select.selectedIndex); draw(); };
    }

    function draw() {
      controls.replaceChildren();
      for (const [side, other, arrow] of [["across", "up", "→"], ["up", "across", "↑"]]) {
        if (view[side] === nothing) continue;
        choice(arrow, varying.map(({ name }) => name), varying.indexOf(view[side]), (n) => {
          if (view[other] === varying[n]) view[other] = view[side];
          view[side] = varying[n];
        });
      }
      const rest = varying.filter((each) => each !== view.across && each !== view.up);
      const level = (each) => view.fixed.get(each) ?? -1;
      for (const each of rest) choice(each.name, ["worst of all", ...each.labels], level(each) + 1, (n) => view.fixed.set(each, n - 1));
      const shown = tests.filter((n) => rest.every((each) => level(each) < 0 || each.place(n) === level(each)));
      drawGrid(table, shown, varying, view.across, view.up);
    }
    draw();
  }

  const families = Map.groupBy(columns.case.keys(), (n) => (family ? values.get(family)[n] : ""));
  for (const [title, tests] of families) drawFamily(title, tests);
}
