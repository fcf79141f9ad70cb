import { describeValue } from '../../../src/errors.js'
import {
  defineClass,
  type FieldsOf,
  type InstanceOf,
  type ModelClass,
} from '../../../src/model/define.js'
import { typeOf } from '../../../src/model/model-type.js'
import { Model, type Key } from '../../../src/model/model.js'
import { jsonCodec, numberCodec, stringCodec, type Codec } from '../../../src/schema/codecs.js'
import type { Definition } from '../../../src/schema/definition.js'
import { FieldBuilder, schemaError } from '../../../src/schema/field-builder.js'
import { isPlainObject } from '../../../src/schema/json.js'
import { followId } from '../collection/members.js'
import { DEFAULT_TIMEOUT } from '../http/exchange.js'
import { httpSync } from '../http/http-sync.js'
import type { Sync } from '../http/sync.js'
import { SETTINGS, UNDECLARED, type Settings } from '../records/identity.js'
import type { RestClash, RestClass } from '../types.js'
import { addRestMembers } from './rest-members.js'

export interface RestOptions<IdKey = string> {
  /** The field that holds the server's id. A field `id` is added if that is it, and it is missing. */
  idAttribute?: IdKey
  /** The URL of the records, for a model that is in no collection. */
  urlRoot?: string
  /** Goes before every URL that is not absolute. */
  baseUrl?: string
  /** The default is `httpSync()`. */
  sync?: Sync
  /** In milliseconds. The default is five minutes. */
  timeout?: number
}

const idCodec: Codec = {
  leaf: 'json',
  expected: 'a string, a number',
  zero: null,
  accept: (input) => stringCodec.accept(input) ?? numberCodec.accept(input),
}

const undeclaredCodec: Codec = {
  ...jsonCodec,
  accept: (input) => (isPlainObject(input) ? jsonCodec.accept(input) : undefined),
}

const optionalField = (codec: Codec) => new FieldBuilder({ shape: 'value', codec, nullable: true })

const REST_MEMBERS = Object.getOwnPropertyNames(addRestMembers(Model, undefined).prototype).filter(
  (name) => !(name in Model.prototype),
)

function checkBase({ name, byKey }: Definition, prototype: object, idAttribute: string): void {
  const refuse = (key: string, problem: string): never => {
    throw schemaError(`withRest(${name}): ${problem}`, name, key)
  }
  const clash = REST_MEMBERS.find((member) => member in prototype)
  if (clash) refuse(clash, `"${clash}" is already a REST member. Override members in a subclass`)
  const field = byKey.get(idAttribute)
  if (idAttribute !== 'id') {
    if (!field) refuse(idAttribute, `the idAttribute ${describeValue(idAttribute)} is not a field`)
    if ('id' in prototype)
      refuse('id', `"id" stands for "${idAttribute}", so it cannot be declared`)
  }
  if (
    field &&
    (!field.plain || field.local || !['string', 'number', 'json'].includes(field.leaf))
  ) {
    refuse(idAttribute, `the id "${idAttribute}" must be a synced string or number`)
  }
}

/** Makes a class to extend: `base` with attributes, events and requests, under the same name. */
export function withRest<
  C extends ModelClass,
  K extends Key<FieldsOf<InstanceOf<C>>> | 'id' = 'id',
>(base: C & RestClash<InstanceOf<C>>, options: RestOptions<K> = {}): RestClass<C, K> {
  const { ctor, definition } = typeOf(base)
  const { idAttribute = 'id', urlRoot, sync = httpSync(), timeout = DEFAULT_TIMEOUT } = options
  checkBase(definition, ctor.prototype, idAttribute)

  const added = {
    ...(definition.byKey.has(idAttribute) ? null : { id: optionalField(idCodec) }),
    [UNDECLARED]: optionalField(undeclaredCodec),
  }
  const { name, storedName } = definition
  const stored = defineClass(ctor as never, name, added, { renamedFrom: storedName }, UNDECLARED)
  const { byKey } = typeOf(stored).definition
  const idField = byKey.get(idAttribute)!
  idField.onEdit = followId
  const settings: Settings = { idField, undeclared: byKey.get(UNDECLARED)!, sync, timeout }

  const rest = addRestMembers(stored as typeof Model, urlRoot)
  Object.defineProperties(rest, {
    name: { value: name },
    baseUrl: { value: options.baseUrl ?? '', writable: true },
    [SETTINGS]: { value: settings },
  })
  if (idAttribute !== 'id') {
    Object.defineProperty(rest.prototype, 'id', {
      get(this: object): unknown {
        return Reflect.get(this, idAttribute)
      },
      set(this: object, id: unknown) {
        Reflect.set(this, idAttribute, id)
      },
    })
  }
  return rest as unknown as RestClass<C, K>
}
