import { unpack } from '../../base/values/index.js';
import type { SharedBackend, TableOperation } from './backend.js';
import type { SharedCalls } from './service.js';

/** A thread's way to a backend, wherever that is. */
export interface Tables {
  /** Resolves to a value that is the caller's alone. */
  get(space: string, key: string): Promise<unknown>;
  has(space: string, key: string): Promise<boolean>;
  run<Name extends TableOperation>(
    operation: Name,
    ...args: Parameters<SharedBackend[Name]>
  ): Promise<Awaited<ReturnType<SharedBackend[Name]>>>;
}

/** Other nodes write too, so every read asks. */
export function clusterTables(service: SharedCalls): Tables {
  const run = (async (operation, ...args) =>
    service.table(false, operation, args)) as Tables['run'];
  return {
    run,
    async get(space, key) {
      const packed = await run('get', space, key);
      return packed === undefined ? undefined : unpack(packed);
    },
    has: async (space, key) => (await run('get', space, key)) !== undefined,
  };
}
