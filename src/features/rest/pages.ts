import { createHash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { invalidArgument } from '../../base/errors/index.js';
import type { Handler } from '../../io/http/index.js';

export type PageName = 'docs' | 'admin';

// Built from tools/pages. Each URL is written out, so that `verticle bundle` finds it.
const STYLE = new URL('../../tools/pages/assets/style.css', import.meta.url);
const SCRIPTS: Record<PageName, URL> = {
  docs: new URL('../../tools/pages/assets/docs.page.js', import.meta.url),
  admin: new URL('../../tools/pages/assets/admin.page.js', import.meta.url),
};

/** Makes a reply once, when it is first asked for. */
function once(make: () => Promise<{ headers: Record<string, string>; body: string }>): Handler {
  let made: ReturnType<typeof make> | undefined;
  return async (_req, res) => {
    made ??= make();
    const { headers, body } = await made;
    for (const [name, value] of Object.entries(headers)) res.header(name, value);
    return body;
  };
}

export function openApiHandler(file: URL): Handler {
  return once(async () => ({
    headers: { 'content-type': 'application/json; charset=utf-8' },
    body: await readFile(file, 'utf8'),
  }));
}

/** One self-contained document, built from the OpenAPI description. It can reach only its own origin. */
export function pageHandler(name: PageName, path: string, openApi: URL): Handler {
  if (!/^(?:\/[\w.~-]+)+$/.test(path)) {
    throw invalidArgument(
      `${name} must be true, false or a path such as /${name}, but is ${path}.`,
    );
  }
  const page = once(async () => {
    const read = (file: URL): Promise<string> => readFile(file, 'utf8');
    const [style, script] = await Promise.all([read(STYLE), read(SCRIPTS[name])]);
    const root = `./${'../'.repeat(path.split('/').length - 2)}`;
    const data = JSON.stringify({ root, api: JSON.parse(await read(openApi)) });
    const hash = (text: string) => `'sha256-${createHash('sha256').update(text).digest('base64')}'`;
    return {
      headers: {
        'content-type': 'text/html; charset=utf-8',
        'content-security-policy':
          `default-src 'none'; script-src ${hash(script)}; style-src ${hash(style)}; ` +
          "connect-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'",
      },
      body: `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<style>${style}</style>
<script id="data" type="application/json">${data.replaceAll('<', '\\u003c')}</script>
<script type="module">${script}</script>
</html>`,
    };
  });
  // The page finds the API by a relative URL, which a slash at its end would shift.
  const withoutSlash = `..${path.slice(path.lastIndexOf('/'))}`;
  return (req, res) =>
    /^[^?]*\/(?:\?|$)/.test(req.url) ? res.redirect(withoutSlash) : page(req, res);
}
