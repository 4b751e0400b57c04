import type { Logger } from '../log/types.js';
import { Counter, HEARTBEAT_PERIOD } from '../protocol.js';
import type { Settings } from '../settings.js';
import type { Threads } from './threads.js';
import type { Thread } from './tree.js';

interface Heartbeat {
  beats: number;
  since: number;
  warnAfter: number;
}

/** Warns of a thread whose event loop has stopped turning, again each time the wait has doubled. */
export function startWatchdog(
  threads: Threads,
  limits: Settings['blockedLimit'],
  log: Logger,
): NodeJS.Timeout {
  const heartbeats = new WeakMap<Thread, Heartbeat>();
  let lastCheck = performance.now();
  const warn = (thread: Thread, ms: number): void =>
    log.warn(
      `The thread ${thread.name} has been blocked for ${Math.round(ms)} ms. It runs ${thread.verticleNames}. ` +
        'Move slow work to ctx.blocking or a worker verticle.',
    );
  return setInterval(() => {
    const now = performance.now();
    for (const thread of threads.all.values()) {
      const limit = thread.kind === 'worker' ? limits.worker : limits.eventLoop;
      if (thread.kind === 'main') {
        // Nobody watches the watcher, so the main thread is told afterwards.
        const late = now - lastCheck - HEARTBEAT_PERIOD;
        if (late > limit && thread.instances.size > 0) warn(thread, late);
        continue;
      }
      const beats = Atomics.load(thread.setup.counters, Counter.HEARTBEAT);
      const heartbeat = heartbeats.get(thread);
      if (heartbeat?.beats !== beats || beats === 0) {
        heartbeats.set(thread, {
          beats,
          since: now,
          warnAfter: Math.max(limit, HEARTBEAT_PERIOD * 1.5),
        });
      } else if (now - heartbeat.since >= heartbeat.warnAfter) {
        warn(thread, now - heartbeat.since);
        heartbeat.warnAfter *= 2;
      }
    }
    lastCheck = now;
  }, HEARTBEAT_PERIOD);
}
