const send = (address, body, more) => ({ type: 'send', address, headers: {}, body, ...more });
const ask = (address, body, more) => send(address, body, { replyAddress: 'r', ...more });
const register = (address) => ({ type: 'register', address, headers: {} });
const unregister = (address) => ({ type: 'unregister', address, headers: {} });
const publish = (to, body) => send('in.publish', { to, body });

/** Waits for one frame. */
export const WAIT = Symbol('wait');
/** Stands for the last reply address that the bridge has given out. */
export const GIVEN = '<given>';

/** What each case sends, on a new socket. */
export const SCRIPT = {
  ping: [{ type: 'ping' }],
  'bad JSON': ['{"type":'],
  'no type': [{ address: 'in.echo' }],
  'no address': [{ type: 'send' }],
  'unknown type': [{ type: 'dance', address: 'in.echo' }],
  'request with an object': [ask('in.echo', { a: [1, null, 'ü\u2028😀'] }), WAIT],
  'request with text': [ask('in.echo', 'text'), WAIT],
  'request with a number': [ask('in.echo', 1.5), WAIT],
  'request with null': [ask('in.echo', null), WAIT],
  'request without a body': [ask('in.echo'), WAIT],
  headers: [ask('in.header', {}, { headers: { x: '1' } }), WAIT],
  failure: [ask('in.fail', {}), WAIT],
  'no consumer': [ask('in.nobody', {}), WAIT],
  timeout: [ask('in.silent', {}, { headers: { timeout: 100 } }), WAIT],
  dialogue: [ask('in.talk', {}), WAIT, ask(GIVEN, 'this', { replyAddress: 's' }), WAIT],
  'forbidden send': [send('secret', {})],
  'forbidden request': [ask('secret', {})],
  'forbidden publish': [{ type: 'publish', address: 'secret', body: {} }],
  'part of a regular expression': [send('in.echo.more', {}), send('xin.echo', {})],
  'body that matches': [ask('guarded', { a: { b: 1, c: 2 }, d: 3 }), WAIT],
  'body that does not match': [ask('guarded', { a: { b: 2 } }), WAIT],
  'null against match': [ask('guarded', null), WAIT],
  'authority without a user': [send('admin', {})],
  'register without the authority': [register('admin')],
  'forbidden register': [register('secret')],
  'forbidden unregister': [unregister('secret')],
  'unregister what is not registered': [unregister('out.none')],
  'register twice': [register('out.twice'), register('out.twice')],
  'receive a publish': [register('out.a'), publish('out.a', { n: 1 }), WAIT],
  'receive a send': [register('out.b'), send('in.send', { to: 'out.b', body: { n: 1 } }), WAIT],
  'after unregister': [register('out.c'), unregister('out.c'), publish('out.c', { n: 1 })],
  'outbound match': [
    register('picky'),
    publish('picky', { a: 2 }),
    publish('picky', { a: 1 }),
    WAIT,
  ],
  'answer a request': [register('out.d'), ask('in.ask', 'out.d'), WAIT, send(GIVEN, 'yes'), WAIT],
  'answer twice': [
    ...[register('out.e'), ask('in.ask', 'out.e'), WAIT],
    ...[send(GIVEN, 'yes'), WAIT, send(GIVEN, 'again')],
  ],
  'fail a request': [
    ...[register('out.f'), ask('in.ask', 'out.f'), WAIT],
    ...[{ type: 'send', address: GIVEN, failureCode: 7, message: 'no' }, WAIT],
  ],
  'hook refuses': [send('in.blocked', {}), register('out.blocked')],
  'long address': [register(`out.${'x'.repeat(200)}`)],
  'long reply address': [ask('in.echo', {}, { replyAddress: 'r'.repeat(37) }), WAIT],
  'too many handlers': [...['out.1', 'out.2', 'out.3', 'out.4'].map(register), unregister('out.1')],
};

/** Plays one case, and gives the frames that came back, with made-up addresses masked. */
export async function play(wire, steps) {
  const got = [];
  let given;
  const take = async () => {
    const frame = await wire.next();
    if (frame.address === 'end') return false;
    if (frame.replyAddress) [given, frame.replyAddress] = [frame.replyAddress, GIVEN];
    if (frame.failureType === 'TIMEOUT')
      frame.message = frame.message.replace(/reply\.\d+/, 'reply');
    return got.push(frame);
  };
  for (const step of steps) {
    if (step === WAIT) await take();
    else wire.send(step.address === GIVEN ? { ...step, address: given } : step);
  }
  // Twice, so that what the last step set off on the bus has come round too.
  for (let round = 0; round < 2; round++) {
    wire.send(ask('in.echo', {}, { replyAddress: 'end' }));
    while (await take());
  }
  return got;
}
