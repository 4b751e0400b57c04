import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { SendResult } from '../index.js';
import { Badge, Field, optionsOf, Panel, type Tone } from '../kit/components.js';
import { request } from '../kit/request.js';
import { duration } from './format.js';

const KINDS = { request: 'Request', send: 'Send', publish: 'Publish' };
const OUTCOMES: Record<SendResult['outcome'], [string, Tone]> = {
  reply: ['Reply', 'good'],
  sent: ['Sent', 'good'],
  unheard: ['Lost', 'warn'],
  failure: ['Failed', 'bad'],
};
const VERBATIM = { autocomplete: 'off', spellcheck: false };

export function SendForm({ addresses }: { addresses: string[] }): VNode {
  const [result, setResult] = useState<SendResult | 'waiting' | undefined>(undefined);
  const onSubmit = async (event: Event): Promise<void> => {
    event.preventDefault();
    setResult('waiting');
    const form = new FormData(event.target as HTMLFormElement);
    setResult(await send(form).catch(({ message }) => ({ outcome: 'failure' as const, message })));
  };
  return (
    <Panel id="send-panel" title="Send a message">
      <form id="send" class="stack" onSubmit={onSubmit}>
        <div class="row">
          <Field label="Kind">
            <select id="send-kind" name="kind">
              {optionsOf(KINDS)}
            </select>
          </Field>
          <Field label="Address">
            <input id="send-address" name="address" list="known-addresses" required {...VERBATIM} />
          </Field>
        </div>
        <datalist id="known-addresses">
          {addresses.map((name) => (
            <option value={name} />
          ))}
        </datalist>
        <Field label="Body, as JSON">
          <textarea id="send-body" name="body" rows={3} placeholder='{ "id": 1 }' {...VERBATIM} />
        </Field>
        <Field label="Headers, as JSON">
          <input id="send-headers" name="headers" placeholder="{}" {...VERBATIM} />
        </Field>
        <button id="send-submit" class="filled" type="submit" disabled={result === 'waiting'}>
          Send
        </button>
        <output id="reply" data-outcome={result === 'waiting' ? result : result?.outcome}>
          {typeof result === 'object' && <Outcome {...result} />}
        </output>
      </form>
    </Panel>
  );
}

async function send(form: FormData): Promise<SendResult> {
  const parsed = (name: string, what: string): unknown => {
    try {
      const text = `${form.get(name)}`.trim();
      return text ? JSON.parse(text) : undefined;
    } catch (error) {
      throw new Error(`${what} must be JSON, so text needs "quotes". ${(error as Error).message}`);
    }
  };
  const values = { body: parsed('body', 'The body'), headers: parsed('headers', 'Headers') };
  const message = JSON.stringify({ ...Object.fromEntries(form), ...values });
  const { body } = await request<SendResult>('send', { method: 'POST', body: message });
  return body.error ? { outcome: 'failure', message: body.error.message } : body;
}

function Outcome(result: SendResult): VNode {
  const [label, tone] = OUTCOMES[result.outcome];
  const text = textOf(result);
  return (
    <div class="field">
      <div class="row">
        <Badge tone={tone}>{label}</Badge>
        {result.took !== undefined && <span class="note">{duration(result.took)}</span>}
      </div>
      {Object.entries(result.headers ?? {}).map((pair) => (
        <code class="note">{pair.join(': ')}</code>
      ))}
      {text && <pre id="reply-body">{text}</pre>}
    </div>
  );
}

function textOf({ outcome, body, code, failureCode = -1, message }: SendResult): string {
  if (outcome === 'reply') return JSON.stringify(body, null, 2) ?? 'undefined';
  if (outcome === 'unheard') return 'Nothing consumes this address.';
  return [code, failureCode >= 0 && `${failureCode}`, message].filter(Boolean).join(': ');
}
