import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { fileURLToPath } from 'node:url';
import SockJS from 'sockjs-client';
import { connectBus } from 'verticle/client';
import { createTestKit } from 'verticle/testing';
import { classpathOf, needsClasspath } from '../../support/maven.js';
import { needsCommand } from '../../support/needs.js';
import { start } from '../../support/processes.js';
import { Inbox, tcpWire, webWire } from '../../support/wires.js';
import { GIVEN, play, SCRIPT } from './script.js';

const fixture = (name) => fileURLToPath(new URL(`./fixtures/${name}`, import.meta.url));

let kit;
let ours;
before(async () => {
  kit = await createTestKit();
  ours = await kit.deploy(fixture('bridges.js'));
});
after(() => kit.close());

const web = (body, refused) => ({ type: 'err', body, ...(refused && { refused }) });
const tcp = (message, refused) => ({ type: 'err', message, ...(refused && { refused }) });

/** Our answers where they are not Vert.x's. docs/bridge-protocol.md lists each of these. */
const DIFFERENCES = {
  sockjs: {
    'forbidden request': [web('access_denied', 'r')],
    'body that does not match': [web('access_denied', 'r')],
    'null against match': [web('access_denied', 'r')],
    'register without the authority': [web('not_logged_in')],
    'fail a request': [
      { type: 'rec', address: 'out.f', body: 'question', replyAddress: GIVEN },
      { type: 'rec', address: 'r', body: 'failed: no' },
    ],
  },
  tcp: {
    'bad JSON': [tcp('invalid_json')],
    'no type': [tcp('missing_type')],
    'unknown type': [tcp('unknown_type')],
    'forbidden request': [tcp('access_denied', 'r')],
    'body that does not match': [tcp('access_denied', 'r')],
    'null against match': [tcp('access_denied', 'r')],
    'authority without a user': [tcp('not_logged_in')],
    'register without the authority': [tcp('not_logged_in')],
    'register twice': [tcp('address_already_registered')],
    'outbound match': [
      { type: 'message', address: 'picky', headers: {}, body: { a: 1 }, send: false },
    ],
    'long address': [tcp('max_address_length_reached')],
    'long reply address': [tcp('invalid_reply_address')],
    'too many handlers': [tcp('max_handlers_reached')],
  },
};
/** After these, Vert.x's TCP bridge answers nothing more on that socket. */
const STALLS_VERTX = ['no type', 'unknown type'];

describe('beside real Vert.x', needsClasspath('vertx'), () => {
  let java;
  let theirs;
  before(async () => {
    const args = ['-XX:TieredStopAtLevel=1', '-cp', classpathOf('vertx'), fixture('Bridges.java')];
    java = start(undefined, 'java', args);
    const [, http, port] = await java.printed(/ports (\d+) (\d+)\./);
    theirs = { url: `http://127.0.0.1:${http}`, port: Number(port) };
  });
  after(() => java.stop('SIGKILL'));

  for (const [bridge, differences] of Object.entries(DIFFERENCES)) {
    test(`one script of frames gets the same answers from the ${bridge} bridge`, async (t) => {
      for (const [name, steps] of Object.entries(SCRIPT)) {
        const answersOf = async (url, port) => {
          const mount = name === 'timeout' ? '/hasty' : '/eventbus';
          const wire = bridge === 'tcp' ? tcpWire(t, port) : await webWire(t, url + mount);
          return play(wire, steps).finally(wire.drop);
        };
        const actual = await answersOf(ours.url, ours.servers[1].port);
        const stalls = bridge === 'tcp' && STALLS_VERTX.includes(name);
        const vertx = stalls ? [] : await answersOf(theirs.url, theirs.port);
        const listed = differences[name];
        assert.deepEqual({ [name]: actual }, { [name]: listed ?? vertx });
        if (listed) assert.notDeepEqual(vertx, listed, `"${name}" is no difference`);
      }
    });
  }

  for (const [name, options] of Object.entries({ WebSocket: {}, SockJS: { SockJS } })) {
    test(`our client works against Vert.x over ${name}`, async (t) => {
      const bus = connectBus(`${theirs.url}/eventbus`, { ...options, token: () => 'ignored' });
      t.after(() => bus.close());
      const [errors, news] = [new Inbox(), new Inbox()];
      bus.onError(errors.push);
      await bus.consumer(`out.${name}`, ({ body }) => news.push(body) ?? `${body}?`).ready;
      await bus.send('in.publish', { to: `out.${name}`, body: { n: 1 } });
      assert.deepEqual(await news.next(), { n: 1 });
      assert.equal((await bus.request('in.ask', `out.${name}`)).body, 'question?');
      assert.equal((await (await bus.request('in.talk')).request('it')).body, 'got it');
      await assert.rejects(bus.request('in.fail'), { failureCode: 42, message: 'No luck' });
      await assert.rejects(bus.request('secret', 1, { timeout: 100 }), { type: 'TIMEOUT' });
      assert.equal((await errors.next()).code, 'ACCESS_DENIED');
      assert.equal(bus.state, 'open');
    });
  }
});

test('a Python client sends, receives and replies', needsCommand('python3'), async (t) => {
  const python = start(t, 'python3', [fixture('client.py'), ours.servers[1].port]);
  const [, reply] = await python.printed(/reply (.*)\n/);
  assert.deepEqual(JSON.parse(reply), { greeting: 'grüß dich' });
  assert.equal((await kit.bus.request('out.double', 21)).body, 42);
  await kit.bus.publish('out.double', [1]);
  await python.printed(/published \[1\]/);
  assert.equal(await python.exited, 0);
});
