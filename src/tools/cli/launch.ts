// What a bundle's main.mjs calls.
import { availableParallelism } from 'node:os';
import { basename } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Command } from 'commander';
import { BundleLoader, readManifest } from '../bundle/index.js';
import { fail } from './lifecycle.js';
import { count, type RunFlags, run, withRunFlags } from './run.js';

export function launch(url: URL): Promise<void> {
  return start(fileURLToPath(url)).catch(fail);
}

async function start(folder: string): Promise<void> {
  const { main, instances, toolkit, platform } = readManifest(folder);
  const name = basename(main);
  const command = new Command('node main.mjs')
    .description(`Run ${name}, from its bundle`)
    .option(
      '--instances <n>',
      `how many instances (default: ${instances ?? 'one per core'})`,
      count,
    )
    .addHelpText('after', '\nExample:\n  PORT=3000 node main.mjs --conf conf.json')
    .showHelpAfterError('Add --help to see how it is used.');
  const flags = withRunFlags(command).parse().opts<RunFlags>();
  if (platform !== `${process.platform}-${process.arch}`) {
    console.error(
      `warning: The native parts are for ${platform}. Bundle on a machine like this one.`,
    );
  }
  flags.instances ??= instances ?? flags.eventLoops ?? availableParallelism();
  await run(BundleLoader.MAIN + name, flags, () => new BundleLoader(folder, toolkit));
}
