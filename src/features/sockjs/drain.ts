import { within } from '../../base/util/index.js';
import type { DrainNotice } from '../../core/runtime/index.js';
import type { Channel } from './channel.js';

/** Of the time until the deadline, the share that running work gets before its channel closes. */
const WORK_SHARE = 0.8;

/** Closes each channel once its running work is done, with a code that invites its client back. */
export async function closeAfterWork(
  channels: readonly Channel[],
  { reason, deadline }: DrainNotice,
): Promise<void> {
  const workTime = (deadline - Date.now()) * WORK_SHARE;
  await Promise.all(
    channels.map(async (channel) => {
      await within(workTime, Promise.resolve(channel.listener.onStopping?.()));
      if (reason === 'reload') channel.close(1012, 'Service restart');
      else channel.close(1001, 'Server is stopping');
    }),
  );
}
