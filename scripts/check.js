// Runs every static check, or the named ones: npm run check -- layers samples
import { execFileSync } from 'node:child_process';
import { root, tool } from './project.js';

const command =
  (name, ...args) =>
  () => {
    execFileSync(tool(name), args, { cwd: root, stdio: 'inherit' });
    return [];
  };
const script = (name) => async () => (await import(`./checks/${name}.js`)).default();

const checks = {
  biome: command('biome', 'ci', '--error-on-warnings', '.'),
  types: command('tsc'),
  pages: command('tsc', '--project', 'src/tools/pages'),
  layers: script('layers'),
  publint: command('publint', '--strict'),
  samples: script('samples'),
  codes: script('codes'),
  links: script('links'),
  api: script('api'),
};

const named = process.argv.slice(2).filter((word) => !word.startsWith('--'));
for (const name of named.length > 0 ? named : Object.keys(checks)) {
  const problems = await (async () => checks[name]())().catch((error) => [error.message]);
  console.log(`${problems.length > 0 ? 'FAILED' : 'ok'} ${name}`);
  for (const problem of problems) console.log(`  ${problem}`);
  if (problems.length > 0) process.exitCode = 1;
}
