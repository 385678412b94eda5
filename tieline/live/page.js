// Draws status.json once a second. Names reach the page only as text nodes.
"use strict";

const MOST_SHOWN = 24;
const byId = (id) => document.getElementById(id);
const figure = (value, digits = 3) => value.toLocaleString("en", {
  maximumSignificantDigits: Math.max(digits, String(Math.round(Math.abs(value))).length),
});

function html(tag, className, ...children) {
  const element = Object.assign(document.createElement(tag), { className });
  element.append(...children);
  return element;
}

function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

// Each line is a class and its values. A null leaves a gap.
function chart(title, lines, times, width, height) {
  const known = lines.flatMap(([, values]) => values).filter((value) => value !== null);
  const low = Math.min(0, ...known), high = Math.max(low + 1e-6, 0, ...known);
  const decade = 10 ** Math.floor(Math.log10((high - low) / (height / 50)));
  const tick = [1, 2, 5, 10].map((n) => n * decade).find((t) => (high - low) / t <= height / 36);
  const x = (index) => 44 + (width - 48) * index / Math.max(times.length - 1, 1);
  const y = (value) => 24 + (height - 44) * (high - value) / (high - low);
  const drawing = svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title },
    svg("text", { x: 0, y: 12 }, title));
  for (let n = Math.ceil(low / tick); n * tick <= high; n++) {
    drawing.append(
      svg("path", { class: "rule", d: `M44,${y(n * tick)}H${width}` }),
      svg("text", { x: 38, y: y(n * tick) + 4, "text-anchor": "end" }, figure(n * tick + 0)));
  }
  for (const [name, values] of lines) {
    const d = values.map((value, index) => value === null ? ""
      : `${index && values[index - 1] !== null ? "L" : "M"}${x(index)},${y(value)}h0`).join("");
    if (d) drawing.append(svg("path", { class: name, d }));
  }
  for (const [at, time, anchor] of [[44, times[0], "start"], [width, times.at(-1), "end"]]) {
    drawing.append(svg("text", { x: at, y: height - 4, "text-anchor": anchor }, clock(time)));
  }
  return drawing;
}

const clock = (time) => time.slice(0, 19).replace("T", " ");

function drawMicrogrids(status) {
  const shown = status.times.length ? status.microgrids.slice(0, MOST_SHOWN) : [];
  const sections = shown.map((microgrid) => html("section", "", html("h2", "", microgrid.name)));
  byId("microgrids").replaceChildren(...sections);
  shown.forEach((microgrid, index) => {
    const width = sections[index].clientWidth, times = status.times;
    const level = (limit, sign) => times.map(() => limit === null ? null : sign * limit);
    sections[index].append(
      chart("Demand (kW)", [
        ["limit", level(microgrid.import_limit_kw, 1)],
        ["limit", level(microgrid.export_limit_kw, -1)],
        ["idle", status.booked_steps ? [] : microgrid.today_kw ?? microgrid.net_kw],
        ["reference", microgrid.reference_kw],
        ["demand", microgrid.exchanged_kw],
      ], times, width, 210),
      chart("Stored energy (kWh)", [["stored", microgrid.stored_after_kwh]], times, width, 120));
  });
}

function say(text, isBad) {
  Object.assign(byId("state"), { textContent: text, className: isBad ? "bad" : "" });
}

function drawState(status) {
  const missing = status.microgrids.filter(({ heard, homes }) => heard !== null && heard < homes)
    .map(({ name, heard, homes }) => `${homes - heard} of ${homes} homes in ${name}`);
  if (!status.healthy) say(`The run is in trouble: ${status.problem}.`, true);
  else if (!status.times.length) say("Waiting for the first step.", false);
  else {
    const when = `Step ${status.steps - 1}, at ${clock(status.times.at(-1))}.`;
    const all = status.booked_steps
      ? "All homes hold a lease. The demand is what they have booked." : "All homes were heard.";
    const who = missing.length ? `Missing: ${missing.join(", ")}. Their load is an estimate.` : all;
    const faults = status.faults ? " Some home did not do its part: see the homes' logs." : "";
    say(`${when} ${who}${faults}`, missing.length > 0 || status.faults > 0);
  }
}

function drawFigures(status) {
  const each = (total) => figure(total / Math.max(status.households - status.passive_households, 1) / Math.max(status.steps, 1));
  const measure = status.measure[0].toUpperCase() + status.measure.slice(1);
  const estimated = status.estimated_steps ? "Overload, partly estimated" : "Overload";
  const overload = status.booked_steps ? "Overload, as booked" : estimated;
  const money = (amount) => amount.toLocaleString("en", { minimumFractionDigits: 2, maximumFractionDigits: 2 });
  const heard = status.estimated_steps ? "Bills of those heard" : "Bills";
  const bills = status.booked_steps ? "Bills, as last told" : heard;
  const score = status.no_control_score ? `${figure(100 * status.score / status.no_control_score)} %` : "–";
  const figures = [
    ...status.bill === null ? [] : [[bills, money(status.bill)], ["Today's bills", money(status.today_bill)]],
    ...status.has_limits ? [[overload, `${figure(Number(status.overload_kwh.toFixed(3)))} kWh`]] : [],
    ...status.unmet_kwh === null ? [] : [["Cars left short", `${figure(Number(status.unmet_kwh.toFixed(2)))} kWh`]],
    ...status.aim === "bills" ? [] : [[`${measure} ÷ no control's`, score]],
    ["Degraded steps", `${figure(status.degraded_steps)} of ${figure(status.steps)}`],
    ["Messages a home, step", each(status.household_messages)],
    ["Bytes a home, step", each(status.household_wire_bytes)],
    ["Messages in all", figure(status.messages)],
    ["Bytes in all", figure(status.wire_bytes)],
  ];
  byId("figures").replaceChildren(...figures.map(
    ([name, value]) => html("div", "", html("dt", "", name), html("dd", "", value))));
}

function draw(status) {
  const more = status.microgrids.length > MOST_SHOWN ? ` The first ${MOST_SHOWN} are drawn.` : "";
  byId("about").textContent = `${status.scenario}, in mode ${status.mode}. The controller knows `
    + `${status.knew}. ${status.households} homes in `
    + `${status.microgrids.length} ${status.microgrids.length === 1 ? "microgrid" : "microgrids"}.${more}`;
  byId("key-idle").textContent = status.aim === "bills" ? "━ today" : "━ without";
  byId("key-reference").hidden = status.aim === "bills";
  drawState(status);
  drawFigures(status);
  drawMicrogrids(status);
  // A microgrid that hands over some of its demand is served by the other.
  const flows = status.flows.map(({ source, target, kw }) =>
    `${kw > 0 ? `${target} → ${source}` : `${source} → ${target}`}: ${figure(Math.abs(kw))} kW`);
  byId("flows").replaceChildren(...(flows.length ? flows : ["None."]).map((t) => html("li", "", t)));
}

async function update() {
  const status = await fetch("status.json", { signal: AbortSignal.timeout(5000) })
    .then((response) => response.json())
    .catch(() => say("The run has ended, or cannot be reached.", true));
  setTimeout(update, 1000);
  if (status) draw(status);
}

update();
