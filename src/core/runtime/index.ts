export * from './access.js';
export type { ClusterMembership, ClusterNode, ConsumerChange } from './cluster.js';
export type { Instrument, MetricSample, SampleReader, ThreadAccess } from './host/instruments.js';
export {
  LISTEN_KEYS,
  type ListenOptions,
  lendReads,
  type Reader,
  type Server,
} from './host/listen.js';
export { type Engine, serve } from './host/serve.js';
export { Compiler, type Loaded, type Loader } from './loader/compiler.js';
export { Esbuild } from './loader/esbuild.js';
export {
  isInstalled,
  linkModule,
  needsNoFile,
  readModule,
  type Transpiled,
} from './loader/module.js';
export { serveCompiledModules } from './loader/prologue.js';
export type { Logger, LogLevel, LogOptions, LogRecord } from './log/types.js';
export { LOG_LEVELS } from './log/types.js';
export { LoginWatch } from './login-watch.js';
export type { Overview, RuntimeEvent } from './protocol.js';
export { createRuntime, startRuntime } from './runtime.js';
export { ServiceAccess } from './service-access.js';
export { cannotSet, SocketControl, type SocketOption } from './socket-control.js';
export type * from './types.js';
