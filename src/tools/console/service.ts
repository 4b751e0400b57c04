// The service that serves the console, on the main thread.
import { randomBytes } from 'node:crypto';
import { readdir, readFile } from 'node:fs/promises';
import { extname } from 'node:path';
import type { Context } from '../../core/runtime/index.js';
import { HttpError, serveHttp } from '../../io/http/index.js';
import { admit } from './guard.js';
import { Recorder } from './recorder.js';
import { startReporting } from './report.js';
import { send } from './send.js';
import { viewOf } from './view.js';

const ASSETS = new URL('./assets/', import.meta.url);
const MAX_FORM_BYTES = 1024 * 1024;
const TYPES: Record<string, string> = {
  '.html': 'text/html; charset=utf-8',
  '.css': 'text/css; charset=utf-8',
  '.js': 'text/javascript; charset=utf-8',
  '.svg': 'image/svg+xml',
};
const HEADERS = Object.entries({
  'content-security-policy':
    "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
  'cross-origin-resource-policy': 'same-origin',
  'referrer-policy': 'same-origin',
  'x-content-type-options': 'nosniff',
  'cache-control': 'no-store',
});

export default async function (ctx: Context<{ port: number }>): Promise<() => { url(): string }> {
  const { port } = ctx.config;
  const secret = randomBytes(24).toString('base64url');
  const files = new Set(await readdir(ASSETS));
  const recorder = new Recorder(ctx);
  await startReporting(ctx);
  await recorder.start();

  const options = { host: '127.0.0.1', port, http2: false, unobserved: true, quiet: true };
  const server = await serveHttp(ctx, options, async (req, res) => {
    for (const [name, value] of HEADERS) res.header(name, value);
    const path = admit(req, secret);
    if (req.method === 'POST' && path === '/send') {
      return send(ctx, await req.json({ maxBytes: MAX_FORM_BYTES }));
    }
    if (req.method !== 'GET') throw new HttpError(405, undefined, { headers: { allow: 'GET' } });
    if (path === '') return res.status(308).header('location', `/${secret}/`);
    if (path === '/view') return viewOf(recorder, req.query.node, Number(req.query.line) || 0);
    const file = path.slice(1) || 'index.html';
    if (!files.has(file)) throw new HttpError(404);
    res.header('content-type', `${TYPES[extname(file)]}`);
    return readFile(new URL(file, ASSETS));
  });
  return () => ({ url: () => `http://${server.host}:${server.port}/${secret}/` });
}
