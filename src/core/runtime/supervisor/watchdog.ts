import type { Logger } from '../log/types.js';
import { HEARTBEAT_PERIOD, Vital } from '../protocol.js';
import type { Settings } from '../settings.js';
import type { Threads } from './threads.js';
import type { Thread } from './tree.js';

interface Pulse {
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
  const pulses = new WeakMap<Thread, Pulse>();
  let lastCheck = performance.now();
  const warn = (thread: Thread, ms: number): void =>
    log.warn(
      `The thread ${thread.name} has been blocked for ${Math.round(ms)} ms. It runs ${thread.tenants}. ` +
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
      const beats = Atomics.load(thread.setup.vitals, Vital.HEARTBEAT);
      const pulse = pulses.get(thread);
      if (pulse?.beats !== beats || beats === 0) {
        pulses.set(thread, {
          beats,
          since: now,
          warnAfter: Math.max(limit, HEARTBEAT_PERIOD * 1.5),
        });
      } else if (now - pulse.since >= pulse.warnAfter) {
        warn(thread, now - pulse.since);
        pulse.warnAfter *= 2;
      }
    }
    lastCheck = now;
  }, HEARTBEAT_PERIOD);
}
