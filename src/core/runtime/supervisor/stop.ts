import { within } from '../../../base/util/index.js';
import type { Logger } from '../log/types.js';
import type { StopPhase } from '../protocol.js';
import type { DrainNotice } from '../types.js';
import type { Instance } from './tree.js';

/** Shares of the one deadline, so that a step that hangs still leaves time for those after it. */
const SERVERS = 0.7;
const HANDLERS = 0.8;
const CHILD_HOOKS = 0.9;
/** Closing comes after the deadline, and gets this many milliseconds. */
const CLOSE_TIME = 500;

export interface StopPlan {
  reason: DrainNotice['reason'];
  timeout: number;
  log: Logger;
  forget(instance: Instance): void;
}

/**
 * Stops whole trees side by side. Servers drain first, while the consumers that their requests need
 * are still there. Consumers then stop from the top down, and hooks run from the bottom up.
 */
export function stopTrees(tops: Instance[], plan: StopPlan): Promise<void> {
  const everyone = tops.flatMap((top) => top.tree);
  const earlier = everyone.map(({ stopped }) => stopped);
  const members = everyone.filter(({ stopped }) => !stopped);
  const stopped = run(tops, new Set(members), plan);
  for (const instance of members) {
    instance.stopped = stopped;
    if (instance.state !== 'gone') instance.state = 'stopping';
  }
  return Promise.all([stopped, ...earlier]).then(() => undefined);
}

async function run(tops: Instance[], members: Set<Instance>, plan: StopPlan): Promise<void> {
  const { reason, timeout, log } = plan;
  const start = Date.now();
  const until = (share: number): number => start + timeout * share - Date.now();
  const notice: DrainNotice = { reason, deadline: start + timeout * SERVERS };
  const late = new Set<Instance>();

  const step = async (instance: Instance, phase: StopPhase, ms: number): Promise<void> => {
    if (!members.has(instance)) return;
    const finished = await within(ms, instance.thread.rpc.call('stop', instance.id, phase, notice));
    // One that had no time left is not the one to blame.
    if (finished || ms <= 0 || late.has(instance)) return;
    late.add(instance);
    const what = phase === 'hooks' ? 'its stop hooks' : phase === 'close' ? 'closing' : 'its work';
    log.warn(`${instance.label} overran the stop deadline of ${timeout} ms in ${what}`);
  };
  const all = (phase: StopPhase): Promise<unknown> =>
    Promise.all([...members].map((instance) => step(instance, phase, until(HANDLERS))));
  const quiesce = async (instance: Instance): Promise<void> => {
    await step(instance, 'quiesce', until(HANDLERS));
    await Promise.all(instance.childInstances.map(quiesce));
  };
  const finish = async (instance: Instance): Promise<void> => {
    const children = Promise.all(instance.childInstances.map(finish));
    await within(until(CHILD_HOOKS), children);
    await step(instance, 'hooks', until(1));
    await Promise.all([children, step(instance, 'close', Math.max(until(1), CLOSE_TIME))]);
    if (members.has(instance)) plan.forget(instance);
  };

  await all('drain');
  // Handlers that are running may still call on a neighbour that stops with them.
  if (new Set([...members].map(({ deployment }) => deployment)).size > 1) await all('settle');
  await Promise.all(tops.map(quiesce));
  await Promise.all(tops.map(finish));
}
