import { setTimeout as sleep } from 'node:timers/promises';
import { LONGEST_DELAY } from '../../../base/errors/index.js';
import { backOff } from '../../../base/util/index.js';
import type { Store, StoreContext } from './store.js';
import { type Server, ZooKeeperConnection, ZooKeeperError } from './zookeeper-connection.js';

/** The data of one node. */
export default function zookeeper({ options, parse }: StoreContext): Store {
  const [, hosts = '', chroot = ''] =
    /^([^/]*)(.*?)\/?$/s.exec(options.required('connection')) ?? [];
  const servers = hosts.split(',').map((server) => {
    const [, host, port = '2181'] = /^\[?(.+?)\]?(?::(\d+))?$/.exec(server.trim()) ?? [];
    if (!host) throw options.wrong('connection', 'a list such as "one:2181,two:2181"');
    return { host, port: Number(port) };
  });
  const path = `${chroot}/${options.required('path').replace(/^\//, '')}`.replace(/(?<=.)\/$/, '');
  const maxRetries = options.number('maxRetries') ?? 3;
  const baseSleep = options.number('baseSleepTimeBetweenRetries') ?? 1000;
  const name = `zookeeper ${hosts}${path}`;
  let connection: ZooKeeperConnection | undefined;
  // A random start spreads a fleet over the servers.
  let turn = Math.floor(Math.random() * servers.length);

  const getData = async (signal: AbortSignal): Promise<Buffer | undefined> => {
    for (let failures = 1; ; failures++) {
      signal.throwIfAborted();
      if (!connection?.alive)
        connection = new ZooKeeperConnection(servers[turn++ % servers.length] as Server);
      try {
        return await connection.getData(path, signal);
      } catch (error) {
        const rounds = failures / servers.length;
        if (error instanceof ZooKeeperError || rounds >= maxRetries + 1) throw error;
        if (Number.isInteger(rounds))
          await sleep(backOff(rounds - 1, baseSleep, LONGEST_DELAY), 0, { signal });
      }
    }
  };
  return {
    name,
    async read(signal) {
      const data = await getData(signal);
      return data ? parse(data, { name, signal }) : {};
    },
    close: () => connection?.close(),
  };
}
