import type { Address } from '../../base/address/index.js';
import { INTERNAL_PREFIX } from '../../base/address/index.js';
import {
  checkChoice,
  checkInteger,
  invalidArgument,
  optionsCheck,
} from '../../base/errors/index.js';
import { checkTopic, isFilter, isShared } from './topics.js';
import type { QoS } from './types.js';

/** How a payload and a body are turned into each other. */
export type PayloadFormat = 'json' | 'text' | 'bytes';

/** Messages of matching topics go on to the bus. */
export interface ToBusRule {
  /** A filter. A level such as `{device}` matches like `+`, and becomes a header of that name. */
  topic: string;
  /** It may hold the topic's `{names}`, after a fixed start. */
  address: string | Address;
  /** Default `json`. */
  format?: PayloadFormat;
  /** `send` reaches one consumer, in turn. Default `publish`, which reaches all. */
  delivery?: 'publish' | 'send';
}

/** Messages to an address go on to MQTT subscribers. */
export interface FromBusRule {
  address: string | Address;
  /** A level such as `{device}` is filled from the header of that name, or else the body's field. */
  topic: string;
  /** Default `json`. */
  format?: PayloadFormat;
  /** Default 1. */
  qos?: QoS;
  retain?: boolean;
}

const checkToBus = optionsCheck<ToBusRule>(
  'A toBus rule',
  { topic: true, address: true, format: true, delivery: true },
  { protects: true },
);

const checkFromBus = optionsCheck<FromBusRule>(
  'A fromBus rule',
  { address: true, topic: true, format: true, qos: true, retain: true },
  { protects: true },
);

export type Checked<Rule> = Required<Omit<Rule, 'address'>> & { address: string };

export interface Rules {
  toBus: Checked<ToBusRule>[];
  fromBus: Checked<FromBusRule>[];
}

export const PLACEHOLDER = /\{(\w+)\}/g;
/** The headers that every message to the bus has. */
const RESERVED: readonly string[] = ['topic', 'clientId', 'qos', 'retain', '__proto__'];

/** The name that each level of a rule's topic has, if any. */
export function namesOf(topic: string): (string | undefined)[] {
  return topic.split('/').map((level) => /^\{(\w+)\}$/.exec(level)?.[1]);
}

export function filterOf(topic: string): string {
  return topic.replace(PLACEHOLDER, '+');
}

export function checkRules(
  toBus: readonly ToBusRule[] = [],
  fromBus: readonly FromBusRule[] = [],
): Rules {
  if (![toBus, fromBus].every(Array.isArray)) throw invalidArgument('toBus and fromBus are lists.');
  return {
    toBus: toBus.map((rule) => {
      checkToBus(rule);
      const { topic, address, format } = checkCommon(rule);
      const names = namesOf(topic);
      const refuse = (what: string): Error => invalidArgument(`The rule for ${topic} ${what}.`);
      if (!isFilter(filterOf(topic)) || isShared(topic)) throw refuse('needs a topic filter');
      const taken = names.find((name) => name && RESERVED.includes(name));
      if (taken) throw refuse(`cannot name a level ${taken}. Choose another name`);
      for (const { 1: name, index } of address.matchAll(PLACEHOLDER)) {
        if (!names.includes(name))
          throw refuse(`has {${name}} in its address, but not in its topic`);
        if (INTERNAL_PREFIX.startsWith(address.slice(0, index))) {
          throw refuse('would let a client choose any address. Give the address a fixed start');
        }
      }
      const delivery = checkChoice("A rule's delivery", rule.delivery, ['publish', 'send']);
      return { topic, address, format, delivery };
    }),
    fromBus: fromBus.map((rule) => {
      checkFromBus(rule);
      const { topic, address, format } = checkCommon(rule);
      const qos = checkInteger('qos', rule.qos ?? 1, 0, 2) as QoS;
      return { topic: checkTopic(topic), address, format, qos, retain: Boolean(rule.retain) };
    }),
  };
}

function checkCommon(rule: ToBusRule | FromBusRule) {
  const address = typeof rule.address === 'string' ? rule.address : rule.address?.name;
  if (typeof rule.topic !== 'string' || !address || address.startsWith(INTERNAL_PREFIX)) {
    throw invalidArgument(`A rule needs a topic, and an address outside ${INTERNAL_PREFIX}`);
  }
  return {
    topic: rule.topic,
    address,
    format: checkChoice("A rule's format", rule.format, ['json', 'text', 'bytes']),
  };
}
