import { readFileSync } from 'node:fs';
import { init, parse } from 'es-module-lexer';

await init;

const INTERNAL =
  /\/\*\* @internal[^/]*\*\/\s*export (?:\{([^}]*)\}|(?:async function|function|const) (\w+))/g;

/** What users import in place of a folder's index: its exports, less those marked for other folders. */
export function facadeOf(indexSource, compiledIndex) {
  const internal = [...readFileSync(indexSource, 'utf8').matchAll(INTERNAL)].flatMap(
    ([, list, name]) => (list ?? name).match(/\w+/g),
  );
  const names = parse(compiledIndex)[1].map(({ n }) => n);
  return `export { ${names.filter((name) => !internal.includes(name)).join(', ')} } from "./index.js";\n`;
}
