import { existsSync } from 'node:fs';
import { dirname, join, relative, resolve, sep } from 'node:path';
import { invalidArgument, messageOf, VerticleError } from '../../base/errors/index.js';
import type { ModelDescription, Template } from '../../base/model/index.js';
import { formatAll, formatIfOdd } from './format.js';
import { loadTemplates, withLoader } from './load.js';
import { nextHistory } from './migrations/history.js';
import { apply, changesTo, staysInside } from './output.js';
import { describeModel } from './read/model.js';
import { clientFiles } from './templates/client.js';
import { kotlinFiles } from './templates/kotlin.js';
import { logicFiles } from './templates/logic.js';
import { openApiFiles } from './templates/openapi.js';
import { serverFiles } from './templates/server.js';

export interface GenerateOptions {
  out: string;
  /** The folder of the user's logic. Default: `logic`, beside the model. */
  logic?: string;
  templates?: string;
  /** Only find what would change. */
  check?: boolean;
  allowDataLoss?: boolean;
}

export interface Generated {
  /** Every file that was, or with `check` would be, written or deleted. */
  changed: string[];
  /** Those of them that now belong to the user: a migration, and logic files. */
  yours: string[];
}

/** Works out all output before it writes any, so that a failure leaves nothing behind. */
export function generate(modelFile: string, options: GenerateOptions): Promise<Generated> {
  const { out, logic = join(dirname(modelFile), 'logic'), check = false } = options;
  if (resolve(logic) === resolve(out))
    throw invalidArgument('--logic and --out must be two folders.');
  return withLoader(async (load) => {
    const model = describeModel((await load(modelFile)).default);
    const custom = options.templates
      ? await loadTemplates(options.templates, load)
      : new Map<string, Template>();
    const templates = new Map<string, Template>([
      ['server', () => serverFiles(model, importPath(out, logic))],
      ['client', clientFiles],
      ['kotlin', kotlinFiles],
      ['openapi', openApiFiles],
      ...custom,
    ]);
    // Migrations and logic files are parts of our server, so they go when it is replaced.
    const ownServer = !custom.has('server');
    const history = ownServer
      ? nextHistory(model, out, check || Boolean(options.allowDataLoss))
      : { files: {}, added: {} };
    const files = await render(model, templates, history.files);
    const changes = changesTo(out, await formatAll(files));

    const once = [
      ...Object.entries(history.added).map(([path, text]) => [join(out, path), text] as const),
      ...Object.entries(ownServer ? logicFiles(model, importPath(logic, out)) : {}).map(
        ([path, text]) => [join(logic, path), text] as const,
      ),
    ].filter(([file]) => !existsSync(file));
    const yours = await formatIfOdd(Object.fromEntries(once));
    const all = new Map([...Object.entries(yours), ...changes]);
    if (!check) apply(all);
    return { changed: [...all.keys()], yours: Object.keys(yours) };
  });
}

async function render(
  model: ModelDescription,
  templates: Map<string, Template>,
  initial: Record<string, string>,
): Promise<Record<string, string>> {
  const files = new Map(Object.entries(initial));
  for (const [name, template] of templates) {
    try {
      const made = await template(structuredClone(model));
      if (typeof made !== 'object' || made === null)
        throw new Error('it must return texts by their paths');
      for (const [path, text] of Object.entries(made)) {
        if (!staysInside(path))
          throw new Error(`${path} is not a plain path inside the output folder`);
        if (files.has(path) || /^(?:manifest\.json$|migrations\/)/.test(path))
          throw new Error(`${path} is already generated`);
        if (typeof text !== 'string') throw new Error(`the content of ${path} is not text`);
        files.set(path, text);
      }
    } catch (cause) {
      throw new VerticleError(
        'TEMPLATE_FAILED',
        `The template ${name} failed: ${messageOf(cause)}`,
        { cause },
      );
    }
  }
  return Object.fromEntries(files);
}

function importPath(from: string, to: string): string {
  const path = relative(from, to).replaceAll(sep, '/');
  return /^\.\.(?:\/|$)/.test(path) ? path : `./${path}`;
}
