// Holds what was typed until the host has taken it. The lines lie in the browser's storage,
// so they outlast a reload, and their ids make it harmless to send one twice.

import { Refusal, call, pause, randomID, recall, remember } from "./client.js";

export const maxWaiting = 1000;

export const waiting = () => JSON.parse(recall("waiting") ?? "[]");

const update = change => remember("waiting", JSON.stringify(change(waiting())));

export const add = lines => update(all => [...all, ...lines.map(line => ({ ...line, id: randomID(), typed: Date.now() }))]);

export const remove = line => update(all => all.filter(other => other.id !== line.id));

let delivering = false;

// deliver hands the lines to the host in order. One that is refused stays, with its error.
export async function deliver(onAnswer) {
  if (delivering) return;
  delivering = true;
  for (let line; (line = waiting().find(l => !l.error));) {
    let answer;
    try {
      answer = await call("input", line);
    } catch (error) {
      if (!(error instanceof Refusal) || error.passing) {
        await pause(1000);
        continue;
      }
      if (!error.unseated) answer = { error: error.message };
      else if (/^\/quit\b/i.test(line.text)) answer = { room: line.room }; // it has worked
      else break; // the lines wait for the next visit
    }
    if (answer.error) {
      update(all => all.map(other => other.id === line.id ? { ...other, error: answer.error } : other));
    } else {
      remove(line);
      // What was typed ahead of /join is for the room that it opens.
      update(all => all.map(later => later.room === line.room ? { ...later, room: answer.room } : later));
    }
    onAnswer(line, answer);
  }
  delivering = false;
}
