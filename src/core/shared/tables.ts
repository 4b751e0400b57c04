import { unpack } from '../../base/values/index.js';
import type { SharedBackend, TableOperation } from './backend.js';
import { Copies } from './copies.js';
import type { SharedCalls } from './service.js';
import type { Versions } from './versions.js';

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

/** This node's own tables, whose repeated reads are answered from copies. */
export function nodeTables(service: SharedCalls, versions: Versions): Tables {
  const copies = new Copies(versions, async (space, key) => service.read(space, key));
  return {
    get: (space, key) => copies.get(space, key),
    has: (space, key) => copies.has(space, key),
    run: (async (operation, ...args) => {
      // A read that follows must queue behind this write, also if nobody awaits the write.
      const [space, key] = args;
      if (operation === 'clear') versions.raiseSpace(space);
      else if (key !== undefined) versions.raise(space, key);
      return service.table(true, operation, args);
    }) as Tables['run'],
  };
}
