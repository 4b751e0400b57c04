import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { invalidArgument } from '../../base/errors/index.js';
import {
  type Cluster,
  LOG_LEVELS,
  type Loader,
  type LogLevel,
  type Runtime,
  startRuntime,
} from '../../core/runtime/index.js';
import { property, readConf } from './conf.js';
import { keepRunning } from './lifecycle.js';

export interface RunFlags {
  instances: number;
  worker?: boolean;
  watch?: boolean;
  conf?: string;
  cluster?: string;
  clusterName?: string;
  clusterConf?: string;
  eventLoops?: number;
  stopTimeout?: number;
  stopDelay?: number;
  console?: boolean;
  consolePort?: number;
  logLevel?: LogLevel;
  logFormat?: 'pretty' | 'json';
  logFile?: string;
  D: Record<string, string>;
}

/** The flags that `run` and a bundle share. */
export function withRunFlags(command: Command): Command {
  return command
    .option('--worker', 'run on the worker pool, where it may block')
    .option('--conf <file|json>', 'the config: a file in any format, or inline JSON')
    .option('--cluster <urls>', 'join a cluster through NATS servers, separated by commas')
    .option('--cluster-name <name>', 'keeps applications apart on one NATS (default: default)')
    .option('--cluster-conf <file|json>', 'options of natsCluster, such as TLS and credentials')
    .option('--watch', 'reload when a source file is saved, as SIGHUP does')
    .option('--console', 'serve the live console on loopback, and print its secret link')
    .option('--console-port <port>', 'as --console, on this port (default: a free one)', count)
    .option('-D <key=value>', 'a system property; may be repeated', property, {})
    .option('--event-loops <n>', 'event-loop threads (default: one per core)', count)
    .option('--stop-timeout <ms>', 'how long a stop may take (default: 10000)', count)
    .option('--stop-delay <ms>', 'keep serving as "not ready" for this long before a stop', count)
    .addOption(new Option('--log-level <level>', 'the least level to log').choices(LOG_LEVELS))
    .addOption(new Option('--log-format <format>', 'how lines look').choices(['pretty', 'json']))
    .option('--log-file <file>', 'also append JSON lines to this file');
}

export async function run(
  target: string,
  flags: RunFlags,
  createLoader?: () => Loader,
): Promise<void> {
  const { instances, worker, eventLoops, stopTimeout, stopDelay } = flags;
  const config = await readConf(flags.conf);
  const { runtime, sourceFiles } = await startRuntime({
    eventLoops,
    stopTimeout,
    stopDelay,
    cluster: await clusterOf(flags),
    properties: flags.D,
    log: { level: flags.logLevel, format: flags.logFormat, file: flags.logFile },
    createLoader,
    onExit: (code) => process.exit(code),
  });
  const verticle = existsSync(target) ? resolve(target) : target;
  await keepRunning(runtime, {
    prepare: () => openConsole(runtime, flags),
    deploy: () => runtime.deploy(verticle, { instances, worker, config }),
    watched: flags.watch ? sourceFiles : undefined,
  });
}

async function openConsole(runtime: Runtime, flags: RunFlags): Promise<void> {
  const wanted = flags.console || flags.consolePort !== undefined;
  if (!wanted && flags.cluster === undefined) return;
  const { answerConsoles, startConsole } = await import('../console/index.js');
  if (flags.cluster !== undefined) answerConsoles(runtime);
  // Not through the log, which would put the secret in files and in other nodes' consoles.
  if (wanted) process.stderr.write(`Console: ${await startConsole(runtime, flags.consolePort)}\n`);
}

async function clusterOf(flags: RunFlags): Promise<Cluster | undefined> {
  const { cluster, clusterName, clusterConf } = flags;
  if (cluster === undefined) {
    if (clusterName === undefined && clusterConf === undefined) return undefined;
    throw invalidArgument('--cluster-name and --cluster-conf need --cluster nats://… beside them.');
  }
  const { natsCluster } = await import('../../features/cluster/index.js');
  const options = await readConf(clusterConf, '--cluster-conf');
  return natsCluster(cluster, { ...options, name: clusterName ?? options.name });
}

export function count(text: string): number {
  if (/^[1-9]\d*$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Give a whole number, 1 or more.');
}
