import assert from 'node:assert/strict';
import koffi from 'koffi';

const getsockopt = koffi.load(null).func('int getsockopt(int, int, int, void *, void *)');

/** Levels and numbers of Linux. */
const OPTIONS = {
  reuseAddress: [1, 2],
  sendBuffer: [1, 7],
  receiveBuffer: [1, 8],
  keepAlive: [1, 9],
  linger: [1, 13],
  noDelay: [6, 1],
  keepIdle: [6, 4],
  tos: [0, 1],
  multicastTtl: [0, 33],
  trafficClass: [41, 67],
};

/** What the system says of a socket's options. For `linger`, the seconds. */
export function optionsOf(socket, names) {
  const states = Object.getOwnPropertySymbols(socket).map((key) => socket[key]);
  const { fd } = states.find((state) => state?.handle)?.handle ?? socket._handle;
  const read = (name) => {
    const value = new Int32Array(name === 'linger' ? 2 : 1);
    assert.equal(getsockopt(fd, ...OPTIONS[name], value, Uint32Array.of(value.byteLength)), 0);
    return value.at(-1);
  };
  return Object.fromEntries(names.map((name) => [name, read(name)]));
}
