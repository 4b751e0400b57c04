import { pathToFileURL } from 'node:url';
import { pack } from '../../base/values/index.js';
import { LocalInstance } from './host/instance.js';
import type { Runtime, RuntimeOptions } from './types.js';

export interface Started {
  runtime: Runtime;
  /** The user's files, for the command to watch. */
  sourceFiles(): string[];
}

/**
 * Starts a runtime in this process. Paths that its root context deploys start at the working directory.
 *
 * @example
 * ```ts
 * import { createRuntime } from 'verticle';
 * const runtime = await createRuntime();
 * await runtime.deploy('./server.ts', { instances: 4 });
 * ```
 */
export async function createRuntime(options: RuntimeOptions = {}): Promise<Runtime> {
  return (await startRuntime(options)).runtime;
}

/** With `onLeaks` it runs for the test kit: servers get free ports, and closing looks for leaks. */
export async function startRuntime(
  options: RuntimeOptions,
  onLeaks?: (leaks: string[]) => void,
): Promise<Started> {
  // Loaded on use: every thread imports this file, and only the main thread needs a supervisor.
  const { Supervisor } = await import('./supervisor/supervisor.js');
  const config = pack(options.config ?? {}, 'config');
  const supervisor = new Supervisor(options, onLeaks);
  const spec = { id: 0, deploymentId: 'root', name: 'root', index: 0, instances: 1, config };
  const root = new LocalInstance(supervisor.host, spec, pathToFileURL(`${process.cwd()}/`).href);
  supervisor.host.instances.set(spec.id, root);
  try {
    (await import('./settings.js')).checkOptions(options, root.context);
    await supervisor.start();
    await options.cluster?.start(root.context);
  } catch (error) {
    await supervisor.close();
    throw error;
  }
  const runtime = Object.assign(root.context, {
    reload: () => supervisor.reloads.reload(),
    close: () => supervisor.close(),
  });
  return { runtime, sourceFiles: () => supervisor.reloads.files() };
}
