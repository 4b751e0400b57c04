// Every error code in the source has a row in a table of the docs.
import { readFileSync } from 'node:fs';
import { relative } from 'node:path';
import { filesUnder, root } from '../project.js';

const RAISED = /(?:new VerticleError\(\s*|super\(\s*|\bcode: )'([A-Z][A-Z0-9_]+)'/g;

export default function checkCodes() {
  const rows = filesUnder('docs')
    .filter((file) => file.endsWith('.md'))
    .flatMap((file) => readFileSync(file, 'utf8').split('\n'))
    .filter((line) => line.startsWith('|'))
    .join('\n');
  return filesUnder('src')
    .filter((file) => file.endsWith('.ts'))
    .flatMap((file) =>
      [...readFileSync(file, 'utf8').matchAll(RAISED)]
        .filter(([, code]) => !rows.includes(`\`${code}\``))
        .map(([, code]) => `${relative(root, file)}: ${code} is in no table of the docs`),
    );
}
