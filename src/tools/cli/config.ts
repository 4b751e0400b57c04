import { invalidArgument } from '../../base/errors/index.js';
import { createRuntime } from '../../core/runtime/index.js';
import type { ConfigOptions, Explained } from '../../features/config/index.js';
import { readConf } from './conf.js';

interface ConfigFlags {
  conf?: string;
  stores?: string;
  json?: boolean;
  showSecrets?: boolean;
  D: Record<string, string>;
}

export async function showConfig(files: string[], flags: ConfigFlags): Promise<void> {
  const { explainConfig } = await import('../../features/config/index.js');
  const options: ConfigOptions = await readConf(flags.stores, '--stores');
  if (flags.stores !== undefined && !Array.isArray(options.stores)) {
    throw invalidArgument(
      '--stores must hold { stores: [...] }. Give a config file as an argument.',
    );
  }
  if (files.length > 0) {
    const fileStores = files.map((path) => ({ type: 'file', config: { path } }));
    options.stores = [...(options.stores ?? []), ...fileStores];
  }
  const runtime = await createRuntime({
    config: await readConf(flags.conf),
    properties: flags.D,
    log: { level: 'warn', stdout: false, onRecord: ({ msg }) => console.error(`warning: ${msg}`) },
  });
  try {
    const values = await explainConfig(runtime, options, flags.showSecrets ?? false);
    console.log(flags.json ? JSON.stringify(values, null, 2) : tableOf(values));
  } finally {
    await runtime.close();
  }
}

/** Lines of HOCON, each with its store as a comment. */
function tableOf(values: Explained[]): string {
  const quoted = (key: string): string => (/^[\w-]+$/.test(key) ? key : JSON.stringify(key));
  const rows = values.map(({ path, value, store }) => ({
    line: `${path.map(quoted).join('.')} = ${JSON.stringify(value)}`,
    store,
  }));
  const width = rows.reduce((most, { line }) => Math.max(most, Math.min(line.length, 60)), 0);
  return rows.map(({ line, store }) => `${line.padEnd(width)}  # ${store}`).join('\n');
}
