import type { ComponentChildren as Children, VNode } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import { type Reply, TokenField } from './frame.js';

export interface DialogEvents {
  onClose: () => void;
  /** Hears how a write ended, also one that outlasted its dialog. */
  onOutcome: (text: string) => void;
}

interface Props extends DialogEvents {
  title: string;
  action: 'Save' | 'Delete';
  /** What to say when the write has succeeded. */
  success: string;
  write: () => Promise<Reply>;
  children: Children;
}

/** A form that stays, with what was typed, until its write succeeds or the user closes it. */
export function WriteDialog({ title, action, success, write, ...props }: Props): VNode {
  const dialog = useRef<HTMLDialogElement>(null);
  const [busy, setBusy] = useState(false);
  const [refusal, setRefusal] = useState<Reply | undefined>(undefined);
  useLayoutEffect(() => dialog.current?.showModal(), []);
  useLayoutEffect(
    () => dialog.current?.querySelector<HTMLElement>('[aria-invalid=true]')?.focus(),
    [refusal],
  );
  const onSubmit = async (event: Event): Promise<void> => {
    event.preventDefault();
    setBusy(true);
    const reply = await write();
    const { error } = reply.body;
    setBusy(false);
    if (error && dialog.current?.open) return setRefusal(reply);
    props.onOutcome(error ? `${action} failed: ${error.message}` : success);
    dialog.current?.close();
  };
  return (
    <dialog ref={dialog} class="card" aria-label={title} onClose={props.onClose}>
      <form class="stack" noValidate onSubmit={onSubmit}>
        <h2>{title}</h2>
        {props.children}
        {(refusal?.status === 401 || refusal?.status === 403) && <TokenField />}
        <div class="row">
          <p class={`grow ${busy ? 'quiet' : 'bad'}`} role="alert">
            {busy ? 'Sent. Closing this does not take it back.' : refusal?.body.error?.message}
          </p>
          <button type="button" onClick={() => dialog.current?.close()}>
            {busy ? 'Close' : 'Cancel'}
          </button>
          <button
            type="submit"
            class={action === 'Delete' ? 'filled bad' : 'filled'}
            disabled={busy}
          >
            {action}
          </button>
        </div>
      </form>
    </dialog>
  );
}
