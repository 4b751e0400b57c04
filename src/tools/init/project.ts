import { readdirSync, readFileSync } from 'node:fs';
import { type Origin, ownPackage } from './origin.js';

export type Files = Record<string, string>;

const ASSETS = new URL('./assets/', import.meta.url);

export function template(name: 'plain' | 'model' | 'starter'): Files {
  const folder = new URL(`${name}/`, ASSETS);
  return Object.fromEntries(
    readdirSync(folder).map((file) => [file, readFileSync(new URL(file, folder), 'utf8')]),
  );
}

/** `model` is the path of the model in the project, if it has one. */
export function packageJson(folderName: string, origin: Origin, model: string | undefined): string {
  const { engines, dependencies } = ownPackage();
  const words = folderName.toLowerCase().match(/[a-z0-9]+/g) ?? ['service'];
  const name = words.join('-').slice(0, 100);
  return json({
    name: name === 'verticle' ? 'verticle-service' : name,
    private: true,
    type: 'module',
    engines,
    scripts: {
      start: 'verticle run main.ts',
      dev: 'verticle run main.ts --watch',
      test: 'node --test',
      generate: model && `verticle generate ${model} --out generated`,
      bundle: 'verticle bundle main.ts --out dist',
    },
    dependencies: { verticle: origin.spec, zod: model && dependencies.zod },
    devDependencies: { '@types/node': dependencies['@types/node'] },
  });
}

/** Files that a project can do without, so the user's own are kept. */
export function extras(model: string | undefined): Files {
  const compilerOptions = {
    target: 'ES2023',
    module: 'NodeNext',
    types: ['node'],
    strict: true,
    skipLibCheck: true,
    allowImportingTsExtensions: true,
    noEmit: true,
  };
  const commands = [
    '`npm start` serves on http://127.0.0.1:8080, or on `HOST` and `PORT`.',
    '`npm run dev` also reloads when you save.',
    '`npm test` runs the tests.',
    ...(model ? [`\`npm run generate\` brings \`generated\` up to date with \`${model}\`.`] : []),
    '`npm run bundle` makes `dist`, which `node dist/main.mjs` runs with no install.',
  ];
  return {
    'tsconfig.json': json({ compilerOptions, exclude: ['dist', 'node_modules'] }),
    '.gitignore': 'node_modules\ndist\n.env\n.verticle\nverticle.db*\n',
    'README.md': `# A Verticle service\n\n${commands.map((line) => `- ${line}\n`).join('')}\nThe manual is in \`node_modules/verticle/docs\`.\n`,
  };
}

const json = (value: unknown): string => `${JSON.stringify(value, null, 2)}\n`;
