import { isUtf8 } from 'node:buffer';
import { existsSync, realpathSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { dirname, parse, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type * as Api from 'esbuild';
import { VerticleError } from '../../../base/errors/index.js';

/** The running copy serves these, so that a lone file needs no project around it. */
const TOOLKIT = /^verticle(?:\/|$)/;
const SHIPPED = /^zod(?:\/|$)/;
const IDLE_TIME = 200;

export type StoppedEsbuilds = (typeof Api)[];

interface EsbuildProcess {
  api: typeof Api;
  context: Api.BuildContext;
  resolver: Api.PluginBuild;
}

/** esbuild's process, started on demand and ended when idle, so that it holds no memory in service. */
export class Esbuild {
  #service: Promise<EsbuildProcess> | undefined;
  #users = 0;
  #idle: NodeJS.Timeout | undefined;

  /** `stopped` holds ended copies of the library, so that each reload need not compile another. */
  constructor(private readonly stopped: StoppedEsbuilds = []) {}

  async using<T>(work: () => Promise<T>): Promise<T> {
    this.#users++;
    clearTimeout(this.#idle);
    try {
      return await work();
    } finally {
      if (--this.#users === 0) this.#idle = setTimeout(() => this.close(), IDLE_TIME).unref();
    }
  }

  /** Finds a file as TypeScript and Node would: `./a.js` for `a.ts`, `paths`, package exports. */
  async resolve(specifier: string, importer: string): Promise<string> {
    if (TOOLKIT.test(specifier)) return ownFile(specifier, importer);
    const { resolver } = await this.#start();
    const path = specifier.startsWith('file:') ? fileURLToPath(specifier) : specifier;
    const resolveDir = /[\\/]$/.test(importer) ? importer : dirname(importer);
    const found = await resolver.resolve(path, { resolveDir, importer, kind: 'import-statement' });
    if (found.errors.length === 0 && !found.external) return found.path;
    if (SHIPPED.test(specifier)) return ownFile(specifier, importer);
    // esbuild remembers a folder's listing, which a file written since is missing from.
    const exact = resolve(resolveDir, path);
    if (/^(?:\.|file:|\/)/.test(specifier) && parse(exact).ext && existsSync(exact)) {
      return realpathSync(exact);
    }
    throw notFound(path, importer);
  }

  async transpile(file: string): Promise<string> {
    const { api } = await this.#start();
    try {
      const { outputFiles } = await api.build({
        entryPoints: [file],
        // With the output at the root, the source map's relative path is the absolute one.
        outfile: resolve(parse(file).root, 'out.js'),
        sourceRoot: 'file:///',
        sourcemap: 'inline',
        sourcesContent: false,
        format: file.endsWith('.json') ? 'esm' : undefined,
        target: `node${process.versions.node}`,
        supported: { 'import-attributes': true },
        platform: 'node',
        logLevel: 'silent',
        write: false,
      });
      return (outputFiles[0] as Api.OutputFile).text;
    } catch (error) {
      const [first] = (error as Partial<Api.BuildFailure>).errors ?? [];
      if (!first) throw error;
      const at = first.location;
      const place = at ? `${resolve(at.file)}:${at.line}:${at.column + 1}` : file;
      const line = at ? `\n  ${at.lineText.trim().slice(0, 200)}` : '';
      throw new VerticleError('COMPILE_FAILED', `${place}: ${first.text}${line}`);
    }
  }

  /** esbuild and Node both read a file as UTF-8, and replace what is not with no word. */
  async checkEncoding(file: string): Promise<void> {
    // Whatever reads it next says why it cannot.
    const bytes = await readFile(file).catch(() => Buffer.alloc(0));
    const refuse = (what: string): VerticleError =>
      new VerticleError('COMPILE_FAILED', `${what}. Save it as UTF-8.`);
    const start = bytes.toString('hex', 0, 4);
    if (/^(?:fffe|feff|00|..00)/.test(start)) {
      throw refuse(`${file} is saved as UTF-${/^0000|^....0000/.test(start) ? 32 : 16}`);
    }
    if (isUtf8(bytes)) return;
    // Such bytes do no harm in a comment.
    const { api } = await this.#start();
    const text = bytes.toString();
    const loader = /(?:[jt]sx?|json)$/.exec(file)?.[0] as Api.Loader;
    const bare = { minifyWhitespace: true, legalComments: 'none', charset: 'utf8' } as const;
    const { code } = await api.transform(text, { ...bare, loader }).catch(() => ({ code: text }));
    if (!code.includes('\ufffd')) return;
    const line = text.slice(0, text.indexOf('\ufffd')).split('\n').length;
    throw refuse(`${file}:${line}: The file is not UTF-8, but perhaps Latin-1`);
  }

  async close(): Promise<void> {
    clearTimeout(this.#idle);
    const service = this.#service;
    this.#service = undefined;
    if (!service) return;
    const { api, context } = await service;
    await context.dispose();
    await api.stop();
    this.stopped.push(api);
  }

  #start(): Promise<EsbuildProcess> {
    this.#service ??= (async () => {
      const api = this.stopped.pop() ?? privateEsbuild();
      let resolver: Api.PluginBuild | undefined;
      const context = await api.context({
        bundle: true,
        write: false,
        platform: 'node',
        conditions: [],
        mainFields: ['main'],
        logLevel: 'silent',
        plugins: [
          {
            name: 'resolver',
            setup(build) {
              resolver = build;
            },
          },
        ],
      });
      return { api, context, resolver: resolver as Api.PluginBuild };
    })();
    return this.#service;
  }
}

/** A copy of the module with a process of its own: stopping it must not end anyone else's builds. */
function privateEsbuild(): typeof Api {
  const require = createRequire(import.meta.url);
  const path = require.resolve('esbuild');
  const shared = require.cache[path];
  delete require.cache[path];
  try {
    return createRequire(import.meta.url)(path);
  } finally {
    if (shared) require.cache[path] = shared;
    else delete require.cache[path];
  }
}

function ownFile(specifier: string, importer: string): string {
  try {
    return fileURLToPath(import.meta.resolve(specifier));
  } catch {
    throw notFound(specifier, importer);
  }
}

function notFound(specifier: string, importer: string): VerticleError {
  const fix = /^[./]|^\w:[\\/]|\.[cm]?[jt]s$/.test(specifier)
    ? 'Check the path.'
    : /^https?:/.test(specifier)
      ? 'Only file: URLs can be loaded.'
      : 'If it is a package, install it with npm.';
  return new VerticleError('MODULE_NOT_FOUND', `Cannot find ${specifier} from ${importer}. ${fix}`);
}
