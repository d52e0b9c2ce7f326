// Builds the transcript.

import { aimAt, replyTo } from "./composer.js";
import { button, element } from "./element.js";
import { attachment } from "./files.js";

export function name({ nick, tag }) {
  const node = element("span", "", element("bdi", "nick", nick), element("span", "tag", "#" + tag));
  node.style.setProperty("--hue", [...tag].reduce((hue, c) => (hue * 131 + c.charCodeAt(0)) % 359, 7));
  node.dir = "ltr";
  return node;
}

const clock = new Intl.DateTimeFormat([], { hour: "numeric", minute: "2-digit" });
const calendar = new Intl.DateTimeFormat([], { weekday: "long", day: "numeric", month: "long", year: "numeric" });

export const dayOf = time => calendar.format(time);

function fate({ delivery, lacking }) {
  return {
    sending: "sending…",
    delivered: "✓ delivered",
    partial: "not confirmed by " + lacking,
    unheard: "nobody else here",
    waiting: "not arrived yet",
    arrived: "✓ arrived",
  }[delivery];
}

function wording(e) {
  if (e.kind === "topic") return e.text ? "set the topic: " + e.text : "cleared the topic";
  return e.kind === "action" ? `* ${e.who.nick} ${e.text}` : e.text;
}

// linked makes the web addresses in text into links, by the rule of text.Links. Each shows where it leads.
function linked(text) {
  return text.split(/(\bhttps?:\/\/[^\s<>"“”«»。，、]+)/i).flatMap((piece, i) => {
    if (i % 2 === 0) return piece;
    const trim = s => s.replace(/[.,;:!?'’]{1,8}$/, "");
    let url = trim(piece);
    while (url.endsWith(")") && url.split(")").length > url.split("(").length) url = trim(url.slice(0, -1));
    const link = Object.assign(element("a", "", url), { href: url, target: "_blank", rel: "noopener noreferrer", dir: "ltr" });
    return [link, piece.slice(url.length)];
  });
}

function meta(e) {
  const node = element("div", "meta", name(e.who), element("time", "", clock.format(e.time)));
  if (e.to) node.append(element("span", "secret", "private, to ", e.mine ? name(e.to) : "you"));
  if (e.missed || e.found) node.append(element("span", "caught", e.found ? "found" : "missed"));
  if (e.delivery) node.append(element("span", e.delivery, fate(e)));
  if (e.ref && !e.mine) node.firstChild.onclick = () => aimAt(e.who);
  if (e.ref) node.append(button("reply", () => replyTo(e), "Reply"));
  return node;
}

function quote({ ref, who, text }) {
  const node = button("quote", () => {
    node.closest(".log").querySelector(`[data-ref="${ref}"]`)?.scrollIntoView({ block: "center", behavior: "smooth" });
  }, name(who), " ", element("bdi", "", text));
  return node;
}

// Only notices, which quote nobody, stand outside a bubble.
export function entry(e) {
  if (!e.who) {
    const node = element("div", "notice", e.text);
    node.classList.toggle("problem", e.kind === "problem");
    node.classList.toggle("columns", e.text.includes("  "));
    return node;
  }
  const text = element("div", "text", ...linked(wording(e)));
  text.dir = "auto";
  const node = element("div", "line " + e.kind, meta(e), e.quote ? quote(e.quote) : "", e.file ? attachment(e) : text);
  if (e.ref) node.dataset.ref = e.ref;
  for (const flag of ["mine", "mention", "missed"]) node.classList.toggle(flag, !!e[flag]);
  return node;
}

export function qr(canvas, modules) {
  const margin = 4;
  canvas.width = canvas.height = modules.length + 2 * margin;
  const pen = canvas.getContext("2d");
  pen.fillStyle = "#fff";
  pen.fillRect(0, 0, canvas.width, canvas.height);
  pen.fillStyle = "#000";
  modules.forEach((row, y) => [...row].forEach((dark, x) => dark === "1" && pen.fillRect(x + margin, y + margin, 1, 1)));
}

const maxNodes = 5000;

// A Log is one room's transcript. It follows new lines unless the reader has scrolled back.
export class Log {
  constructor(room, readTo) {
    this.node = element("div", "log");
    this.node.setAttribute("role", "log");
    this.node.setAttribute("aria-label", room);
    this.node.tabIndex = 0;
    this.lastID = 0;
    this.day = dayOf(Date.now());
    this.readTo = readTo; // the last id that the reader has seen
    this.unread = 0;
    this.mentioned = false;
    this.following = true;
    this.node.addEventListener("grown", () => this.following && this.toEnd());
    this.node.addEventListener("scroll", () => {
      const { scrollHeight, scrollTop, clientHeight } = this.node;
      if (!this.node.hidden) this.following = scrollHeight - scrollTop - clientHeight < 48;
    });
  }

  // add reports whether e is news to the reader.
  add(e) {
    if (e.id <= this.lastID) { // an own line again, with its fate
      this.node.querySelector(`[data-ref="${e.ref}"] .meta`)?.replaceWith(meta(e));
      return false;
    }
    this.lastID = e.id;
    if (dayOf(e.time) !== this.day) this.node.append(element("div", "day", this.day = dayOf(e.time)));
    this.node.append(entry(e));
    const news = !!e.who && !e.past && !e.mine && e.id > this.readTo;
    if (news) {
      this.unread++;
      this.mentioned ||= e.mention;
    }
    return news;
  }

  markRead() {
    Object.assign(this, { unread: 0, mentioned: false, readTo: this.lastID });
  }

  trim() {
    for (let extra = this.node.childElementCount - maxNodes; extra > 0; extra--) this.node.firstChild.remove();
  }

  toEnd() {
    this.following = true;
    this.node.scrollTop = this.node.scrollHeight;
  }
}
