import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { test } from 'node:test';
import checkLayers from '../../scripts/checks/layers.js';
import { root } from '../../scripts/project.js';
import { tempFolder } from '../support/files.js';

test('the layer check finds each kind of fault', () => {
  const problems = checkLayers(
    tempFolder({
      'core/bus/up.ts': "import { a } from '../../io/http/index.js';",
      'features/web/inside.ts': "export { a } from '../../io/http/inner.js';",
      'features/client/node.ts': "import { a } from 'node:fs';",
      'features/auth/uses.ts': "import { a } from '../config/index.js';",
      'features/config/uses.ts': "await import('../auth/index.js');",
      'io/fs/one.ts': "import type { A } from './other.js';",
      'io/fs/other.ts': "import { a } from './one.js';",
      'io/net/count.ts': 'let count = 0;',
      'stray/index.ts': '',
    }),
  );
  assert.deepEqual(problems.sort(), [
    'A cycle: features/auth > features/config > features/auth',
    'A cycle: io/fs/one.ts > io/fs/other.ts > io/fs/one.ts',
    'core/bus/up.ts: io/http is in a higher layer',
    'features/client/node.ts: runs in a browser, but imports node:fs',
    'features/web/inside.ts: use io/http through its index',
    'io/net/count.ts: count is state of the module',
    'stray/index.ts: it is in no layer',
  ]);
});

test('importing the core loads no feature and no library', () => {
  const script = `import { writeSync } from 'node:fs';
    import { Session } from 'node:inspector';
    await import('verticle');
    const session = new Session();
    session.connect();
    session.on('Debugger.scriptParsed', ({ params }) => writeSync(1, params.url + '\\n'));
    session.post('Debugger.enable');`;
  const loaded = execFileSync(process.execPath, ['--input-type=module', '-e', script], {
    cwd: root,
    encoding: 'utf8',
  });
  const folders = new Set(loaded.match(/(?<=\/(dist\/\w+|node_modules)\/)[^/\n]+(?=\/)/g));
  folders.delete('shared');
  assert.deepEqual([...folders].sort(), [
    'address',
    'bus',
    'errors',
    'identity',
    'runtime',
    'util',
    'values',
  ]);
});
