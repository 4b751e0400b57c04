// The entry point of each thread that runs blocking calls.
import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import { VerticleError } from '../../../base/errors/index.js';
import { pack, unpack } from '../../../base/values/index.js';
import { serveCompiledModules } from '../loader/prologue.js';
import { writeConsoleDirectly } from '../log/sink.js';
import type { BlockingThreadCalls, SupervisorCalls } from '../protocol.js';
import { Rpc } from '../rpc.js';

const supervisor = new Rpc<Pick<SupervisorCalls, 'load'>>(parentPort as MessagePort);

writeConsoleDirectly(workerData);
serveCompiledModules((specifier, from) => supervisor.call('load', specifier, from));
supervisor.serve<BlockingThreadCalls>({
  async run(module, name, args) {
    const exported = await import(module);
    const work = exported[name] ?? exported.default?.[name];
    if (typeof work !== 'function') {
      const names = Object.keys(exported).join(', ') || 'nothing';
      throw new VerticleError(
        'NO_SUCH_EXPORT',
        `No function ${name}: the module exports ${names}.`,
      );
    }
    return pack(await work(...unpack<unknown[]>(args)), 'result');
  },
});
