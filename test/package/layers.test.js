import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { test } from 'node:test';
import checkLayers from '../../scripts/checks/layers.js';
import { root } from '../../scripts/project.js';
import { tempFolder } from '../support/files.js';

test('the layer check finds each kind of fault', () => {
  const problems = checkLayers(
    tempFolder({
      'bus/up.ts': "import { a } from '../http/index.js';",
      'web/inside.ts': "export { a } from '../http/inner.js';",
      'client/node.ts': "import { a } from 'node:fs';",
      'auth/index.ts': "import { a } from '../config/index.js';",
      'config/index.ts': "await import('../auth/index.js');",
      'stray/index.ts': '',
    }),
  );
  assert.deepEqual(problems.sort(), [
    'A cycle: auth > config > auth',
    'bus/up.ts: http is in a higher layer',
    'client/node.ts: runs in a browser, but imports node:fs',
    'stray/index.ts: stray is in no layer',
    'web/inside.ts: use http through its index',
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
  const folders = new Set(loaded.match(/(?<=\/(dist|node_modules)\/)[^/\n]+(?=\/)/g));
  folders.delete('shared');
  assert.deepEqual([...folders].sort(), ['address', 'bus', 'errors', 'runtime']);
});
