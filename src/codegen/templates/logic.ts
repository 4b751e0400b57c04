import type { ModelDescription } from '../../model/index.js';
import { kebabCase, pascalCase } from '../names.js';
import { literal } from './source.js';

/** The user's own files, as they start out. `outPath` leads from their folder to the generated code. */
export function logicFiles(
  { entities, groups }: ModelDescription,
  outPath: string,
): Record<string, string> {
  const index = literal(`${outPath}/index.js`);
  return Object.fromEntries([
    ...entities.map(({ name }) => [
      `${kebabCase(name)}.ts`,
      `import type { ${pascalCase(name)}Hooks } from ${index};

      // Add hooks such as beforeCreate and afterUpdate, or take over an operation such as delete.
      export default {} satisfies ${pascalCase(name)}Hooks;`,
    ]),
    ...groups.map(({ name, endpoints }) => [
      `${kebabCase(name)}.ts`,
      `import { HttpError } from 'verticle';
      import type { ${pascalCase(name)}Logic } from ${index};

      export default {
        ${endpoints
          .map(
            ({ key, method, path }) =>
              `// ${method} ${path}\nasync ${key}(_request, _call) { throw new HttpError(501); },`,
          )
          .join('\n\n')}
      } satisfies ${pascalCase(name)}Logic;`,
    ]),
  ]);
}
