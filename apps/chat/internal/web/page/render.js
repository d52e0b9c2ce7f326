// Builds the page's elements. What people write only ever becomes a text node.

export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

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
  }[delivery];
}

function wording(e) {
  if (e.kind === "topic") return e.text ? "set the topic: " + e.text : "cleared the topic";
  return e.kind === "action" ? `* ${e.who.nick} ${e.text}` : e.text;
}

// Only notices, which quote nobody, stand outside a bubble.
export function entry(e) {
  if (!e.who) {
    const node = element("div", "notice", e.text);
    node.classList.toggle("problem", e.kind === "problem");
    node.classList.toggle("columns", e.text.includes("  "));
    return node;
  }
  const meta = element("div", "meta", name(e.who), element("time", "", clock.format(e.time)));
  if (e.missed) meta.append(element("span", "caught", "missed"));
  if (e.delivery) meta.append(element("span", e.delivery, fate(e)));
  const text = element("div", "text", wording(e));
  text.dir = "auto";
  const node = element("div", "line " + e.kind, meta, text);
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
  constructor(room) {
    this.node = element("div", "log");
    this.node.setAttribute("role", "log");
    this.node.setAttribute("aria-label", room);
    this.node.tabIndex = 0;
    this.lastID = 0;
    this.day = dayOf(Date.now());
    this.sending = new Map();
    this.unread = 0;
    this.mentioned = false;
    this.following = true;
    this.node.addEventListener("scroll", () => {
      const { scrollHeight, scrollTop, clientHeight } = this.node;
      if (!this.node.hidden) this.following = scrollHeight - scrollTop - clientHeight < 48;
    });
  }

  add(e) {
    const node = entry(e);
    if (e.id <= this.lastID) { // an own line again, with its fate
      this.sending.get(e.id)?.replaceWith(node);
      this.sending.delete(e.id);
      return;
    }
    this.lastID = e.id;
    if (e.delivery === "sending") this.sending.set(e.id, node);
    if (dayOf(e.time) !== this.day) this.node.append(element("div", "day", this.day = dayOf(e.time)));
    this.node.append(node);
    if (e.who && !e.past && !e.mine) {
      this.unread++;
      this.mentioned ||= e.mention;
    }
  }

  trim() {
    for (let extra = this.node.childElementCount - maxNodes; extra > 0; extra--) this.node.firstChild.remove();
  }

  toEnd() {
    this.following = true;
    this.node.scrollTop = this.node.scrollHeight;
  }
}
