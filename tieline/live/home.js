// The owner's page. All that comes from the server is set as text, never as markup.
"use strict";

const POWERS = {
  sun_kw: "expected sun", home_kw: "home, less solar",
  grid_kw: "from the grid", battery_kw: "battery", car_kw: "car",
  heat_kw: "heat pump", curtailed_kw: "solar held back",
};
const PRICES = { import_price: "import", export_price: "export" };
const CHARGE = { battery_percent: "battery" };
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
    const outline = name === "sun_kw" ? `${y(0)}${stairs}V${y(0)}` : `${y(values[0])}${stairs}`;
    shapes.push(shape("path", { class: name, d: `M${x(0)},${outline}` }));
  }
  svg.replaceChildren(...shapes);
  const key = names.map((name) => element("span", `━ ${labels[name]}`, name));
  if (isGuessed.includes(true)) key.push(element("span", "▒ not yet known, so guessed"));
  byId(`${id}-key`)?.replaceChildren(...key);
}

function deviceCard(device, isWatching) {
  const card = element("article");
  const heading = element("h3", device.name);
  const power = device.power_kw === null ? "no reading" : kilowatts(device.power_kw);
  const charge = device.charge_percent === null ? "" : `${device.charge_percent.toFixed(0)} % · `;
  heading.append(element("span", charge + power));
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

function wouldHaveSaved(status) {
  const amount = Math.abs(status.would_save).toFixed(2);
  const result = status.would_save > -0.005 ? `saved about ${amount}` : `cost about ${amount} more`;
  return `So far, steering would have ${result}. That is simulated, with your load and prices.`;
}

const chosenCar = () => latest.cars[byId("charger").selectedIndex];

function showWish(cars) {
  byId("car").hidden = !cars.length;
  if (!cars.length) return;
  if (byId("charger").length !== cars.length) {
    byId("charger").replaceChildren(...cars.map((_, index) => element("option", index + 1)));
  }
  const car = chosenCar();
  byId("which").hidden = cars.length < 2;
  byId("by-charge").hidden = !car.knows_charge;
  byId("hurry").textContent = car.charge_now ? "Back to the plan" : "Charge now";
  if (isEditing) return;
  byId("energy").value = car.energy_kwh ?? "";
  byId("target").value = car.target_percent ?? "";
  byId("ready").value = car.ready_by.slice(0, 5);
}

function showDays(status) {
  byId("past").hidden = !status.days.length;
  byId("days").replaceChildren(...[...status.days].reverse().map((day) => {
    const hours = (day.steps * status.step_minutes) / 60;
    const cells = [day.day, hours.toFixed(1), day.bill.toFixed(2), day.today_bill.toFixed(2)];
    const row = element("tr");
    row.append(...cells.map((cell) => element("td", cell)));
    return row;
  }));
}

function show(status) {
  latest = status;
  document.querySelector("main").hidden = false;
  byId("title").textContent = `Tieline: ${status.name}`;
  byId("state").textContent = headline(status);
  byId("state").className = status.problems.length ? "bad" : "";
  byId("sums").textContent = status.is_watching ? wouldHaveSaved(status) :
    `Your bill is ${status.bill.toFixed(2)}. With each device on its own it would be about ` +
    `${status.today_bill.toFixed(2)}, and they would hold ${Math.abs(status.extra_kwh).toFixed(1)} ` +
    `kWh ${status.extra_kwh > 0 ? "less" : "more"} now, which counts at the price now.`;
  byId("problems").replaceChildren(
    ...status.problems.map((cause) => element("p", `${cause[0].toUpperCase()}${cause.slice(1)}.`)));
  byId("now").textContent = status.grid_kw === null ? "Now" :
    `Now: ${kilowatts(Math.abs(status.grid_kw))} ${status.grid_kw < 0 ? "to" : "from"} the grid`;
  byId("devices").replaceChildren(...status.devices.map((each) => deviceCard(each, status.is_watching)));
  showWish(status.cars);
  showDays(status);
  byId("plan").hidden = !status.plan;
  if (status.plan) {
    drawChart("power", POWERS, status.plan, []);
    byId("store").hidden = !status.plan.series.battery_percent;
    if (!byId("store").hidden) drawChart("charge", CHARGE, status.plan, []);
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
    const body = JSON.stringify({ charger: byId("charger").selectedIndex + 1, ...fields });
    const reply = await request("car", { method: "POST", body });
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
byId("wish").addEventListener("input", ({ target }) => {
  isEditing = target.id !== "charger";
  if (target.id === "energy") byId("target").value = "";
  if (target.id === "target") byId("energy").value = "";
  showWish(latest.cars);
});
byId("wish").addEventListener("submit", (event) => {
  event.preventDefault();
  const [key, id] = byId("target").value ? ["target_percent", "target"] : ["energy_kwh", "energy"];
  change({ [key]: byId(id).valueAsNumber, ready_by: byId("ready").value });
});
byId("hurry").addEventListener("click", () => change({ charge_now: !chosenCar().charge_now }));
byId("sun").addEventListener("click", () => change({ energy_kwh: 0 }));
addEventListener("resize", () => latest && show(latest));
refresh();
setInterval(refresh, 2000);
