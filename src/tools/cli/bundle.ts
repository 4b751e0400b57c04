import { join } from 'node:path';
import { Command } from 'commander';
import type { BundleOptions } from '../bundle/index.js';
import { count } from './run.js';

export function bundleCommand(): Command {
  return new Command('bundle')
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
    .action(run);
}

async function run(file: string, flags: Omit<BundleOptions, 'launcher'>): Promise<void> {
  const { bundle } = await import('../bundle/index.js');
  const launcher = new URL('./launch.js', import.meta.url);
  const made = await bundle(file, { ...flags, launcher });
  for (const warning of made.warnings) console.error(`warning: ${warning}`);
  const some = (number: number, noun: string): string =>
    `${number} ${noun}${number === 1 ? '' : 's'}`;
  const size = `${(made.bytes / 1e6).toFixed(1)} MB`;
  console.log(
    `Bundled ${some(made.modules, 'module')} and ${some(made.packages, 'package')}: ${size}.`,
  );
  if (made.copied.length > 0) console.log(`Copied ${made.copied.join(', ')}.`);
  const times = made.instances ? some(made.instances, 'instance') : 'an instance on each core';
  console.log(`To run ${file}, with ${times}: node ${join(flags.out, 'main.mjs')}`);
}
