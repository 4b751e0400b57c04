import { unlinkSync } from 'node:fs';
import { VerticleError } from '../../../base/errors/index.js';
import type { SupervisorCalls } from '../protocol.js';
import type { Generation } from './generation.js';
import type { Supervisor } from './supervisor.js';
import type { Thread } from './thread.js';

/** Answers one thread's calls. Returns what frees the thread's locks, blocking calls and files once it has gone. */
export function serveThread(supervisor: Supervisor, thread: Thread): () => void {
  const shared = supervisor.shared.session((attempt) => thread.rpc.notify('lockLost', [attempt]));
  const blockingCalls = new Map<number, AbortController>();
  const files = new Set<string>();
  const generation = (): Generation => thread.generation ?? supervisor.generation;

  thread.rpc.serve<SupervisorCalls>({
    ...shared.calls,
    snapshot: () => supervisor.host.bus.snapshot(),
    deploy: (parent, request) => supervisor.deployments.deploy(parent, request),
    undeploy: (caller, id) => supervisor.deployments.undeploy(caller, id),
    startService: (request) => supervisor.services.start(request, generation()),
    holdServices: (group, hold, lasting) => supervisor.services.hold(group, thread, hold, lasting),
    releaseServices: (group, hold) => supervisor.services.release(group, thread, hold),
    instrument: (spec) => supervisor.threads.instrument(spec),
    async askInstrument(id, name, message) {
      const asked = supervisor.threads.all.get(id === 'main' ? supervisor.host.setup.bus.host : id);
      return asked?.rpc.call('askInstrument', name, message);
    },
    load: async (specifier, from) => (await generation().loader.load(specifier, from)).module,
    async listen(id, listener, request) {
      const instance = supervisor.deployments.instances.get(id);
      if (instance && !instance.stopped)
        return supervisor.ports.listen({ instance, listener }, request);
      throw new VerticleError('STOPPED', 'The verticle is stopping, so it cannot listen.');
    },
    async unlisten(listener) {
      supervisor.ports.leave((m) => m.instance.thread === thread && m.listener === listener);
    },
    holdFile: (path, held) => void (held ? files.add(path) : files.delete(path)),
    block(call, request) {
      const cancel = new AbortController();
      blockingCalls.set(call, cancel);
      return generation()
        .blocking.run(request, cancel.signal)
        .finally(() => blockingCalls.delete(call));
    },
    cancelBlock: (call) => blockingCalls.get(call)?.abort(),
    toCluster: (to, frames) => supervisor.gateway.send(thread.id, to, frames),
    syncCluster: () => supervisor.gateway.sync(),
    callCluster: (name, args) => supervisor.gateway.call(name, args),
    overview: () => supervisor.overview(),
    logged: (line) => supervisor.options.log?.onRecord?.(JSON.parse(line)),
    exit: (code) => supervisor.exit(code),
  });

  return () => {
    shared.close();
    supervisor.services.lose(thread);
    for (const call of blockingCalls.values()) call.abort();
    for (const path of files) remove(path);
  };
}

function remove(path: string): void {
  try {
    unlinkSync(path);
  } catch {
    // It was moved, or never made.
  }
}
