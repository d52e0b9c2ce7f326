import { alertTo, canAsk, inBackground, mute, muted } from "./alert.js";
import { Refusal, call, follow, get, recall, remember } from "./client.js";
import * as composer from "./composer.js";
import { $, button, element, fill } from "./element.js";
import { send } from "./files.js";
import * as outbox from "./outbox.js";
import { Log, name, qr } from "./render.js";

const sentence = text => text.charAt(0).toUpperCase() + text.slice(1);

const slow = 700; // milliseconds after which a line shows as waiting

const logs = new Map();
let session = "";
let rooms = [];
let current = recall("room") ?? "";
let offline = ""; // why, if we are
let problem = "";
let uploading = "";

function welcome(reason) {
  $("#chat").hidden = true;
  $("#welcome").hidden = false;
  $("#refusal").textContent = sentence(reason);
  $("#nick").value ||= recall("nick") ?? "";
  $("#nick").focus();
}

async function run() {
  const refusal = await follow(apply, error => {
    offline = error instanceof Refusal ? sentence(error.message) + "." : "Out of reach of the host.";
    draw();
  });
  offline = "";
  welcome(refusal.status === 401 ? "" : refusal.message);
}

// What has been read is remembered, so that a reload does not make it unread.
function logOf(room) {
  if (!logs.has(room)) {
    const read = JSON.parse(recall("read") ?? "{}");
    const log = new Log(room, read.session === session && new Map(read.rooms).get(room) || 0);
    log.node.addEventListener("scroll", () => log.following && log.unread && draw());
    logs.set(room, log);
    $("#logs").append(log.node);
  }
  return logs.get(room);
}

function closeLog(room) {
  logs.get(room)?.node.remove();
  logs.delete(room);
}

function apply(update, afresh) {
  offline = "";
  ({ rooms, session } = update);
  if (afresh) [...logs.keys()].forEach(closeLog);
  if (update.skipped && !afresh) problem = `You were away for long: ${update.skipped} lines are no longer here.`;
  for (const e of update.entries) {
    if (e.kind === "opened") closeLog(e.room);
    else if (logOf(e.room).add(e) && e.mention && (inBackground() || e.room !== shown()?.name)) alertTo(e);
  }
  for (const [room, log] of logs) {
    if (rooms.some(r => r.name === room)) log.trim();
    else closeLog(room);
  }
  if (rooms.length) remember("nick", rooms[0].me.nick);
  const entering = $("#chat").hidden;
  $("#welcome").hidden = true;
  $("#chat").hidden = false;
  draw();
  if (entering) $("#line").focus();
  outbox.deliver(answered);
}

const shown = () => rooms.find(r => r.name === current) ?? rooms[0];

function select(room) {
  remember("room", current = room);
  draw();
}

function tab(room) {
  const log = logOf(room.name);
  const node = button("", () => select(room.name), element("bdi", "", room.name));
  if (log.unread) node.append(element("span", "unread", (log.mentioned ? "@" : "") + log.unread));
  node.setAttribute("aria-current", room === shown());
  return node;
}

function person(who) {
  return element("li", "", button("", () => { closePeople(); composer.aimAt(who); }, name(who)));
}

// unsent is a line that the host has not taken yet, or has refused.
function unsent(line) {
  const state = line.error ? sentence(line.error) : "waiting to be sent";
  const head = element("div", "meta", element("span", line.error ? "partial" : "", state));
  if (line.error) head.append(button("reply", () => takeBack(line), "Edit"), button("reply", () => { outbox.remove(line); draw(); }, "Discard"));
  const node = element("div", "line mine", head, element("div", "unsent", line.text.slice(0, 300)));
  node.dataset.id = line.id;
  return node;
}

function status(room) {
  if (offline) return offline + " Trying again…";
  if (problem) return sentence(problem);
  if (uploading) return uploading;
  if (room.fetching) return "Catching up…";
  return room.others.length ? "" : room.looking ? "Looking for others…" : "You are alone in this room.";
}

