#!/usr/bin/env node
import { createRequire } from 'node:module';
import { Command, Option } from 'commander';
import { property } from './conf.js';
import { showConfig } from './config.js';
import { generateCode } from './generate.js';
import { fail } from './lifecycle.js';
import { repl } from './repl.js';
import { count, run, withRunFlags } from './run.js';

const REPL_HELP = `
Variables:
  VERTICLE_REPL_SECRET   the secret of the endpoint to attach to
  VERTICLE_REPL_HISTORY  the history file; empty for none (default: ~/.verticle_repl_history)

Examples:
  verticle repl
  verticle repl --attach /run/shop/repl.sock
  echo 'await ctx.bus.request("stock.count")' | verticle repl --attach`;

const program = new Command('verticle')
  .description('Runs verticles on every core, joined by one event bus.')
  .version(createRequire(import.meta.url)('../../../package.json').version)
  .addHelpText('after', '\nExample:\n  verticle init hello && cd hello && npm start')
  .showHelpAfterError('Add --help to see how it is used.');

program
  .command('init')
  .description('Write a small project with a test, and install what it needs')
  .argument('<dir>', 'its folder; no file in it is overwritten')
  .option('--model [file]', 'generate the service from your model, or from a starter')
  .option('--no-install', 'do not run npm install')
  .addHelpText('after', '\nExamples:\n  verticle init hello\n  verticle init notes --model')
  .action(async (folder, flags) => (await import('../init/index.js')).init(folder, flags));

const runCommand = program
  .command('run')
  .description('Run a verticle')
  .argument('<file|package>', 'a .ts or .js file, or an installed package')
  .option('--instances <n>', 'how many instances to deploy', count, 1)
  .addHelpText('after', '\nExample:\n  verticle run server.ts --instances 4 --conf conf.json')
  .action((target, flags) => run(target, flags));
withRunFlags(runCommand);

program
  .command('bundle')
  .description('Make one folder that runs with no install and no sources')
  .argument('<file|package>', 'the main verticle: a .ts or .js file, or an installed package')
  .requiredOption('--out <dir>', 'a new or empty folder, or an earlier bundle')
  .option(
    '--include <path|package>',
    'a file, folder or package that the code does not name plainly; may be repeated',
    (name: string, earlier: string[]) => [...earlier, name],
    [],
  )
  .option('--instances <n>', "the bundle's default number of instances", count)
  .addHelpText(
    'after',
    '\nExample:\n  verticle bundle main.ts --out dist\n  PORT=3000 node dist/main.mjs',
  )
  .action(async (file, flags) => {
    const { bundle } = await import('../bundle/index.js');
    await bundle(file, { ...flags, launcher: new URL('./launch.js', import.meta.url) });
  });

program
  .command('config')
  .description('Print the merged config, and the store that each value came from')
  .argument('[files...]', 'config files to merge, in place of the default stores')
  .option('--stores <file|json>', 'the options of openConfig: { stores: [...] }')
  .option('--conf <file|json>', "the verticle's config, as for run")
  .option('-D <key=value>', 'a system property; may be repeated', property, {})
  .option('--json', 'print a list of { path, value, store }')
  .option('--show-secrets', 'print passwords, tokens and keys too')
  .addHelpText(
    'after',
    '\nExamples:\n  verticle config base.conf local.yaml\n  verticle config --stores stores.json -Dport=9000',
  )
  .action(showConfig);

program
  .command('generate')
  .description('generate a backend, its migrations and its clients from a model')
  .argument('<model>', 'a TypeScript file whose default export is a model')
  .requiredOption('--out <dir>', 'where the generated code goes')
  .option('--logic <dir>', 'where your own logic is (default: "logic", beside the model)')
  .option('--check', 'write nothing, and fail if the generated code is stale')
  .option('--allow-data-loss', 'write a migration even if it deletes data')
  .option('--templates <dir>', 'templates that replace or add to the built-in ones')
  .addHelpText('after', '\nExample:\n  verticle generate model.ts --out generated')
  .action(generateCode);

program
  .command('repl')
  .description('Open a prompt with a live ctx')
  .addOption(
    new Option(
      '--attach [path|port]',
      'join an endpoint of a running application (default: verticle-repl.sock)',
    ).conflicts(['conf', 'cluster']),
  )
  .option('--conf <file|json>', 'ctx.config: a file in any format, or inline JSON')
  .option('--cluster <urls>', 'join a cluster through NATS servers, separated by commas')
  .addHelpText('after', REPL_HELP)
  .action(repl);

await program.parseAsync().catch(fail);
