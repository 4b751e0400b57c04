// The service that serves the console, on the main thread.
import { randomBytes } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import type { Context } from '../../core/runtime/index.js';
import { HttpError, serveHttp } from '../../io/http/index.js';
import { admit } from './guard.js';
import { startReporting } from './report.js';
import { ReportHistory } from './report-history.js';
import { send } from './send.js';
import { viewOf } from './view.js';

const MAX_FORM_BYTES = 1024 * 1024;
const SCRIPT = new URL('../pages/assets/console.page.js', import.meta.url);
const FILES = new Map<string, [type: string, file: URL]>([
  ['/', ['text/html; charset=utf-8', new URL('console.html', SCRIPT)]],
  ['/main.js', ['text/javascript; charset=utf-8', SCRIPT]],
  ['/style.css', ['text/css; charset=utf-8', new URL('style.css', SCRIPT)]],
  ['/icon.svg', ['image/svg+xml', new URL('icon.svg', SCRIPT)]],
]);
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
  const history = new ReportHistory(ctx);
  await startReporting(ctx);
  await history.start();

  const options = { host: '127.0.0.1', port, http2: false, unobserved: true, quiet: true };
  const server = await serveHttp(ctx, options, async (req, res) => {
    for (const [name, value] of HEADERS) res.header(name, value);
    const path = admit(req, secret);
    if (req.method === 'POST' && path === '/send') {
      return send(ctx, await req.json({ maxBytes: MAX_FORM_BYTES }));
    }
    if (req.method !== 'GET') throw new HttpError(405, undefined, { headers: { allow: 'GET' } });
    if (path === '') return res.status(308).header('location', `/${secret}/`);
    if (path === '/view') return viewOf(history, req.query.node, Number(req.query.line) || 0);
    const found = FILES.get(path === '/index.html' ? '/' : path);
    if (!found) throw new HttpError(404);
    const [type, file] = found;
    res.header('content-type', type);
    return readFile(file);
  });
  return () => ({ url: () => `http://${server.host}:${server.port}/${secret}/` });
}
