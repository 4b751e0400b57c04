import { createRuntime } from 'verticle';

/** A runtime that closes with the test `t`. Its log goes to `logs`, and `logged` waits for a record. */
export async function runtimeFor(t, options = {}) {
  const logs = [];
  const watchers = new Set();
  const onRecord = (record) => {
    logs.push(record);
    for (const watcher of watchers) watcher(record);
  };
  const ctx = await createRuntime({
    eventLoops: 2,
    onExit: () => {},
    ...options,
    log: { stdout: Boolean(process.env.VERTICLE_TEST_LOG), onRecord, ...options.log },
  });
  t?.after(() => ctx.close());
  const logged = (pattern) =>
    new Promise((resolve) => {
      const look = (record) => pattern.test(JSON.stringify(record)) && resolve(record);
      logs.forEach(look);
      watchers.add(look);
    });
  return { ctx, logs, logged };
}

/** `Promise.withResolvers`, which Node 20 lacks. */
export function deferred() {
  const parts = {};
  parts.promise = new Promise((resolve, reject) => Object.assign(parts, { resolve, reject }));
  return parts;
}

/** Asks until `check` gives something true, for a state that announces itself with no event. */
export async function eventually(check, timeout = 60_000) {
  for (const deadline = Date.now() + timeout; ; ) {
    const result = await check();
    if (result) return result;
    if (Date.now() > deadline) throw new Error(`Still not true after ${timeout} ms: ${check}`);
    await new Promise((resolve) => setTimeout(resolve, 20));
  }
}
