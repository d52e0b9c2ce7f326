// Draws attention to a mention while the page is in the background, by whatever the browser allows.

import { recall, remember } from "./client.js";

export const inBackground = () => document.hidden || !document.hasFocus();

// Browsers let a page make a sound only once it has been touched.
let audio;
for (const type of ["pointerup", "keydown"]) addEventListener(type, () => audio ??= new AudioContext(), { once: true });

export const muted = () => recall("muted") === "yes";
export const mute = on => remember("muted", on ? "yes" : "no");

// Notifications need HTTPS, or the host's own browser.
export const canAsk = () => isSecureContext && globalThis.Notification?.permission === "default";

let last = 0;

// alertTo leaves out what was said, which a locked screen would show.
export function alertTo(e) {
  if (muted() || Date.now() - last < 2000) return;
  last = Date.now();
  navigator.vibrate?.(200);
  if (audio) {
    const tone = new OscillatorNode(audio, { frequency: 880 }), volume = new GainNode(audio, { gain: 0.2 });
    volume.gain.setTargetAtTime(0, audio.currentTime, 0.08);
    tone.connect(volume).connect(audio.destination);
    tone.start();
    tone.stop(audio.currentTime + 0.4);
  }
  if (globalThis.Notification?.permission !== "granted") return;
  try {
    new Notification(`${e.who.nick}#${e.who.tag} wrote to you`, { body: e.room, tag: "clique" }).onclick = () => focus();
  } catch { /* Android allows them to service workers only */ }
}
