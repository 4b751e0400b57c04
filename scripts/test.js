// Runs every *.test.js, or those whose path holds one of the arguments: npm test -- bus http/parser
import { spawnSync } from 'node:child_process';
import { relative } from 'node:path';
import { filesUnder, root } from './project.js';

const flags = process.argv.slice(2).filter((word) => word.startsWith('--'));
const filters = process.argv.slice(2).filter((word) => !word.startsWith('--'));
const files = [...filesUnder('test'), ...filesUnder('examples')]
  .map((file) => relative(root, file))
  .filter((file) => file.endsWith('.test.js'))
  .filter((file) => filters.length === 0 || filters.some((filter) => file.includes(filter)));
if (files.length === 0) throw new Error(`No test file has ${filters.join(' or ')} in its path.`);

/** No test may find a real service, proxy or token through the environment. */
const OUTSIDE =
  /^(KUBERNETES_|VAULT_|CONSUL_|OTEL_|VERTX_|NATS_|PG|(https?|all|no)_proxy$|DATABASE_URL$|PORT$|LOG_LEVEL$)/i;
const kept = Object.entries(process.env).filter(([name]) => !OUTSIDE.test(name));
const proxies = Object.entries(process.env).filter(([name]) => /_proxy$/i.test(name));

const { status } = spawnSync(
  process.execPath,
  [
    '--test',
    '--test-reporter=spec',
    // Tests wait for much of their time, so two cores carry four files.
    '--test-concurrency=4',
    '--test-timeout=300000',
    ...flags,
    ...files,
  ],
  {
    cwd: root,
    stdio: 'inherit',
    // The install tests give the proxy settings back to npm, and to nothing else.
    env: { ...Object.fromEntries(kept), HOST: '127.0.0.1', NPM_PROXIES: JSON.stringify(proxies) },
  },
);
process.exit(status ?? 1);
