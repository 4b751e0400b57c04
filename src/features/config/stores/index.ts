import { invalidArgument } from '../../../base/errors/index.js';
import type { StoreOptions, StoreType } from '../types.js';
import { custom, env, eventBus, file, json, sys } from './local.js';
import type { OpenStore } from './store.js';

interface Kind {
  load(): Promise<{ default: OpenStore }>;
  timeout?: number;
  /** Its `config` is the user's own data, in which `timeout` means nothing to us. */
  ownsConfig?: boolean;
}

const ready = (open: OpenStore): Kind => ({ load: async () => ({ default: open }) });

const KINDS: Record<StoreType, Kind> = {
  file: ready(file),
  json: { ...ready(json), ownsConfig: true },
  env: ready(env),
  sys: ready(sys),
  'event-bus': ready(eventBus),
  http: { load: () => import('./http.js'), timeout: 3000 },
  directory: { load: () => import('./directory.js') },
  git: { load: () => import('./git.js'), timeout: 60_000 },
  configmap: { load: () => import('./configmap.js') },
  redis: { load: () => import('./redis.js') },
  zookeeper: { load: () => import('./zookeeper.js') },
  consul: { load: () => import('./consul.js') },
  'spring-config-server': { load: () => import('./spring.js'), timeout: 3000 },
  vault: { load: () => import('./vault.js') },
};

export function kindOf(type: StoreOptions['type']): Kind {
  if (typeof type === 'function') return { ...ready(custom(type)), ownsConfig: true };
  const name = String(type).toLowerCase();
  if (Object.hasOwn(KINDS, name)) return KINDS[name as StoreType];
  const names = Object.keys(KINDS).join(', ');
  throw invalidArgument(`There is no config store of type "${type}". Use ${names}, or a function.`);
}
