#!/usr/bin/env node
import { Command } from 'commander';
import { configCommand } from './config.js';
import { fail } from './fail.js';
import { generateCommand } from './generate.js';
import { replCommand } from './repl.js';
import { runCommand } from './run.js';

const program = new Command('verticle')
  .description('Runs verticles on every core, joined by one event bus.')
  .showHelpAfterError('Add --help to see how it is used.');

for (const command of [runCommand(), configCommand(), generateCommand(), replCommand()])
  program.addCommand(command.copyInheritedSettings(program));
await program.parseAsync().catch(fail);
