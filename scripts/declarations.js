// Reads the declarations that tsc wrote to dist/, and gathers those that a subpath's users can reach.
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

const DECLARATION =
  /^(?:export )?(?:declare )?(?:abstract )?(?:interface|type|class|function|const|enum) (\w+)/;
const LIST = /^(import|export) (?:type )?\{([^}]*)\}(?: from '([^']+)')?/;
const STAR = /^export (?:type )?\* from '([^']+)'/;

const modules = new Map();

/** tsc starts each statement in the first column, and indents the rest of it. */
function read(file) {
  if (modules.has(file)) return modules.get(file);
  const module = { declared: new Map(), linked: new Map(), exported: new Set(), stars: [] };
  modules.set(file, module);
  const resolve = (path) =>
    path?.startsWith('.') ? join(dirname(file), path.replace(/\.js$/, '.d.ts')) : undefined;
  const text = readFileSync(file, 'utf8').replace(
    /^ *\/\*\*.*?\*\/\n|^ *(?:#private;|private .*?;)\n/gms,
    '',
  );
  for (const statement of text.trim().split(/\n(?=\w)/)) {
    const [, keyword, names, from] = LIST.exec(statement) ?? [];
    const name = DECLARATION.exec(statement)?.[1];
    if (keyword) {
      for (const item of names.split(',').filter((part) => part.trim())) {
        const [original, local = original] = item
          .trim()
          .replace(/^type /, '')
          .split(' as ');
        if (resolve(from)) module.linked.set(local, [resolve(from), original]);
        if (keyword === 'export') module.exported.add(local);
      }
    } else if (STAR.test(statement)) module.stars.push(resolve(STAR.exec(statement)[1]));
    else if (name) {
      const bare = statement.replace(/^(?:export )?(?:declare )?/, '');
      module.declared.set(name, [module.declared.get(name), bare].filter(Boolean).join('\n'));
      if (statement.startsWith('export')) module.exported.add(name);
    }
  }
  return module;
}

export function exportsOf(file) {
  const { exported, stars } = read(file);
  return [...new Set([...exported, ...stars.flatMap(exportsOf)])].sort();
}

/** Where a name that `file` uses is declared. Nothing for a name of Node or of a library. */
export function find(file, name) {
  const { declared, linked, stars } = read(file);
  if (declared.has(name)) return { id: `${file}#${name}`, file, name, text: declared.get(name) };
  if (linked.has(name)) return find(...linked.get(name));
  const star = stars.find((other) => exportsOf(other).includes(name));
  return star && find(star, name);
}

/** The declarations of a module's exports, and of all that those mention, except what is `elsewhere`. */
export function reachableFrom(file, elsewhere) {
  const found = new Map();
  const visit = (declaration) => {
    if (!declaration || found.has(declaration.id)) return;
    found.set(declaration.id, declaration);
    // A property's or parameter's name is no mention.
    for (const word of declaration.text.match(/\b\w+\b(?!\??:|\()/g)) {
      const mentioned = find(declaration.file, word);
      if (mentioned && !elsewhere.has(mentioned.id)) visit(mentioned);
    }
  };
  for (const name of exportsOf(file)) visit(find(file, name));
  return [...found.values()].sort((a, b) => (a.name + a.text < b.name + b.text ? -1 : 1));
}
