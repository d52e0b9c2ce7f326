import { Refusal, call, follow, pause, randomID, recall, remember } from "./client.js";
import { Log, element, name, qr } from "./render.js";

const $ = selector => document.querySelector(selector);
const sentence = text => text.charAt(0).toUpperCase() + text.slice(1);
const maxWaiting = 1000;

const logs = new Map();
const waiting = []; // typed, and not yet taken by the host
let rooms = [];
let current = "";
let offline = false;
let problem = "";

function welcome(reason) {
  $("#chat").hidden = true;
  $("#welcome").hidden = false;
  $("#refusal").textContent = sentence(reason);
  $("#nick").value ||= recall("nick") ?? "";
  $("#nick").focus();
}

async function run() {
  const refusal = await follow(apply, () => { offline = true; draw(); });
  offline = false;
  welcome(refusal.status === 401 ? "" : refusal.message);
}

function logOf(room) {
  if (!logs.has(room)) {
    const log = new Log(room);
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
  offline = false;
  rooms = update.rooms;
  if (afresh) [...logs.keys()].forEach(closeLog);
  if (update.skipped && !afresh) problem = `You were away for long: ${update.skipped} lines are no longer here.`;
  for (const e of update.entries) {
    if (e.kind === "opened") closeLog(e.room);
    else logOf(e.room).add(e);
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
}

const shown = () => rooms.find(r => r.name === current) ?? rooms[0];

// fill leaves equal content alone, so that a tap or the focus is not lost to a redraw.
function fill(parent, children) {
  if (element("div", "", ...children).innerHTML !== parent.innerHTML) parent.replaceChildren(...children);
}

function tab(room) {
  const log = logOf(room.name);
  const button = element("button", "", element("bdi", "", room.name));
  if (room !== shown() && log.unread) button.append(element("span", "unread", (log.mentioned ? "@" : "") + log.unread));
  button.setAttribute("aria-current", room === shown());
  button.onclick = () => { current = room.name; draw(); };
  return button;
}

function status(room) {
  if (offline) return "Out of reach of the host. Trying again…" + (waiting.length ? ` Waiting to be sent: ${waiting.length}.` : "");
  if (problem) return sentence(problem);
  if (room.fetching) return "Catching up…";
  return room.others.length ? "" : room.looking ? "Looking for others…" : "You are alone in this room.";
}

function draw() {
  const room = shown();
  if (!room) return;
  const log = logOf(room.name);
  for (const other of logs.values()) other.node.hidden = other !== log;
  if (log.following && !document.hidden) Object.assign(log, { unread: 0, mentioned: false });

  fill($("#rooms"), rooms.map(tab));
  fill($("#people ul"), [element("li", "", name(room.me), " (you)"), ...room.others.map(n => element("li", "", name(n)))]);
  $("#count").textContent = `${room.others.length + 1} here`;
  $("#topic").textContent = room.topic;
  $("#status").textContent = status(room);
  $("#status").classList.toggle("bad", !!problem && !offline);
  $("#latest").hidden = log.following || !log.unread;
  const unread = [...logs.values()].reduce((sum, l) => sum + l.unread, 0);
  document.title = `${unread ? `(${unread}) ` : ""}${room.name} · Clique chat`;
  if (log.following) log.toEnd();
}

// deliver hands the waiting lines to the host in order. Their ids make a retry harmless.
async function deliver() {
  while (waiting.length) {
    const line = waiting[0];
    let answer;
    try {
      answer = await call("input", line);
    } catch (error) {
      if (!(error instanceof Refusal)) {
        await pause(1000);
        continue;
      }
      answer = { error: error.message };
    }
    waiting.shift();
    if (answer.error) {
      problem = answer.error;
      setLine($("#line").value || line.text);
    } else if (answer.room !== line.room) {
      current = answer.room;
      for (const later of waiting) if (later.room === line.room) later.room = current;
    }
    draw();
  }
}

function setLine(text) {
  const box = $("#line");
  if (box.value !== text) box.value = text;
  box.style.height = "auto";
  box.style.height = box.scrollHeight + 2 + "px";
}

$("#composer").onsubmit = event => {
  event.preventDefault();
  let lines = $("#line").value.split("\n").filter(line => line.trim());
  if (lines.length > 1) lines = lines.map(line => line.replace(/^\//, "//")); // pasted text holds no commands
  problem = "";
  if (waiting.length + lines.length > maxWaiting) {
    problem = `not sent: at most ${maxWaiting} lines can wait at once`;
  } else {
    const idle = !waiting.length;
    waiting.push(...lines.map(text => ({ id: randomID(), room: shown().name, text })));
    setLine("");
    if (idle) deliver();
  }
  logOf(shown().name).toEnd();
  $("#line").focus();
  draw();
};

// complete finishes the nickname before the cursor, and reports whether there was one.
function complete(box) {
  const word = box.value.slice(0, box.selectionStart).match(/[^\s@]*$/)[0];
  const match = word && shown().others.find(n => n.nick.toLowerCase().startsWith(word.toLowerCase()));
  const start = box.selectionStart - word.length;
  if (match) box.setRangeText(match.nick + (start ? " " : ": "), start, box.selectionStart, "end");
  return !!match;
}

$("#line").oninput = event => setLine(event.target.value);
$("#line").onbeforeinput = event => { // phones' keyboards do not report Enter as a key
  if (event.inputType === "insertLineBreak" || event.inputType === "insertParagraph") $("#composer").onsubmit(event);
};
$("#line").onkeydown = event => {
  if (event.key === "Tab" && !event.shiftKey && !event.isComposing && complete(event.target)) event.preventDefault();
};

$("#welcome").onsubmit = async event => {
  event.preventDefault();
  const button = $("#welcome button");
  button.disabled = true;
  try {
    await call("enter", { nick: $("#nick").value.trim().replace(/\s+/g, "_") });
    await run();
  } catch (error) {
    welcome(error instanceof Refusal ? error.message : "Cannot reach the host. Are you on its network?");
  }
  button.disabled = false;
};

$("#invite").onclick = async () => {
  try {
    const { link, local, modules } = await call("invite");
    qr($("#invitation canvas"), modules);
    $("#invitation code").textContent = link;
    $("#reach").textContent = local
      ? "This link works on the host only. For phones, start the chat with --web 0.0.0.0:8080."
      : "They need to be on the same network. Whoever has the link can read and write.";
    $("#invitation").showModal();
  } catch {
    problem = "cannot reach the host";
    draw();
  }
};

$("#invitation button").onclick = () => $("#invitation").close();
$("#count").onclick = () => $("#count").setAttribute("aria-expanded", $("#people").classList.toggle("open"));
$("main").onclick = () => $("#people").classList.contains("open") && $("#count").click();
$("#latest").onclick = () => { logOf(shown().name).toEnd(); draw(); };
document.addEventListener("visibilitychange", draw);
new ResizeObserver(draw).observe($("#logs")); // a phone's keyboard came or went

run();
