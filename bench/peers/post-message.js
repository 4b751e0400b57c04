// Request and reply between two threads as Node's docs show it: one postMessage for each message.
import { isMainThread, parentPort, Worker } from 'node:worker_threads';
import { measureOnRequest, roundTrips } from '../support/round-trips.js';

if (isMainThread) {
  const waiting = new Map();
  const worker = new Worker(new URL(import.meta.url)).on('message', (reply) => {
    waiting.get(reply.id)(reply);
    waiting.delete(reply.id);
  });
  const call = (item) =>
    new Promise((resolve) => {
      waiting.set(item.id, resolve);
      worker.postMessage(item);
    });
  await measureOnRequest((load) => roundTrips(call, load));
} else parentPort.on('message', (item) => parentPort.postMessage(item));
