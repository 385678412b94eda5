// The owner's page. All that comes from the server is set as text, never as markup.
"use strict";

const POWERS = {
  home_kw: "home, less solar", grid_kw: "from the grid", battery_kw: "battery", car_kw: "car",
  heat_kw: "heat pump", curtailed_kw: "solar held back",
};
const PRICES = { import_price: "import", export_price: "export" };
const MARGIN = { left: 44, right: 8, top: 8, bottom: 22 };
const byId = (id) => document.getElementById(id);

let latest = null;
let isEditing = false;
let waitingChange = null;
let isLocked = false;

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function shape(tag, attributes, text = "") {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  Object.entries(attributes).forEach(([name, value]) => made.setAttribute(name, value));
  made.textContent = text;
  return made;
}

const kilowatts = (kw) => `${(Math.abs(kw) < 0.005 ? 0 : kw).toFixed(2)} kW`;

function ticks(values) {
  const low = Math.min(0, ...values);
  const high = Math.max(low + 0.01, 0, ...values);
  const rough = (high - low) / 4;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].find((factor) => factor * power >= rough) * power;
  const first = Math.floor(low / step);
  const count = Math.ceil(high / step) - first + 1;
  return Array.from({ length: count }, (_, n) => Number(((first + n) * step).toPrecision(6)));
}

function drawChart(id, labels, plan, isGuessed) {
  const svg = byId(id);
  const names = Object.keys(labels).filter((name) => name in plan.series);
  const { width, height } = svg.getBoundingClientRect();
  const levels = ticks(names.flatMap((name) => plan.series[name]));
  const steps = plan.times.length;
  const x = (step) => MARGIN.left + (step / steps) * (width - MARGIN.left - MARGIN.right);
  const bottom = height - MARGIN.bottom;
  const y = (value) =>
    bottom - ((value - levels[0]) / (levels.at(-1) - levels[0])) * (bottom - MARGIN.top);

  const shapes = isGuessed.flatMap((guessed, step) => {
    const box = { x: x(step), width: x(1) - x(0) + 0.5, y: MARGIN.top, height: bottom - MARGIN.top };
    return guessed ? [shape("rect", { ...box, class: "guessed" })] : [];
  });
  for (const level of levels) {
    shapes.push(shape("path", { class: "rule", d: `M${x(0)},${y(level)}H${x(steps)}` }));
    shapes.push(shape("text", { x: x(0) - 6, y: y(level) + 4, "text-anchor": "end" }, level));
  }
  const every = 4 * Math.ceil(steps / Math.max(Math.floor(width / 70), 2) / 4);
  for (let step = 0; step < steps && x(step) < width - 30; step += every) {
    const place = { x: x(step), y: height - 5, "text-anchor": "middle" };
    shapes.push(shape("text", place, plan.times[step]));
  }
  for (const name of names) {
    const values = plan.series[name];
    const stairs = values.map((value, step) => `V${y(value)}H${x(step + 1)}`).join("");
    shapes.push(shape("path", { class: name, d: `M${x(0)},${y(values[0])}${stairs}` }));
  }
  svg.replaceChildren(...shapes);
  const key = names.map((name) => element("span", `━ ${labels[name]}`, name));
  if (isGuessed.includes(true)) key.push(element("span", "▒ not yet known, so guessed"));
  byId(`${id}-key`).replaceChildren(...key);
}

function deviceCard(device, isWatching) {
  const card = element("article");
  const heading = element("h3", device.name);
  heading.append(element("span", device.power_kw === null ? "no reading" : kilowatts(device.power_kw)));
  card.append(heading, element("p", device.reason));
  if (device.asked_kw !== null) {
    const verb = isWatching ? "Would have sent" : "Sent";
    card.append(element("p", `${verb}: ${kilowatts(device.asked_kw)}`, "quiet"));
  }
  return card;
}

