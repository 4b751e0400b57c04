import { hash } from 'node:crypto';

const PAYLOAD = Buffer.alloc(256 * 1024, 'work');

/** Native, so that its cost does not depend on what the compiler has made of it so far. */
const crunch = (body) => ({ ...body, digest: hash('sha512', PAYLOAD) });

export default ({ bus, config }) => {
  bus.consumer('echo', config.cpuBound ? ({ body }) => crunch(body) : ({ body }) => body);
};
