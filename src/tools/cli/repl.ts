import { homedir } from 'node:os';
import { join } from 'node:path';
import { Command, Option } from 'commander';
import { createRuntime } from '../../core/runtime/index.js';
import { readConf } from './conf.js';

interface ReplFlags {
  attach?: string | true;
  conf?: string;
  cluster?: string;
}

const HELP = `
Variables:
  VERTICLE_REPL_SECRET   the secret of the endpoint to attach to
  VERTICLE_REPL_HISTORY  the history file; empty for none (default: ~/.verticle_repl_history)

Examples:
  verticle repl
  verticle repl --attach /run/shop/repl.sock
  echo 'await ctx.bus.request("stock.count")' | verticle repl --attach`;

export function replCommand(): Command {
  const attach = new Option(
    '--attach [path|port]',
    'join an endpoint of a running application (default: verticle-repl.sock)',
  );
  return new Command('repl')
    .description('Open a prompt with a live ctx')
    .addOption(attach.conflicts(['conf', 'cluster']))
    .option('--conf <file|json>', 'ctx.config: a file in any format, or inline JSON')
    .option('--cluster <urls>', 'join a cluster through NATS servers, separated by commas')
    .addHelpText('after', HELP)
    .action(repl);
}

async function repl(flags: ReplFlags): Promise<void> {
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
