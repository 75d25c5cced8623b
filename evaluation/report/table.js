// The table of failures: sorted and filtered in memory, and drawn a page at a time.
const PAGE = 10;
const LABELS = { ...data.labels, error: "Planner error", unjudged: "No verdict" };
const FAULTS = { ego: "Ego", shared: "Shared", other: "Other" };
const rows = data.columns.case.map((_, n) => {
  const row = Object.fromEntries(Object.entries(data.columns).map(([name, all]) => [name, all[n]]));
  const mode = data.modes[row.mode];
  const group = data.named.includes(mode) || row.rewound === null ? mode : data.named.at(-1);
  return { ...row, mode, group, label: LABELS[row.kind], lead: row.last === null ? null : row.steps - row.last };
});
const COLUMNS = [
  ["case", "Case", String],
  ["label", "Avoidable?", String],
  ["fault", "Fault", (who) => FAULTS[who]],
  ["mode", "Mode", String],
  ["steps", "Time", seconds],
  ["speed", "Speed", (speed) => `${speed.toFixed(1)} m/s`],
  ["deltaV", "Δv", (change) => `${change.toFixed(1)} m/s`],
  ["lead", "Last escape", (steps) => `${seconds(steps)} before`],
];
const listing = { key: "case", sign: 1, page: 0, rows, chosen: null };
const isText = (key) => ["label", "fault", "mode"].includes(key);

function choose(row) {
  listing.chosen = row;
  drawTable();
  return load(row);
}

async function watch(row, scroll = true) {
  await choose(row);
  if (listing.chosen !== row) return;
  if (scroll) byId("player").scrollIntoView({ block: "center" });
  if (!byId("stage").hidden) { seek(player.first); play(true); }
}

function drawTable() {
  const first = listing.page * PAGE, shown = listing.rows.slice(first, first + PAGE);
  const body = byId("failures").tBodies[0];
  body.replaceChildren();
  for (const row of shown) {
    const line = Object.assign(body.insertRow(), { tabIndex: 0, ariaSelected: row === listing.chosen });
    line.onclick = () => watch(row);
    line.onkeydown = (event) => event.key === "Enter" && watch(row);
    line.style.setProperty("--colour", `var(--${row.kind})`);
    for (const [key, , format] of COLUMNS) {
      const cell = line.insertCell();
      cell.textContent = row[key] === null ? "" : format(row[key]);
      cell.className = key === "label" ? "text dot" : isText(key) ? "text" : "";
    }
  }
  const total = listing.rows.length.toLocaleString("en");
  byId("shown").textContent = shown.length ? `${first + 1}–${first + shown.length} of ${total}` : "No failure matches";
  byId("previous").disabled = first === 0;
  byId("next").disabled = first + PAGE >= listing.rows.length;
}

function arrange() {
  const { key, sign } = listing, words = byId("find").value.trim().toLowerCase();
  const [kind, fault, mode] = ["kind", "fault", "mode"].map((id) => byId(id).value);
  listing.rows = rows
    .filter((row) => (!kind || row.kind === kind) && (!fault || row.fault === fault) && (!mode || row.group === mode))
    .filter((row) => `${row.case} ${row.label} ${row.mode}`.toLowerCase().includes(words))
    .sort((a, b) => (a[key] === null) - (b[key] === null) || sign * ((a[key] > b[key]) - (a[key] < b[key])) || a.case - b.case);
  listing.page = 0;
  COLUMNS.forEach(([own], n) => {
    byId("failures").tHead.rows[0].cells[n].ariaSort = own !== key ? null : sign > 0 ? "ascending" : "descending";
  });
  drawTable();
}

for (const [key, title] of COLUMNS) {
  const head = Object.assign(document.createElement("th"), { className: isText(key) ? "text" : "" });
  head.append(Object.assign(document.createElement("button"), { textContent: title }));
  head.onclick = () => {
    Object.assign(listing, { key, sign: listing.key === key ? -listing.sign : 1 });
    arrange();
  };
  byId("failures").tHead.rows[0].append(head);
}
for (const [kind, label] of Object.entries(LABELS))
  if (rows.some((row) => row.kind === kind)) byId("kind").add(new Option(label, kind));
for (const mode of data.named) byId("mode").add(new Option(mode, mode));
for (const id of ["kind", "fault", "mode", "find"]) byId(id).oninput = arrange;
byId("previous").onclick = () => { listing.page--; drawTable(); };
byId("next").onclick = () => { listing.page++; drawTable(); };
for (const button of document.querySelectorAll("[data-case]"))
  button.onclick = () => watch(rows.find((row) => row.case === Number(button.dataset.case)));
arrange();
watch(rows.find((row) => row.case === data.worst) ?? rows[0], false);
