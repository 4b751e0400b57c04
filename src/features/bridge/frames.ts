import { httpErrorOf } from '../../base/errors/index.js';
import { identityOf } from '../../base/identity/index.js';
import { isRecord } from '../../base/values/index.js';
import { instanceInfo } from '../../core/runtime/index.js';
import type { ClientChannel } from '../sockjs/index.js';
import type { Bridge } from './bridge.js';
import { BridgeConnection } from './connection.js';
import { type Addressed, forward, hasRoom } from './forward.js';
import type { Refusal } from './frame-format.js';
import { type MaybePromise, then } from './serial-queue.js';
import { SharedConsumer } from './shared-consumer.js';
import type { BridgeEvent, Frame } from './types.js';

/** As long as the UUIDs of Vert.x's clients. */
const MAX_REPLY_ADDRESS = 36;

type Outcome = MaybePromise<Refusal | undefined>;
type Action = (connection: BridgeConnection, frame: Addressed) => Outcome;

const ACTIONS = new Map<string, ['SEND' | 'PUBLISH' | 'REGISTER' | 'UNREGISTER', Action]>([
  ['send', ['SEND', (connection, frame) => forward(connection, frame, 'send')]],
  ['publish', ['PUBLISH', (connection, frame) => forward(connection, frame, 'publish')]],
  ['register', ['REGISTER', register]],
  ['unregister', ['UNREGISTER', unregister]],
]);

export function acceptClient(bridge: Bridge, channel: ClientChannel): void {
  new BridgeConnection(bridge, channel, handleFrame);
}

/** Does what one frame from a client asks, or tells the client why not. */
function handleFrame(connection: BridgeConnection, text: string): MaybePromise {
  const frame = parse(text);
  if (!frame) return connection.refuse('invalid_json');
  const { replyAddress } = frame;
  return then(dispatch(connection, frame), (why) => {
    if (why) connection.refuse(why, isReplyAddress(replyAddress) ? { refused: replyAddress } : {});
  });
}

function dispatch(connection: BridgeConnection, frame: Frame): Outcome {
  const { bridge } = connection;
  if (typeof frame.type !== 'string') return 'missing_type';
  if (frame.type === 'ping') return ping(connection);
  if (frame.type === 'sync') return sync(connection, frame);
  if (frame.type === 'login') return logIn(connection, frame.token);
  if (typeof frame.address !== 'string') return 'missing_address';
  const [type, action] = ACTIONS.get(frame.type) ?? [];
  if (!type || !action) return 'invalid_type';
  if (!bridge.options.hook) return act(connection, frame, action);
  const event = { type, socket: connection.socket, frame } satisfies BridgeEvent;
  return then(bridge.allows(event), (allowed) =>
    allowed ? act(connection, event.frame, action) : 'rejected',
  );
}

/** Checks the frame as the hook has left it. */
function act(connection: BridgeConnection, frame: Frame, action: Action): Outcome {
  const { address, replyAddress } = frame;
  if (typeof address !== 'string') return 'missing_address';
  if (
    address.length > connection.bridge.maxAddressLength &&
    !connection.pendingReplies?.has(address)
  ) {
    return 'max_address_length_reached';
  }
  if (replyAddress != null && !isReplyAddress(replyAddress)) return 'invalid_reply_address';
  return action(connection, frame as Addressed);
}

function ping(connection: BridgeConnection): Outcome {
  const { bridge } = connection;
  if (bridge.format.pong) connection.write(bridge.format.pong);
  return then(connection.allows({ type: 'SOCKET_PING' }), () => undefined);
}

function register(connection: BridgeConnection, frame: Addressed): Outcome {
  const { bridge, consumers } = connection;
  const { address } = frame;
  if (connection.closed) return undefined;
  if (!hasRoom(connection)) return 'max_handlers_reached';
  let shared = bridge.consumers.get(address);
  const rules = shared?.rules ?? bridge.outbound.forAddress(address);
  const denial = connection.denialOfAll(rules);
  if (denial) return denial;
  if (consumers.has(address)) return 'address_already_registered';
  try {
    shared ??= new SharedConsumer(bridge, address, rules);
  } catch (error) {
    bridge.report(error);
    return 'registration_failure';
  }
  shared.add(connection);
  consumers.set(address, shared);
  // Threads see a consumer at once. Other nodes must too, before the client's next frame counts.
  const known = instanceInfo(bridge.ctx).clustered ? shared.consumer.ready : undefined;
  return then(known, () => then(connection.allows({ type: 'REGISTERED', frame }), () => undefined));
}

function unregister(connection: BridgeConnection, { address }: Addressed): Outcome {
  if (connection.leave(address)) return undefined;
  const permitted = connection.bridge.outbound.forAddress(address).length > 0;
  return permitted ? 'unknown_address' : 'access_denied';
}

function sync(connection: BridgeConnection, frame: Frame): undefined {
  if (frame.movable === true) connection.markMovable();
  return void connection.write({
    type: 'ack',
    maxFrameBytes: connection.bridge.limits.maxFrameBytes,
  });
}

/** A token logs in or renews, and `null` logs out. A bad token leaves the earlier login as it is. */
async function logIn(connection: BridgeConnection, token: unknown): Promise<Refusal | undefined> {
  const { bridge } = connection;
  const before = connection.user?.id;
  if (token === null) connection.logOut();
  else {
    if (typeof token !== 'string') return 'auth_error';
    try {
      const user = await bridge.options.verifyToken?.(token);
      if (typeof user?.id !== 'string' || !connection.logIn(user)) return 'auth_error';
    } catch (error) {
      // A bad token is the client's fault, but a provider that is down belongs in the log.
      if ((httpErrorOf(error)?.status ?? 500) >= 500) bridge.report(error);
      return 'auth_error';
    }
  }
  const unregistered = connection.dropForbidden(connection.user?.id !== before);
  if (unregistered.length > 0) connection.refuse('login_ended', { unregistered });
  const expiresAt = connection.user && identityOf(connection.user).expiresAt;
  connection.write({ type: 'ack', expiresIn: expiresAt && expiresAt - Date.now() });
  return undefined;
}

function parse(text: string): Frame | undefined {
  try {
    const frame: unknown = JSON.parse(text.charCodeAt(0) === 0xfeff ? text.slice(1) : text);
    return isRecord(frame) ? (frame as Frame) : undefined;
  } catch {
    return undefined;
  }
}

function isReplyAddress(value: unknown): value is string {
  return typeof value === 'string' && value.length <= MAX_REPLY_ADDRESS;
}
