import type { StandardSchemaV1 } from '@standard-schema/spec'
import { describeValue, JetstreamError } from '../errors.js'
import type { Codec } from './codecs.js'
import type { Shape } from './kinds.js'

/** All that `t` and the modifiers have said about a field. */
export interface FieldSpec {
  readonly shape: Shape
  readonly codec: Codec
  /** Gives the class that a reference points to. */
  readonly target?: () => unknown
  /** The default as it was given, if it was. */
  readonly initial?: unknown
  /** Whether a leaf may be null. */
  readonly nullable?: boolean
  readonly local?: boolean
  readonly guarded?: boolean
  readonly owned?: boolean
  readonly minSyncInterval?: number
  readonly renamedFrom?: string
  /** Applied to each leaf as it is written. */
  readonly leafChecks?: readonly StandardSchemaV1[]
  /** Applied to a container's whole content when a change is validated. */
  readonly contentChecks?: readonly StandardSchemaV1[]
}

export function schemaError(message: string, className?: string, field?: string): JetstreamError {
  return new JetstreamError('invalid-schema', message, { className, field })
}

/** What `t` returns. Each modifier gives a new builder, so one can serve several fields. */
export class FieldBuilder {
  constructor(readonly spec: FieldSpec) {}

  optional(): FieldBuilder {
    if (this.spec.shape !== 'value') {
      throw schemaError(`A ${this.spec.shape} cannot be .optional(): it may be empty, not null`)
    }
    return this.#with({ nullable: true })
  }

  local(): FieldBuilder {
    return this.#with({ local: true })
  }

  guarded(): FieldBuilder {
    if (this.spec.shape === 'text' || this.spec.shape === 'richText') {
      throw schemaError('Text and rich text cannot be .guarded(): guard a t.string() instead')
    }
    return this.#with({ guarded: true })
  }

  owned(): FieldBuilder {
    if (!this.spec.target || this.spec.shape === 'map') {
      throw schemaError('Only a reference or a list of models can be .owned()')
    }
    return this.#with({ owned: true })
  }

  minSyncInterval(milliseconds: number): FieldBuilder {
    if (!Number.isFinite(milliseconds) || milliseconds < 0) {
      throw schemaError(`.minSyncInterval() takes milliseconds, got ${describeValue(milliseconds)}`)
    }
    return this.#with({ minSyncInterval: milliseconds })
  }

  renamedFrom(name: string): FieldBuilder {
    if (typeof name !== 'string' || name === '') {
      throw schemaError(`.renamedFrom() takes a field name, got ${describeValue(name)}`)
    }
    return this.#with({ renamedFrom: name })
  }

  check(schema: StandardSchemaV1): FieldBuilder {
    if (typeof schema?.['~standard']?.validate !== 'function') {
      throw schemaError(`.check() takes a Standard Schema, got ${describeValue(schema)}`)
    }
    const kind = this.spec.shape === 'value' ? 'leafChecks' : 'contentChecks'
    return this.#with({ [kind]: [...(this.spec[kind] ?? []), schema] })
  }

  #with(changes: Partial<FieldSpec>): FieldBuilder {
    const spec = { ...this.spec, ...changes }
    if (spec.local && (spec.guarded || spec.owned)) {
      throw schemaError('A .local() field cannot be .guarded() or .owned(): it is never stored')
    }
    return new FieldBuilder(spec)
  }
}
