import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { createTestKit } from 'verticle/testing';
import { generate as generateFrom } from '../../dist/tools/codegen/index.js';
import { filesUnder, root, tool } from '../../scripts/project.js';
import { tempFolder } from './files.js';
import { start, verticle } from './processes.js';

const FIXTURES = join(root, 'test/tools/codegen/fixtures');

/** A folder with these files, and a main.ts that serves its backend with the options in its config. */
export function project(files = {}) {
  const main = readFileSync(join(FIXTURES, 'main.ts'));
  return tempFolder({ 'package.json': '{ "type": "module" }\n', 'main.ts': main, ...files });
}

/** The source of a model file, from that of its parts. */
export const modelSource = (parts) => `
  import { entity, field, model, parent } from 'verticle/model';
  import { z } from 'zod';
  export default model({ name: 'test', ${parts} });`;

export const generate = (folder, options = {}) =>
  generateFrom(join(folder, 'model.ts'), { out: join(folder, 'generated'), ...options });

/** Runs `verticle generate` as a user would. */
export async function generateCommand(folder, ...flags) {
  const args = ['generate', 'model.ts', '--out', 'generated', ...flags];
  const run = verticle(undefined, args, { cwd: folder });
  return { status: await run.exited, output: run.output };
}

/** A copy of a project, generated anew from a changed model. */
export async function nextVersion(folder, source, options) {
  const next = tempFolder();
  cpSync(folder, next, { recursive: true });
  writeFileSync(join(next, 'model.ts'), source);
  await generate(next, options);
  return next;
}

/** The project that uses every feature of the model. */
export async function workshop() {
  const folder = project();
  cpSync(join(FIXTURES, 'workshop'), folder, { recursive: true });
  await generate(folder);
  return folder;
}

export const contentsOf = (folder) =>
  Object.fromEntries(
    filesUnder('.', folder).map((file) => [relative(folder, file), readFileSync(file, 'utf8')]),
  );

/** Deploys a project's main.ts, until `close()` or the end of the test `t`. */
export async function serve(t, folder, url, config = {}, instances = 1) {
  const kit = await createTestKit({ eventLoops: 2 });
  t?.after(() => kit.close());
  const options = { workers: 1, ...config, database: { url, readers: 1, ...config.database } };
  const app = await kit.deploy(join(folder, 'main.ts'), { config: options, instances });
  return { kit, url: app.url, call: callerOf(app.url), close: () => kit.close() };
}

/** `call('POST /book', body, token)` resolves to the reply, with its `status`. Text is sent as it is. */
export const callerOf = (url) => async (route, body, token) => {
  const [method, path] = route.split(' ');
  const response = await fetch(url + path, {
    method,
    body: typeof body === 'string' ? body : JSON.stringify(body),
    headers: token ? { authorization: `Bearer ${token}` } : {},
  });
  return { status: response.status, ...(await response.json()) };
};

/** Lets a project find these packages, as if they were installed in it. */
export function link(folder, ...names) {
  for (const name of names) {
    const place = join(folder, 'node_modules', name);
    mkdirSync(dirname(place), { recursive: true });
    symlinkSync(name === 'verticle' ? root : join(root, 'node_modules', name), place);
  }
}

/** What strict `tsc` says about a project. */
export async function typeErrors(folder, { exclude = [], ...options } = {}) {
  const compilerOptions = {
    strict: true,
    noUncheckedIndexedAccess: true,
    noUnusedLocals: true,
    noUnusedParameters: true,
    verbatimModuleSyntax: true,
    module: 'NodeNext',
    target: 'ES2023',
    types: ['node'],
    skipLibCheck: true,
    noEmit: true,
    ...options,
  };
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify({ compilerOptions, exclude }));
  const run = start(undefined, tool('tsc'), ['--pretty', 'false'], { cwd: folder });
  return (await run.exited) === 0 ? '' : run.output;
}
