import { address, connectBus, ReplyError } from './index.js';

Object.assign(globalThis, { Verticle: { address, connectBus, ReplyError } });
