import { performance } from 'node:perf_hooks';

export const fail = () => Promise.reject(new Error('down'));
export const hang = () => new Promise(() => {});

/** What a call gave, or the code or message of its error. */
export const outcome = (call) => call.catch((error) => error.code ?? error.message);

/** Lets every promise that can settle do so. */
export const settle = () => new Promise(setImmediate);

/** Stops time for the test `t`. The result moves it on, in steps of at most `grain`. */
export function stopClock(t, grain = 1) {
  let now = 1_000_000;
  t.mock.timers.enable({ apis: ['setTimeout'] });
  performance.now = () => now;
  t.after(() => delete performance.now);
  return async (ms) => {
    for (let left = ms; left > 0; left -= grain) {
      now += Math.min(left, grain);
      t.mock.timers.tick(Math.min(left, grain));
    }
    await settle();
  };
}

/** The commands of a Hystrix stream. */
export async function* eventsOf(response) {
  let unread = '';
  for await (const text of response.body.pipeThrough(new TextDecoderStream())) {
    const events = (unread + text).split('\n\n');
    unread = events.pop();
    for (const event of events) yield JSON.parse(/^id: \d+\ndata:(\{.*)$/.exec(event)[1]);
  }
}
