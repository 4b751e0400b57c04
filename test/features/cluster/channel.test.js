import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as turn } from 'node:timers/promises';
import fc from 'fast-check';
import { importSource } from '../../support/source.js';

const { ReliableChannel } = await importSource('features/cluster/bus/channel.ts');

/** One side of a pair. As a node does, it begins a new session when the other side has. */
class Side {
  packets = [];
  received = [];
  arrived = [];
  unsent = [];
  written = 0;
  sessions = 0;

  constructor() {
    this.begin();
  }

  begin() {
    this.channel?.close(false);
    const ends = {
      node: 'node',
      maxPayload: () => 230,
      transmit: (packet) => this.packets.push(packet),
      receive: (line) => this.received.push(Number.parseInt(line, 10)),
    };
    this.channel = new ReliableChannel(++this.sessions, ends, 1000);
  }

  write() {
    const number = this.written++;
    this.channel.write(number + 'é'.repeat((number * 7) % 50), {
      arrived: () => this.arrived.push(number),
      lost: (unsent) => unsent && this.unsent.push(number),
    });
    return number;
  }

  take(packet) {
    if (!packet) return;
    const end = packet.indexOf('\n');
    const header = JSON.parse(packet.subarray(0, end));
    if (this.channel.supersededBy(header)) this.begin();
    this.channel.take(header, packet.subarray(end + 1));
  }
}

const STEPS = {
  write: (side) => side.write(),
  deliver: (side, other) => other.take(side.packets.shift()),
  drop: (side) => side.packets.shift(),
  tick: (side) => side.channel.tick(),
  giveUp: (side) => side.begin(),
};

async function play(steps) {
  const sides = [new Side(), new Side()];
  const step = (name, index) => turn(STEPS[name](sides[index], sides[1 - index]));
  const settle = async () => {
    for (const index of [0, 1, 0, 1, 0, 1]) {
      await step('tick', index);
      for (let left = 10_000; sides.some(({ packets }) => packets.length > 0); left--) {
        assert.ok(left > 0, 'The two sides never fall quiet');
        await step('deliver', left % 2);
      }
    }
  };
  for (const [name, index] of steps) await step(name, index);
  await settle();
  for (const side of sides) side.write();
  await settle();
  return [sides, sides.toReversed()];
}

const check = (names, verify) => {
  const step = fc.tuple(
    fc.constantFrom('write', 'deliver', 'deliver', 'deliver', ...names),
    fc.nat(1),
  );
  const steps = fc.array(step, { maxLength: 150, size: 'max' });
  const holds = async (steps) => {
    for (const [from, to] of await play(steps)) verify(from, to);
  };
  return fc.assert(fc.asyncProperty(steps, holds), { seed: 11, numRuns: 300 });
};

test('a channel delivers every line once and in order, whatever packets are lost', () =>
  check(['drop', 'tick'], (from, to) => {
    assert.deepEqual(to.received, [...Array(from.written).keys()]);
    assert.deepEqual([from.arrived, from.channel.buffered], [to.received, 0]);
  }));

test('sessions that are given up repeat nothing, and tell the truth about what was sent', () =>
  check(['deliver', 'deliver', 'write', 'drop', 'tick', 'giveUp'], (from, to) => {
    assert.deepEqual(
      to.received,
      [...new Set(to.received)].sort((a, b) => a - b),
    );
    assert.equal(to.received.at(-1), from.written - 1);
    assert.ok(from.arrived.every((number) => to.received.includes(number)));
    assert.ok(from.unsent.every((number) => !to.received.includes(number)));
  }));
