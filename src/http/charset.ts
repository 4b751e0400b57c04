/** UTF-8, unless a byte-order mark says otherwise. The mark is dropped. */
export function decodeMarked(bytes: Buffer): string {
  if (bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf) return bytes.toString('utf8', 3);
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return bytes.toString('utf16le', 2);
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return new TextDecoder('utf-16be').decode(bytes);
  return bytes.toString();
}

/** How to read text of this `Content-Type`. Gives nothing if its charset is unknown. */
export function decoderFor(type: string | undefined): ((bytes: Buffer) => string) | undefined {
  const charset = type && /;\s*charset\s*=\s*"?([^\s;"]+)/i.exec(type)?.[1];
  if (!charset || /^utf-?8$/i.test(charset)) return decodeMarked;
  try {
    const decoder = new TextDecoder(charset);
    // As a stream, because Node's shortcut for one piece reads windows-1252 as Latin-1.
    return (bytes) =>
      /^(?:efbbbf|fffe|feff)/.test(bytes.toString('hex', 0, 3))
        ? decodeMarked(bytes)
        : decoder.decode(bytes, { stream: true }) + decoder.decode();
  } catch {
    return undefined;
  }
}
