import { writeSync } from 'node:fs';
import { messageOf, VerticleError } from '../../base/errors/index.js';
import type { Runtime } from '../../core/runtime/index.js';
import { watchFiles } from './watch.js';

/** Blocking modules and dynamic imports are loaded late, and then want watching too. */
const RESCAN_PERIOD = 1000;

export interface Application {
  /** Runs once, before the first `deploy`. Its failure ends the command, also under `--watch`. */
  prepare(): Promise<unknown>;
  deploy(): Promise<unknown>;
  /** The files whose change reloads it. */
  watched?: (() => string[]) | undefined;
}

/** Deploys the application, and ties it to the process's signals and to its source files. */
export async function keepRunning(
  runtime: Runtime,
  { prepare, deploy, watched }: Application,
): Promise<void> {
  let stopping = false;
  let broken = false;
  let rescan: (() => void) | undefined;
  const stop = (): void => {
    stopping = true;
    runtime.exit(0);
  };
  const ending = (): boolean => stopping || runtime.signal.aborted;
  /** Watches first, so that a save in answer to the message is seen. */
  const settle = (message: string, failure?: { err: unknown }): void => {
    if (ending()) return;
    broken = failure !== undefined;
    rescan?.();
    if (failure) runtime.log.error(failure, message);
    else runtime.log.info(message);
  };
  const notStarted = (err: unknown): false => {
    settle('The start failed. Save a source file to try again', { err });
    return false;
  };
  const startAgain = async (): Promise<boolean> => {
    // With nothing deployed, a reload only replaces the threads, which hold the modules that failed.
    await runtime.reload();
    await deploy();
    settle('Started');
    return true;
  };
  const start = async (): Promise<boolean> => {
    await prepare();
    const failure = await deploy().then(
      () => undefined,
      (err: unknown) => ({ err }),
    );
    // With no file found, there is no save to wait for.
    if (failure && !watched?.().length) throw failure.err;
    if (!watched) return true;
    rescan = watchFiles(watched, () => broken, reload);
    setInterval(rescan, RESCAN_PERIOD).unref();
    if (failure) return notStarted(failure.err);
    settle('Watching the source files for changes');
    return true;
  };
  const reload = (): void => {
    deployed = deployed.then((running) => {
      if (!running) return rescan !== undefined && startAgain().catch(notStarted);
      runtime.reload().then(
        () => settle('Reloaded'),
        (err) => settle('The reload failed, so the old code keeps serving', { err }),
      );
      return true;
    });
  };

  const started = start();
  let deployed = started.catch(() => false);
  process.on('SIGTERM', stop).on('SIGINT', stop).on('SIGHUP', reload);
  try {
    await started;
  } catch (error) {
    if (ending()) return;
    await runtime.close();
    throw error;
  }
}

/** Ends the command. Our own errors say what to do; for the user's, the stack says where. */
export function fail(error: unknown): never {
  const stack = error instanceof Error && !(error instanceof VerticleError) && error.stack;
  writeSync(2, `error: ${stack || messageOf(error)}\n`);
  process.exit(1);
}
