// The box to write in, and whom or what its text is for.

import { $, button, element, fill } from "./element.js";

const box = $("#line");

// A target is { to, replyTo, label }. Each room has its own, so that a private talk never turns public unnoticed.
const targets = new Map();
let room = "";

export const target = () => targets.get(room) ?? {};

export function show(name) {
  room = name;
  const { to, label } = target();
  const cancel = button("", () => aim({}), "✕");
  cancel.setAttribute("aria-label", "Write to the room");
  fill($("#target"), label ? [element("span", "", label), cancel] : []);
  $("#composer").classList.toggle("private", !!to);
  $("#attach").disabled = !!to; // a file goes to the whole room
  box.placeholder = to ? "Write privately" : "Write a line, or /help";
}

export function aim(at) {
  targets.set(room, at);
  show(room);
  box.focus();
}

const privately = to => ({ to, label: "Private, to " + to });

export const aimAt = ({ nick, tag }) => aim(privately(`${nick}#${tag}`));

export function replyTo(e) {
  const { nick, tag } = e.kind === "private" && e.mine ? e.to : e.who;
  const to = e.kind === "private" ? `${nick}#${tag}` : undefined;
  aim({ to, replyTo: e.ref, label: `${to ? "Private reply" : "Reply"} to ${nick}#${tag}: ${e.text.slice(0, 80)}` });
}

export function setText(text) {
  if (box.value !== text) box.value = text;
  box.style.height = "auto";
  box.style.height = box.scrollHeight + 2 + "px";
}

// lines returns what the box holds. Several lines hold no commands, but a /msg or /reply before them applies to all.
export function lines() {
  let texts = box.value.split("\n").filter(line => line.trim());
  if (texts.length > 1) {
    const [command] = texts[0].match(/^\/(msg|reply)\s+("[^"]*"|\S+)\s*/i) ?? [];
    texts = command
      ? [texts[0].slice(command.length), ...texts.slice(1)].filter(Boolean).map(line => `${command.trim()} ${line}`)
      : texts.map(line => line.replace(/^\//, "//"));
  }
  const at = target();
  const rest = at.to ? privately(at.to) : {};
  return texts.map((text, i) => ({ room, text, ...(i ? rest : at) }));
}

// clear ends a reply. A private talk goes on until it is closed.
export function clear() {
  setText("");
  aim(target().to ? privately(target().to) : {});
}

// complete finishes the nickname before the cursor, and reports whether there was one.
export function complete(others) {
  const word = box.value.slice(0, box.selectionStart).match(/[^\s@]*$/)[0];
  const match = word && others.find(n => n.nick.toLowerCase().startsWith(word.toLowerCase()));
  const start = box.selectionStart - word.length;
  if (match) box.setRangeText(match.nick + (start ? " " : ": "), start, box.selectionStart, "end");
  return !!match;
}

box.oninput = () => setText(box.value);
box.onbeforeinput = event => { // phones' keyboards do not report Enter as a key
  if (event.inputType === "insertLineBreak" || event.inputType === "insertParagraph") $("#composer").onsubmit(event);
};
