// Sends files, and shows those of others.

import { Refusal, call, pause, randomID } from "./client.js";
import { element } from "./element.js";
import { prepare } from "./photo.js";

const largestUnasked = 4 << 20; // a larger image waits for a tap

const size = n => n < 1024 ? `${n} B` : n < 1 << 20 ? `${Math.round(n / 1024)} KiB` : `${(n / (1 << 20)).toFixed(1)} MiB`;

function put(url, file, onProgress) {
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest(); // fetch reports no progress
    request.upload.onprogress = event => onProgress(Math.floor(100 * event.loaded / event.total));
    request.onload = () => request.status === 200 ? resolve() : reject(new Refusal(request.status, request.responseText));
    request.onerror = reject;
    request.open("PUT", url);
    request.send(file);
  });
}

// send tries until the host has the file or refuses it.
export async function send(room, chosen, onProgress) {
  const file = await prepare(chosen), id = randomID();
  for (;;) {
    try {
      await file.slice(0, 1).arrayBuffer().catch(() => { throw new Refusal(400, `not sent: cannot read ${file.name}`); });
      const { url } = await call("offer", { room, id, name: file.name, size: file.size });
      return await put(url, file, onProgress);
    } catch (error) {
      if (error instanceof Refusal && !error.passing) throw error;
      await pause(1000);
    }
  }
}

// obtain has the host fetch an entry's file, for as long as label is on the page, and returns its address.
async function obtain({ room, ref }, label) {
  for (let had = -1, moved = 0; label.isConnected;) {
    try {
      const { url, have, size } = await call("fetch", { room, ref });
      if (url) return url;
      if (have !== had) [had, moved] = [have, Date.now()];
      label.textContent = `${Math.floor(100 * have / Math.max(size, 1))}%` + (Date.now() - moved > 3000 ? ", waiting for somebody who has it" : "");
    } catch (error) {
      if (error instanceof Refusal && !error.passing) throw error;
    }
    await pause(Date.now() - moved > 3000 ? 2000 : 250);
  }
}

const onSight = new IntersectionObserver(sightings => {
  for (const { target } of sightings.filter(s => s.isIntersecting)) {
    onSight.unobserve(target);
    target.click();
  }
});

// attachment is a button that shows an image in its place, and saves anything else.
export function attachment(e) {
  let image = /\.(jpe?g|png|gif|webp)$/i.test(e.file.name);
  const label = element("small", "");
  const rest = () => label.textContent = `${size(e.file.size)} · ${image ? "Show" : "Download"}`;
  const button = element("button", "file", element("bdi", "", e.file.name), label);
  rest();
  button.onclick = async () => {
    button.disabled = true;
    try {
      const url = await obtain(e, label);
      if (!url) return;
      const link = Object.assign(element("a", "photo"), { href: url });
      if (image) {
        const img = Object.assign(element("img", ""), { src: url, alt: e.file.name });
        if ((image = await img.decode().then(() => true, () => false))) {
          link.target = "_blank";
          link.append(img);
          button.replaceWith(link);
          link.dispatchEvent(new Event("grown", { bubbles: true }));
        }
      } else {
        link.download = e.file.name;
        link.click();
      }
      rest();
    } catch (error) {
      label.textContent = error.message;
    }
    button.disabled = false;
  };
  if (image && e.file.size <= largestUnasked) onSight.observe(button);
  return button;
}
