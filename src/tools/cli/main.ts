#!/usr/bin/env node
import { createRequire } from 'node:module';
import { Command } from 'commander';
import { bundleCommand } from './bundle.js';
import { configCommand } from './config.js';
import { fail } from './fail.js';
import { generateCommand } from './generate.js';
import { initCommand } from './init.js';
import { replCommand } from './repl.js';
import { runCommand } from './run.js';

const program = new Command('verticle')
  .description('Runs verticles on every core, joined by one event bus.')
  .version(createRequire(import.meta.url)('../../../package.json').version)
  .addHelpText('after', '\nExample:\n  verticle init hello && cd hello && npm start')
  .showHelpAfterError('Add --help to see how it is used.');

for (const command of [
  initCommand(),
  runCommand(),
  bundleCommand(),
  configCommand(),
  generateCommand(),
  replCommand(),
])
  program.addCommand(command.copyInheritedSettings(program));
await program.parseAsync().catch(fail);
