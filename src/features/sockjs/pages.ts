import { createHash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import type { Request, Response } from '../../io/http/index.js';

export const HTML = 'text/html; charset=UTF-8';
export const JAVASCRIPT = 'application/javascript; charset=UTF-8';
export const TEXT = 'text/plain; charset=UTF-8';
export const YEAR = 31_536_000;

const HEAD = `<meta http-equiv="X-UA-Compatible" content="IE=edge" />
  <meta http-equiv="Content-Type" content="text/html; charset=UTF-8" />`;

export function iframePage(libraryUrl: string): string {
  const source = libraryUrl.replace(/[&<>"']/g, (sign) => `&#${sign.charCodeAt(0)};`);
  return `<!DOCTYPE html>
<html>
<head>
  ${HEAD}
  <script src="${source}"></script>
  <script>
    document.domain = document.domain;
    SockJS.bootstrap_iframe();
  </script>
</head>
<body>
  <h2>Don't panic!</h2>
  <p>This is a SockJS hidden iframe. It's used for cross domain magic.</p>
</body>
</html>`;
}

/** Padded, because some browsers run no script before they have a kilobyte. */
export function htmlfilePage(callback: string): string {
  const page = `<!doctype html>
<html><head>
  ${HEAD}
</head><body><h2>Don't panic!</h2>
  <script>
    document.domain = document.domain;
    var c = parent.${callback};
    c.start();
    function p(d) {c.message(d);};
    window.onload = function() {c.stop();};
  </script>`;
  return `${page.padEnd(1024)}\r\n\r\n`;
}

export function noCache(res: Response): Response {
  return res.header(
    'cache-control',
    'no-store, no-cache, no-transform, must-revalidate, max-age=0',
  );
}

export function cacheForYear(res: Response): Response {
  return res
    .header('cache-control', `public, max-age=${YEAR}`)
    .header('expires', new Date(Date.now() + YEAR * 1000).toUTCString());
}

export type FixedPage = (req: Request, res: Response) => unknown;

export function fixedPage(type: string, content: string | Buffer): FixedPage {
  const tag = `"${createHash('sha1').update(content).digest('base64url')}"`;
  return (req, res) => {
    res.header('etag', tag);
    if (req.header('if-none-match')?.includes(tag)) res.status(304).end();
    else res.header('content-type', type).end(content);
  };
}

/** A script that ships with the toolkit, read when first asked for. */
export function scriptFile(file: URL): FixedPage {
  let page: FixedPage | undefined;
  return async (req, res) => {
    page ??= fixedPage(JAVASCRIPT, await readFile(file));
    page(req, res.header('cache-control', 'no-cache'));
  };
}
