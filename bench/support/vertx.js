import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { root } from '../../scripts/project.js';
import { classpathOf } from '../../test/support/maven.js';
import { cache } from '../../test/support/needs.js';

const folder = join(root, 'bench/peers/vertx');
const classes = join(folder, 'target/classes');

/** The collector for throughput, and none of the checks that a production server can do without. */
const FLAGS = [
  '-XX:+UseParallelGC',
  '-Dvertx.disableMetrics=true',
  '-Dvertx.disableContextTimings=true',
  '-Dvertx.disableHttpHeadersValidation=true',
  '-Dvertx.cacheImmutableHttpResponseHeaders=true',
  '-Dio.netty.leakDetection.level=disabled',
  '-Dio.netty.buffer.checkBounds=false',
  '-Dio.netty.buffer.checkAccessible=false',
];

function hasEveryLibrary() {
  if (!existsSync(join(cache, 'vertx.classpath'))) return false;
  const pom = readFileSync(join(folder, 'pom.xml'), 'utf8').split('</dependencyManagement>')[1];
  const path = classpathOf('vertx');
  return [...pom.matchAll(/<artifactId>(.*?)</g)].every(([, name]) => path.includes(`/${name}/`));
}

const changedAt = (file) => statSync(file, { throwIfNoEntry: false })?.mtimeMs ?? 0;

/** The arguments of `java` for a class of bench/peers/vertx, which is compiled if need be. */
export function javaArgumentsOf(name) {
  const run = (command, args) => execFileSync(command, args, { cwd: folder, stdio: 'inherit' });
  if (!hasEveryLibrary()) run('bash', [join(root, '.ci/install/vertx.sh')]);
  const path = `${classes}:${classpathOf('vertx')}`;
  const sources = readdirSync(folder).filter((file) => file.endsWith('.java'));
  const compiledAt = changedAt(join(classes, `${name}.class`));
  if (sources.some((file) => changedAt(join(folder, file)) > compiledAt)) {
    run('javac', ['-proc:none', '-cp', path, '-d', classes, ...sources]);
  }
  return [...FLAGS, '-cp', path, name];
}
