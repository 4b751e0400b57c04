import { mkdtempSync, readdirSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, parse, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { invalidArgument, VerticleError } from '../../base/errors/index.js';
import type { Template } from '../../base/model/index.js';
import { Compiler, serveCompiledModules } from '../../core/runtime/index.js';

export type Load = (file: string) => Promise<{ default?: unknown }>;

/** Lends `work` a way to import the user's files, by the same rules as `verticle run`. */
export async function withLoader<T>(work: (load: Load) => Promise<T>): Promise<T> {
  const folder = mkdtempSync(join(tmpdir(), 'verticle-generate-'));
  const compiler = new Compiler(() => folder);
  const moduleOf = async (specifier: string, from: string) =>
    (await compiler.load(specifier, from)).module;
  serveCompiledModules(moduleOf);
  try {
    const here = pathToFileURL(`${process.cwd()}/`).href;
    return await work(async (file) => import(await moduleOf(resolve(file), here)));
  } finally {
    await compiler.close();
    rmSync(folder, { recursive: true, force: true });
  }
}

/** Each module in `folder` by its name. One that starts with `_` is a helper of the others. */
export async function loadTemplates(folder: string, load: Load): Promise<Map<string, Template>> {
  if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory()) {
    throw invalidArgument(`--templates needs a folder, but ${folder} is none.`);
  }
  const templates = new Map<string, Template>();
  for (const file of readdirSync(folder).sort()) {
    if (!/^[^_.].*(?<!\.d)\.m?[jt]s$/.test(file)) continue;
    const template = (await load(join(folder, file))).default;
    if (typeof template !== 'function') {
      const message = `${join(folder, file)} must export a function as its default, or have a name that starts with _.`;
      throw new VerticleError('TEMPLATE_FAILED', message);
    }
    templates.set(parse(file).name, template as Template);
  }
  return templates;
}
