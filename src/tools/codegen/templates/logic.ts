import type { EndpointDescription, ModelDescription } from '../../../base/model/index.js';
import { kebabCase, pascalCase } from '../names.js';
import { quoted } from './source.js';

const hooksFile = (type: string, index: string): string => `\
import type { ${type} } from ${index};

// Add hooks such as beforeCreate and afterUpdate, or take over an operation such as delete.
export default {} satisfies ${type};
`;

const stub = ({ key, method, path }: EndpointDescription): string => `\
  // ${method} ${path}
  async ${key}(_request, _call) {
    throw new HttpError(501);
  },
`;

const groupFile = (type: string, index: string, endpoints: EndpointDescription[]): string => `\
import { HttpError } from 'verticle';
import type { ${type} } from ${index};

export default {
${endpoints.map(stub).join('\n')}} satisfies ${type};
`;

/** The user's own files, as they start out. `outPath` leads from their folder to the generated code. */
export function logicFiles(
  { entities, groups }: ModelDescription,
  outPath: string,
): Record<string, string> {
  const index = quoted(`${outPath}/index.js`);
  const fileOf = (name: string): string => `${kebabCase(name)}.ts`;
  return Object.fromEntries([
    ...entities.map(({ name }) => [fileOf(name), hooksFile(`${pascalCase(name)}Hooks`, index)]),
    ...groups.map(({ name, endpoints }) => [
      fileOf(name),
      groupFile(`${pascalCase(name)}Logic`, index, endpoints),
    ]),
  ]);
}
