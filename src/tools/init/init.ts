import { lstatSync, mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, relative, resolve, sep } from 'node:path';
import { invalidArgument, VerticleError } from '../../base/errors/index.js';
import { generate } from '../codegen/index.js';
import { findOrigin, install, packInto } from './origin.js';
import { extras, type Files, packageJson, template } from './project.js';

interface InitOptions {
  /** The user's model, or `true` for a starter. */
  model?: string | true | undefined;
  install: boolean;
}

/** Finds every mistake that it can before it writes a file. */
export async function init(folder: string, options: InitOptions): Promise<void> {
  if (statSync(folder, { throwIfNoEntry: false })?.isDirectory() === false) {
    throw new VerticleError('OUTPUT_TAKEN', `${folder} is a file. Choose another name.`);
  }
  const isThere = (name: string): boolean =>
    lstatSync(join(folder, name), { throwIfNoEntry: false }) !== undefined;
  const origin = findOrigin();
  const { model, files } = await sourcesOf(folder, options.model);
  files['package.json'] = packageJson(basename(resolve(folder)), origin, model);

  const needed = [...Object.keys(files), model && 'generated', origin.vendored];
  const taken = needed.filter((name) => name && isThere(name));
  if (taken.length > 0) {
    const message = `${folder} already has ${taken.join(', ')}. Nothing was written. Choose another folder.`;
    throw new VerticleError('OUTPUT_TAKEN', message);
  }
  mkdirSync(folder, { recursive: true });
  for (const [name, text] of Object.entries({ ...files, ...extras(model) })) {
    if (!isThere(name)) writeFileSync(join(folder, name), text, { flag: 'wx' });
  }
  if (model) await generate(join(folder, model), { out: join(folder, 'generated') });
  if (origin.vendored) packInto(join(folder, origin.vendored));
  if (options.install) install(folder, origin);

  const quoted = /^[\w./-]+$/.test(folder) ? folder : `'${folder.replaceAll("'", "'\\''")}'`;
  const toInstall = options.install ? [] : ['npm install'];
  const steps = [`cd ${quoted}`, ...toInstall, 'npm test', 'npm start'];
  console.log(`The project is ready. Next:\n  ${steps.join('\n  ')}`);
}

async function sourcesOf(
  folder: string,
  given: InitOptions['model'],
): Promise<{ model?: string; files: Files }> {
  if (given === undefined) return { files: template('plain') };
  const files = template('model');
  if (given === true) return { model: 'model.ts', files: { ...files, ...template('starter') } };

  await generate(given, { out: join(folder, 'generated'), check: true });
  const inside = relative(folder, given).split(sep).join('/');
  if (/^(?!\.\.\/|-)[\w./-]+$/.test(inside)) return { model: inside, files };
  const text = readFileSync(given, 'utf8');
  if (/\b(?:from|import)\s*\(?['"]\./.test(text)) {
    throw invalidArgument(
      `${given} imports other files of ${dirname(given)}. Move them all into ${folder}, and name the model there.`,
    );
  }
  return { model: 'model.ts', files: { ...files, 'model.ts': text } };
}