function headline(status) {
  if (status.is_watching) return "Only watching. Nothing is sent to your devices.";
  const amount = Math.abs(status.saving).toFixed(2);
  const result = status.saving > -0.005 ? `saved about ${amount}` : `cost about ${amount} more`;
  return `Tieline has ${result} in ${status.hours.toFixed(1)} measured hours.`;
}

function show(status) {
  latest = status;
  document.querySelector("main").hidden = false;
  byId("title").textContent = `Tieline: ${status.name}`;
  byId("state").textContent = headline(status);
  byId("state").className = status.problems.length ? "bad" : "";
  byId("sums").textContent = status.is_watching ? "" :
    `Your bill is ${status.bill.toFixed(2)}. With each device on its own it would be about ` +
    `${status.today_bill.toFixed(2)}, and they would hold ${Math.abs(status.extra_kwh).toFixed(1)} ` +
    `kWh ${status.extra_kwh > 0 ? "less" : "more"} now, which counts at the usual price.`;
  byId("problems").replaceChildren(
    ...status.problems.map((cause) => element("p", `${cause[0].toUpperCase()}${cause.slice(1)}.`)));
  byId("now").textContent = status.grid_kw === null ? "Now" :
    `Now: ${kilowatts(Math.abs(status.grid_kw))} ${status.grid_kw < 0 ? "to" : "from"} the grid`;
  byId("devices").replaceChildren(...status.devices.map((each) => deviceCard(each, status.is_watching)));
  byId("car").hidden = !status.car;
  if (status.car) byId("hurry").textContent = status.car.charge_now ? "Back to the plan" : "Charge now";
  if (status.car && !isEditing) {
    byId("energy").value = status.car.energy_kwh;
    byId("ready").value = status.car.ready_by.slice(0, 5);
  }
  byId("plan").hidden = !status.plan;
  if (status.plan) {
    drawChart("power", POWERS, status.plan, []);
    drawChart("price", PRICES, status.plan, status.plan.is_guessed);
  }
}

function askForToken() {
  localStorage.removeItem("token");
  byId("login").hidden = false;
  byId("token").focus();
}

function request(path, options = {}) {
  const token = localStorage.getItem("token");
  return fetch(path, { ...options, headers: token ? { Authorization: `Bearer ${token}` } : {} });
}

function answer(text, isBad = false) {
  byId("answer").textContent = text;
  byId("answer").classList.toggle("bad", isBad);
}

async function change(fields) {
  waitingChange = fields;
  if (!localStorage.getItem("token")) return askForToken();
  try {
    const reply = await request("car", { method: "POST", body: JSON.stringify(fields) });
    const content = await reply.json();
    if (reply.status === 401) askForToken();
    if (!reply.ok) return answer(reply.status === 401 ? "That token is wrong." : content.error, true);
    waitingChange = null;
    isEditing = false;
    answer("Saved. It holds until the car leaves, and the plan shows it from the next step.");
    show(content);
  } catch {
    answer("Tieline cannot be reached, so nothing was changed.", true);
  }
}

async function refresh() {
  if (isLocked) return;
  try {
    const reply = await request("status.json");
    isLocked = reply.status === 401;
    if (!isLocked) return show(await reply.json());
    byId("state").textContent = "Locked.";
    askForToken();
  } catch {
    byId("state").textContent = "Tieline cannot be reached. These figures are old.";
    byId("state").className = "bad";
  }
}

byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  localStorage.setItem("token", byId("token").value.trim());
  byId("login").reset();
  byId("login").hidden = true;
  isLocked = false;
  if (waitingChange) change(waitingChange);
  else refresh();
});
byId("wish").addEventListener("input", () => { isEditing = true; });
byId("wish").addEventListener("submit", (event) => {
  event.preventDefault();
  change({ energy_kwh: Number(byId("energy").value), ready_by: byId("ready").value });
});
byId("hurry").addEventListener("click", () => change({ charge_now: !latest.car.charge_now }));
addEventListener("resize", () => latest && show(latest));
refresh();
setInterval(refresh, 2000);
