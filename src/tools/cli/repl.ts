import { homedir } from 'node:os';
import { join } from 'node:path';
import { createRuntime } from '../../core/runtime/index.js';
import { readConf } from './conf.js';

interface ReplFlags {
  attach?: string | true;
  conf?: string;
  cluster?: string;
}

export async function repl(flags: ReplFlags): Promise<void> {
  const { attach, runPrompt } = await import('../repl/index.js');
  const { stdin, stdout, env } = process;
  if (flags.attach !== undefined) {
    return attach(env.VERTICLE_REPL_SECRET, flags.attach === true ? undefined : flags.attach);
  }
  const runtime = await createRuntime({
    config: await readConf(flags.conf),
    cluster: flags.cluster
      ? (await import('../../features/cluster/index.js')).natsCluster(flags.cluster)
      : undefined,
    onExit: (code) => process.exit(code),
  });
  const stop = (): void => runtime.exit(0);
  process.on('SIGTERM', stop).on('SIGINT', stop);
  await runPrompt(runtime, {
    input: stdin,
    output: stdout,
    terminal: Boolean(stdin.isTTY && stdout.isTTY),
    useGlobal: true,
    historyFile: env.VERTICLE_REPL_HISTORY ?? join(homedir(), '.verticle_repl_history'),
  });
  stop();
}
