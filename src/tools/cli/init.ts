import { Command } from 'commander';
import type { InitOptions } from '../init/index.js';

export function initCommand(): Command {
  return new Command('init')
    .description('Write a small project with a test, and install what it needs')
    .argument('<dir>', 'its folder; no file in it is overwritten')
    .option('--model [file]', 'generate the service from your model, or from a starter')
    .option('--no-install', 'do not run npm install')
    .addHelpText('after', '\nExamples:\n  verticle init hello\n  verticle init notes --model')
    .action(run);
}

async function run(folder: string, options: InitOptions): Promise<void> {
  const { init } = await import('../init/index.js');
  await init(folder, options);
  const quoted = /^[\w./-]+$/.test(folder) ? folder : `'${folder.replaceAll("'", "'\\''")}'`;
  const steps = [
    `cd ${quoted}`,
    ...(options.install ? [] : ['npm install']),
    'npm test',
    'npm start',
  ];
  console.log(`The project is ready. Next:\n  ${steps.join('\n  ')}`);
}
