import { createRequire } from 'node:module';
import { getSystemErrorName } from 'node:util';
import { VerticleError } from '../../base/errors/index.js';

/** Each option's level and number, by system. */
const OPTIONS: Partial<Record<NodeJS.Platform, Partial<Record<SocketOption, [number, number]>>>> = {
  linux: {
    SO_REUSEADDR: [1, 2],
    SO_SNDBUF: [1, 7],
    SO_RCVBUF: [1, 8],
    SO_LINGER: [1, 13],
    IP_TOS: [0, 1],
    IPV6_TCLASS: [41, 67],
    IP_BLOCK: [0, 43],
    IP_UNBLOCK: [0, 44],
    IPV6_BLOCK: [41, 43],
    IPV6_UNBLOCK: [41, 44],
  },
  darwin: {
    SO_REUSEADDR: [0xffff, 0x4],
    SO_SNDBUF: [0xffff, 0x1001],
    SO_RCVBUF: [0xffff, 0x1002],
    SO_LINGER: [0xffff, 0x1080],
    IP_TOS: [0, 3],
    IPV6_TCLASS: [41, 36],
  },
};

export type SocketOption =
  | `SO_${'REUSEADDR' | 'SNDBUF' | 'RCVBUF' | 'LINGER'}`
  | 'IP_TOS'
  | 'IPV6_TCLASS'
  | `${'IP' | 'IPV6'}_${'BLOCK' | 'UNBLOCK'}`;

export function cannotSet(name: string, reason: string): VerticleError {
  return new VerticleError('SOCKET_OPTION_FAILED', `Cannot set ${name}: ${reason}.`);
}

/** Sets the socket options that Node lacks, through libc. Each `name` is the user's word for one. */
export class SocketControl {
  readonly #errno: () => number;
  readonly #call: Record<
    'set' | 'get' | 'socket' | 'close' | 'interface',
    (...args: unknown[]) => number
  >;

  constructor(name: string) {
    try {
      const koffi = createRequire(import.meta.url)('koffi');
      const libc = koffi.load(null);
      this.#errno = () => koffi.errno();
      this.#call = {
        set: libc.func('int setsockopt(int, int, int, const void *, uint32_t)'),
        get: libc.func('int getsockopt(int, int, int, void *, void *)'),
        socket: libc.func('int socket(int, int, int)'),
        close: libc.func('int close(int)'),
        interface: libc.func('uint32_t if_nametoindex(const char *)'),
      };
    } catch {
      throw cannotSet(name, 'it needs Linux or macOS, and the package koffi');
    }
  }

  set(fd: number, name: string, option: SocketOption, value: Int32Array | Buffer): void {
    const place = OPTIONS[process.platform]?.[option];
    if (!place) throw cannotSet(name, `there is no way to on ${process.platform}`);
    if (this.#call.set(fd, ...place, value, value.byteLength) !== 0) {
      throw cannotSet(name, `the system answered ${getSystemErrorName(-this.#errno())}`);
    }
    if (option !== 'SO_SNDBUF' && option !== 'SO_RCVBUF') return;
    const size = Int32Array.of(0);
    this.#call.get(fd, ...place, size, Uint32Array.of(4));
    // Linux cuts a size down in silence, and reports twice what it has granted.
    const granted = Number(size[0]) / (process.platform === 'linux' ? 2 : 1);
    if (granted < Number(value[0])) throw cannotSet(name, `the system allows ${granted} at most`);
  }

  /** Lends `use` a TCP socket that is connected to nothing, to try options on. */
  rehearse(use: (fd: number) => void): void {
    const fd = this.#call.socket(2, 1, 0);
    try {
      use(fd);
    } finally {
      this.#call.close(fd);
    }
  }

  interfaceIndex(name: string): number {
    return this.#call.interface(name);
  }
}
