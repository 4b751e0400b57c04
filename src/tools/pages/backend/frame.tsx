// What the admin page and the API page share: the side bar, and the token that it takes.
import { type ComponentChildren as Children, createContext, type VNode } from 'preact';
import { useContext, useState } from 'preact/hooks';
import { Field } from '../kit/components.js';
import { type Answer, request } from '../kit/request.js';
import { api, root } from './openapi.js';

/** Kept in memory alone, so that it is gone with the tab. */
const Token = createContext<[string, (token: string) => void]>(['', () => {}]);

export type Row = { id: number } & Record<string, unknown>;
export type Reply = Answer<{ data: Row | Row[]; total?: number }>;

/** Gives a function that calls the backend with the token. */
export function useBackend(): (method: string, path: string, body?: string) => Promise<Reply> {
  const token = useContext(Token)[0]
    .trim()
    .replace(/^Bearer\s+/i, '');
  const headers = token ? { authorization: `Bearer ${token}` } : undefined;
  return (method, path, body) => request(root + path.slice(1), { method, headers, body });
}

export function TokenField(): VNode {
  const [token, setToken] = useContext(Token);
  return (
    <Field label="Access token">
      <input
        type="password"
        autocomplete="off"
        placeholder="Bearer token"
        value={token}
        onInput={(event) => setToken(event.currentTarget.value)}
      />
    </Field>
  );
}

export function Frame(props: { kind: string; links: Children; children: Children }): VNode {
  const { title, version } = api.info;
  document.title = `${title} · ${props.kind}`;
  return (
    <Token.Provider value={useState('')}>
      <div class="page backend">
        <aside>
          <div class="row">
            <span class="initial filled">{[...title][0]}</span>
            <div>
              <b>{title}</b>
              <p class="note">{`${props.kind} · ${version}`}</p>
            </div>
          </div>
          <nav class="grow">{props.links}</nav>
          <TokenField />
        </aside>
        <main class="stack">{props.children}</main>
      </div>
    </Token.Provider>
  );
}

export function Heading(props: { title: string; about?: string; children: Children }): VNode {
  return (
    <div class="row">
      <div class="grow">
        <h1>{props.title}</h1>
        <p class="quiet">{props.about}</p>
      </div>
      {props.children}
    </div>
  );
}
