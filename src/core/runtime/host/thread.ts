// The entry point of each event-loop and worker thread.
import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import { serveCompiledModules } from '../loader/prologue.js';
import { writeConsoleDirectly } from '../log/sink.js';
import { Counter, HEARTBEAT_PERIOD, type HostSetup } from '../protocol.js';
import { Host } from './host.js';

const setup: HostSetup = workerData;
const host = new Host(setup, parentPort as MessagePort);
const beat = (): number => Atomics.add(setup.counters, Counter.HEARTBEAT, 1);

writeConsoleDirectly(setup.log);
serveCompiledModules((specifier, from) => host.supervisor.call('load', specifier, from));
beat();
setInterval(beat, HEARTBEAT_PERIOD);
// A promise that nobody awaited leaves no state half changed, so its neighbours may live on.
process.on('unhandledRejection', (err) => host.log.error({ err }, 'Nobody handled a rejection'));
process.on('exit', () => host.bus.transport.flush());
