import type { Runtime } from '../runtime/index.js';
import { watchFiles } from './watch.js';

/** Blocking modules and dynamic imports are loaded late, and then want watching too. */
const RESCAN_PERIOD = 1000;

export interface Application {
  deploy(): Promise<unknown>;
  /** The files whose change reloads it. */
  watched?: (() => string[]) | undefined;
}

/** Deploys the application, and ties it to the process's signals and to its source files. */
export async function keepRunning(
  runtime: Runtime,
  { deploy, watched }: Application,
): Promise<void> {
  let stopping = false;
  const stop = (): void => {
    stopping = true;
    runtime.exit(0);
  };
  const ending = (): boolean => stopping || runtime.signal.aborted;
  const started = deploy();
  const reload = async (): Promise<void> => {
    try {
      await started;
      await runtime.reload();
      runtime.log.info('Reloaded');
    } catch (err) {
      if (!ending()) runtime.log.error({ err }, 'The reload failed, so the old code keeps serving');
    }
  };
  process.on('SIGTERM', stop).on('SIGINT', stop).on('SIGHUP', reload);
  try {
    await started;
  } catch (error) {
    if (ending()) return;
    await runtime.close();
    throw error;
  }
  if (!watched) return;
  setInterval(watchFiles(watched, reload), RESCAN_PERIOD).unref();
  runtime.log.info('Watching the source files for changes');
}
