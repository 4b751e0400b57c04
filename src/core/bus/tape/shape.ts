interface Values {
  value(): unknown;
}

/** Compiling costs as much as some hundred records, so keys that keep changing never pay for it. */
const WORTH_COMPILING = 500;

/** Makes records that have these keys. None is `__proto__`. */
export class Shape {
  make: (values: Values) => object = this.#byAssigning;
  #made = 0;

  constructor(private readonly keys: string[]) {}

  #byAssigning(values: Values): object {
    if (++this.#made === WORTH_COMPILING) this.#compile();
    const record: Record<string, unknown> = {};
    for (const key of this.keys) record[key] = values.value();
    return record;
  }

  /** An object literal is several times faster. As JSON, a key is a string literal and no code. */
  #compile(): void {
    const fields = this.keys.map((key) => `${JSON.stringify(key)}: values.value()`);
    try {
      this.make = new Function('values', `return { ${fields.join(', ')} };`) as Shape['make'];
    } catch (error) {
      // Node was told to compile no text.
      if (!(error instanceof EvalError)) throw error;
    }
  }
}
