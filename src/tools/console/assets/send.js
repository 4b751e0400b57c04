import { byId, html, show, span } from './dom.js';
import { duration } from './format.js';

const OUTCOMES = { reply: 'Reply', sent: 'Sent', unheard: 'Lost', failure: 'Failed' };

export function offerAddresses({ addresses }) {
  show(
    byId('known-addresses'),
    addresses.map(({ name }) => html('option', { value: name })),
  );
}

function parsed(id, what) {
  const text = byId(id).value.trim();
  try {
    return text ? JSON.parse(text) : undefined;
  } catch (error) {
    throw new Error(`${what} must be JSON, so text needs "quotes". ${error.message}`);
  }
}

async function submit() {
  const message = {
    kind: byId('send-kind').value,
    address: byId('send-address').value,
    body: parsed('send-body', 'The body'),
    headers: parsed('send-headers', 'Headers'),
  };
  const response = await fetch('send', {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify(message),
  });
  const result = await response.json();
  if (!response.ok) throw new Error(result.error.message);
  return result;
}

function textOf({ outcome, body, code, failureCode = -1, message }) {
  if (outcome === 'reply') return JSON.stringify(body, null, 2) ?? 'undefined';
  if (outcome === 'unheard') return 'Nothing consumes this address.';
  return (
    message && [code, failureCode >= 0 && `${failureCode}`, message].filter(Boolean).join(': ')
  );
}

byId('send').addEventListener('submit', async (event) => {
  event.preventDefault();
  const [button, reply] = [byId('send-submit'), byId('reply')];
  button.disabled = true;
  reply.dataset.outcome = 'waiting';
  const result = await submit().catch(({ message }) => ({ outcome: 'failure', message }));
  const { outcome, took, headers = {} } = result;
  const text = textOf(result);
  show(
    reply,
    html(
      'div',
      {},
      span(`pill ${outcome}`, OUTCOMES[outcome]),
      took && span('note', duration(took)),
    ),
    Object.entries(headers).map(([name, value]) =>
      html('code', { class: 'note' }, `${name}: ${value}`),
    ),
    text && html('pre', { id: 'reply-body' }, text),
  );
  reply.dataset.outcome = outcome;
  button.disabled = false;
});