function draw() {
  const room = shown();
  if (!room) return;
  const log = logOf(room.name);
  for (const other of logs.values()) other.node.hidden = other !== log;
  if (log.following && !inBackground() && log.readTo !== log.lastID) {
    log.markRead();
    remember("read", JSON.stringify({ session, rooms: [...logs].map(([room, l]) => [room, l.readTo]) }));
  }

  composer.show(room.name);
  fill($("#rooms"), rooms.map(tab));
  fill($("#people ul"), [element("li", "", name(room.me), " (you)"), ...room.others.map(person)]);
  fill($("#waiting"), outbox.waiting().filter(line => offline || line.error || Date.now() - line.typed >= slow).slice(0, 20).map(unsent));
  $("#count").textContent = `${room.others.length + 1} here`;
  $("#topic").textContent = room.topic;
  $("#status").textContent = status(room);
  $("#status").classList.toggle("bad", !!problem && !offline);
  $("#latest").hidden = log.following || !log.unread;
  $("#latest").textContent = `↓ ${log.unread} new`;
  $("#notify").hidden = !canAsk();
  const all = [...logs.values()], unread = all.reduce((sum, l) => sum + l.unread, 0);
  document.title = `${unread ? `(${all.some(l => l.mentioned) ? "@" : ""}${unread}) ` : ""}${room.name} · Clique chat`;
  if (log.following) log.toEnd();
}

function answered(line, answer) {
  if (answer.error && !$("#line").value && line.room === shown()?.name) {
    problem = answer.error;
    takeBack(line);
  } else if (!answer.error && answer.room !== line.room) {
    select(answer.room);
  }
  draw();
}

// takeBack returns a refused line to the box, for whomever it was meant.
function takeBack(line) {
  outbox.remove(line);
  select(line.room);
  composer.aim({ to: line.to, replyTo: line.replyTo, label: line.label });
  composer.setText([line.text, $("#line").value].filter(Boolean).join("\n"));
}

$("#composer").onsubmit = event => {
  event.preventDefault();
  const lines = composer.lines();
  problem = "";
  if (outbox.waiting().length + lines.length > outbox.maxWaiting) {
    problem = `not sent: at most ${outbox.maxWaiting} lines can wait at once`;
  } else {
    outbox.add(lines);
    composer.clear();
    outbox.deliver(answered);
    setTimeout(draw, slow + 50);
  }
  logOf(shown().name).toEnd();
  draw();
};

$("#line").onkeydown = event => {
  if (event.key === "Tab" && !event.shiftKey && !event.isComposing && composer.complete(shown().others)) event.preventDefault();
};

async function share(files) {
  const room = shown().name;
  problem = "";
  for (const file of files) {
    const progress = percent => { uploading = `Sending ${file.name}: ${percent}%`; draw(); };
    progress(0);
    await send(room, file, progress).catch(error => problem = error.message);
  }
  uploading = "";
  logs.get(room)?.toEnd();
  draw();
}

$("#attach").onclick = () => $("#sources").showModal();
$("#sources").onclick = event => event.target.matches("input") || $("#sources").close();
for (const input of document.querySelectorAll("#sources input")) {
  input.previousElementSibling.onclick = () => input.click();
  input.onchange = () => {
    share([...input.files]);
    input.value = "";
  };
}

$("#welcome").onsubmit = async event => {
  event.preventDefault();
  const submit = $("#welcome button");
  submit.disabled = true;
  try {
    await call("enter", { nick: $("#nick").value });
    await run();
  } catch (error) {
    welcome(error instanceof Refusal ? error.message : "Cannot reach the host. Are you on its network?");
  }
  submit.disabled = false;
};

$("#invite").onclick = async () => {
  try {
    const { link, local, modules, rooms } = await get("invite");
    qr($("#invitation canvas"), modules);
    $("#invitation code").textContent = link;
    $("#reach").textContent = local
      ? "This link works on the host only. For phones, start the chat with --web 0.0.0.0:8080."
      : `They need to be on the same network. Whoever has the link can read and write in ${rooms.join(", ")}.`;
    $("#invitation").showModal();
  } catch {
    problem = "cannot reach the host";
    draw();
  }
};

$("#invitation button").onclick = () => $("#invitation").close();
$("#count").onclick = () => $("#count").setAttribute("aria-expanded", $("#people").classList.toggle("open"));
const closePeople = () => $("#people").classList.contains("open") && $("#count").click();
$("main").onclick = closePeople;
$("#sound").checked = !muted();
$("#sound").onchange = event => mute(!event.target.checked);
$("#notify").onclick = () => Notification.requestPermission().then(draw);
$("#latest").onclick = () => { logOf(shown().name).toEnd(); draw(); };
document.addEventListener("visibilitychange", draw);
addEventListener("focus", draw);
new ResizeObserver(draw).observe($("#logs")); // a phone's keyboard came or went

run();
